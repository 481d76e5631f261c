"""A date. Its value is the number of its day, which is 1 for 1 January of the year 1.

That origin keeps every real date far from 0, and from the sizes at which a logarithm bends.
"""

import math
from collections.abc import Set
from dataclasses import replace
from datetime import date

import numpy as np

from emendo.methods.arrays import Floats
from emendo.records import options
from emendo.records.numbers import parse_number
from emendo.records.table import Column, Table, Texts, number_text
from emendo.records.types.base import REPORTED, UNREADABLE, VariableType
from emendo.records.variables import Variable
from emendo_client.cells import tidy
from emendo_client.dates import ISO, ISO_FORMAT, DateFormat

FIRST_DAY, LAST_DAY = float(date.min.toordinal()), float(date.max.toordinal())
_ORDERS = (("DD", "MM", "YYYY"), ("MM", "DD", "YYYY"), ("YYYY", "MM", "DD"), ("DD", "MMM", "YYYY"))
COMMON_FORMATS = [
    DateFormat(mark.join(order)) for mark in ("/", ".", "-", " ", "") for order in _ORDERS
]
COMMON_FORMATS.append(DateFormat("MMM DD, YYYY"))  # SurveyCTO's


class Date(VariableType):
    is_ordered = is_quantity = whole_only = is_date = True
    options = ("earliest", "latest", "date_format")
    typing_hint = "type_a_date"

    def __init__(self, variable: Variable) -> None:
        super().__init__(variable)
        try:
            self.format = DateFormat(variable.date_format or ISO)
        except ValueError:
            problem = 'It needs YYYY, MM or MMM, and DD, once each, as in "DD/MM/YYYY".'
            raise options.invalid(f"variables.{variable.name}", "date_format", problem) from None
        if variable.date_format.startswith("YYYY-DD"):
            problem = f"It could not be told from {ISO}, which is always read."
            raise options.invalid(f"variables.{variable.name}", "date_format", problem)
        # A code such as 01/01/1900 also stands for that day in a column of native dates.
        days = {code: self._day(code) for code in self.special_codes if isinstance(code, str)}
        self._special_days = {day: self.special_codes[code] for code, day in days.items() if day}

    def checked(self, path: str) -> Variable:
        low, high = max(self.variable.minimum, FIRST_DAY), min(self.variable.maximum, LAST_DAY)
        if low > high:
            raise options.invalid(path, "earliest", "It is after the latest date.")
        return replace(self.variable, minimum=low, maximum=high, whole=True)

    def learnt(self, table: Table, codes: Set[str]) -> Variable:
        return self.variable

    def read(self, cell: float | str) -> tuple[float, int]:
        text = tidy(cell) if isinstance(cell, str) else number_text(cell) or "NaN"
        for code in (cell, text, parse_number(text)):
            if code is not None and code in self.special_codes:
                return math.nan, self.special_codes[code]
        if not isinstance(cell, str) and len(text) == 7 and not self.format.text.startswith("Y"):
            text = f"0{text}"  # as a number, 01122020 has lost its first digit
        if (day := self._day(text)) is None:
            return math.nan, UNREADABLE
        if day in self._special_days:
            return math.nan, self._special_days[day]
        return float(day.toordinal()), REPORTED

    def _day(self, text: str) -> date | None:
        return ISO_FORMAT.read(text) or self.format.read(text)

    def readings(self, text: str, decimal_mark: str) -> list[float]:
        days = set(_other_readings(text).values())
        return [float(day.toordinal()) for day in days] if len(days) == 1 else []

    def _why_unreadable(self, cell: str, advice: str) -> str:
        text, own = tidy(cell), self.format.text
        start = f'"{text[:60]}"'
        if ISO_FORMAT.matches(text) or self.format.matches(text):
            used = own if self.format.matches(text) else ISO
            return f"{start}, read as {used}, is a date that does not exist. {advice}"
        found = _other_readings(text)
        if self.variable.date_format or not found:
            return f"{start} is not a date written as {own}. {advice}"
        setting = " or ".join(f'"{each}"' for each in found)
        if len(days := dict.fromkeys(found.values())) > 1:
            meant = " or ".join(DateFormat("DD MMM YYYY").write(day) for day in days)
            return f"{start} could be {meant}. Set date_format to {setting}."
        return (
            f"{start} is not written as {own}, and in other dates of its kind the day and the "
            f"month could be confused. Set date_format to {setting}."
        )

    def write(self, value: float) -> str:
        return date.fromordinal(round(value)).isoformat()

    def text(self, value: float) -> str:
        return self.format.write(date.fromordinal(round(value)))

    def write_column(self, values: Floats) -> Column:
        days, indices = np.unique(values.clip(FIRST_DAY, LAST_DAY), return_inverse=True)
        return Texts([self.write(day) if day == day else "" for day in days.tolist()], indices)

    def accepts(self, value: float) -> bool:
        within = self.variable.minimum <= value <= self.variable.maximum and value.is_integer()
        return within and self.read(self.write(value))[1] == REPORTED


def day_number(text: str) -> float | None:
    """Return the value of a date that a spec or a rule gives, which is always in ISO 8601."""
    day = ISO_FORMAT.read(text)
    return float(day.toordinal()) if day else None


def _other_readings(text: str) -> dict[str, date]:
    return {each.text: day for each in COMMON_FORMATS if (day := each.read(text))}
