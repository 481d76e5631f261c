"""A number, in plain notation. The notations of other locales are the file reader's job."""

import math
from collections.abc import Set
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from emendo.methods.arrays import Floats, Marks
from emendo.records import notation, options
from emendo.records.numbers import LARGEST, PLAIN_NUMBER, parse_number
from emendo.records.table import Column, Table, Texts, in_arrow
from emendo.records.types.base import REPORTED, UNREADABLE, VariableType
from emendo.records.variables import Variable
from emendo_client.cells import tidy


class Number(VariableType):
    is_ordered = is_quantity = is_summable = True
    options = ("minimum", "maximum")
    typing_hint = "type_a_number"

    def checked(self, path: str) -> Variable:
        if self.variable.minimum > self.variable.maximum:
            raise options.invalid(path, "minimum", "No value lies between it and the maximum.")
        return self.variable

    def learnt(self, table: Table, codes: Set[str]) -> Variable:
        if self.variable.whole or self.variable.name not in table:
            return self.variable
        values, _ = self.read_column(table)
        fractions = values > np.floor(values)
        return replace(self.variable, whole=not (fractions.any() or np.isnan(values).all()))

    def read(self, cell: float | str) -> tuple[float, int]:
        if cell in self.special_codes:
            return math.nan, self.special_codes[cell]
        if isinstance(cell, str):
            if (text := tidy(cell).strip()) in self.special_codes:
                return math.nan, self.special_codes[text]
            number = parse_number(text)
            return self.read(math.nan if number is None else number)
        if -LARGEST <= cell <= LARGEST and (not self.whole_only or cell.is_integer()):
            return cell, REPORTED
        return math.nan, UNREADABLE

    def _read_cells(self, column: Column) -> tuple[Floats, Marks]:
        """For speed, take the ordinary numbers all at once. `read` decides on the other cells."""
        values = _parsed(column) if isinstance(column, Texts) else column.copy()
        empty = np.isnan(values)
        odd = (np.abs(values) > LARGEST) | (empty & isinstance(column, Texts))
        for code in self.special_codes:
            if not isinstance(code, str):
                odd |= values == code
        if self.whole_only:
            odd |= values > np.floor(values)
        states, rows = empty * np.uint8(self.special_codes[""]), np.flatnonzero(odd)
        if len(rows):
            values[rows], states[rows] = super()._read_cells(column[rows])
        return values, states

    def readings(self, text: str, decimal_mark: str) -> list[float]:
        return notation.readings(text, decimal_mark)

    def _why_unreadable(self, cell: str, advice: str) -> str:
        if (number := parse_number(tidy(cell).strip())) is None:
            return f'"{cell[:60]}" is not a number. {advice}'
        problem = 'not a whole number. Correct it, or make the type "number"'
        return f"{cell[:60]} is {'too large' if abs(number) > LARGEST else problem}."

    def write(self, value: float) -> float:
        return value

    def write_column(self, values: Floats) -> Column:
        return values

    def accepts(self, value: float) -> bool:
        within = self.variable.minimum <= value <= self.variable.maximum
        return within and self.read(value)[1] == REPORTED


def _parsed(column: Texts) -> Floats:
    """Apply `parse_number` to a whole column, with NaN for None."""
    texts = pc.ascii_trim_whitespace(in_arrow(column.values))
    plain = pc.match_substring_regex(texts, f"^(?:{PLAIN_NUMBER.pattern})$")
    return np.asarray(pc.if_else(plain, texts, "nan").cast(pa.float64()))[column.indices]
