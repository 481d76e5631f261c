"""Numbers and integers, in plain notation. The forms of other locales are the file reader's job."""

import math
from collections.abc import Set
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from emendo.methods.arrays import Floats
from emendo.records import options
from emendo.records.numbers import LARGEST, PLAIN_NUMBER, parse_number
from emendo.records.table import Column, Table, Texts, number_text
from emendo.records.types.base import REPORTED, UNREADABLE, VariableType
from emendo.records.variables import Variable
from emendo_client.cells import tidy


class Number(VariableType):
    is_ordered = is_quantity = is_summable = True
    options = ("minimum", "maximum")
    typing_hint = "type_a_number"

    def checked(self, path: str) -> Variable:
        variable = self.variable
        if self.whole_only:
            low, high = float(np.ceil(variable.minimum)), float(np.floor(variable.maximum))
            variable = replace(variable, minimum=low, maximum=high, whole=True)
        if variable.minimum > variable.maximum:
            raise options.invalid(path, "minimum", "No value lies between it and the maximum.")
        return variable

    def learnt(self, table: Table, codes: Set[str]) -> Variable:
        if self.variable.whole or self.variable.name not in table:
            return self.variable
        values, _ = self.read_column(table)
        return replace(self.variable, whole=not (np.isnan(values).all() or (values % 1 > 0).any()))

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

    def why_unreadable(self, cell: float | str, advice: str) -> str:
        number = parse_number(tidy(cell).strip()) if isinstance(cell, str) else cell
        if number is None:
            return f'"{str(cell)[:60]}" is not a number. {advice}'
        problem = 'not a whole number. Correct it, or make the type "number"'
        if abs(number) > LARGEST:
            problem = "not a finite number" if math.isinf(number) else "too large"
        return f"{number_text(number)} is {problem}."

    def _read_plain(self, column: Column) -> Floats:
        if isinstance(column, Texts):
            texts = pc.ascii_trim_whitespace(pa.array(column.values, pa.large_string()))
            plain = pc.match_substring_regex(texts, f"^(?:{PLAIN_NUMBER.pattern})$")
            column = pc.if_else(plain, texts, "nan").cast(pa.float64()).to_numpy()[column.indices]
        numbers = np.asarray(column)
        ordinary = np.abs(numbers) <= LARGEST
        for code in self.special_codes:
            if not isinstance(code, str):
                ordinary &= numbers != code
        if self.whole_only:
            ordinary &= numbers == np.floor(numbers)
        return np.where(ordinary, numbers, np.nan)

    def write(self, value: float) -> float:
        return value

    def write_column(self, values: Floats) -> Column:
        return values

    def accepts(self, value: float) -> bool:
        within = self.variable.minimum <= value <= self.variable.maximum
        return within and self.read(value)[1] == REPORTED


class Integer(Number):
    whole_only = True
    typing_hint = "type_a_whole_number"
