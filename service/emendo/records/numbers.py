"""Read the cells of a numeric column strictly. Locale forms are the file reader's job."""

import math
import re
from collections.abc import Iterable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from emendo.methods.arrays import Floats, Marks
from emendo.records.states import State
from emendo.records.table import Table, Texts, number_text
from emendo.records.variables import Kind, Variable
from emendo_client.errors import InvalidValue

# Far past this, squares of ratios overflow. No survey measures anything so large.
LARGEST = 1e30
CODE_ADVICE = "If it means missing, add it to missing_codes."
_NUMBER = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?")


def parse_number(text: str) -> float | None:
    """Return the number that a text spells in plain notation, or None."""
    return float(text) if len(text) < 400 and _NUMBER.fullmatch(text) else None


def special_codes(variable: Variable) -> dict[str | float, State]:
    """Map each missing and not-applicable code, as text and as a number, to its state."""
    codes: dict[str | float, State] = {"": State.MISSING}
    for state, texts in (
        (State.MISSING, variable.missing_codes),
        (State.NOT_APPLICABLE, variable.not_applicable_codes),
    ):
        for text in texts:
            codes[text] = state
            if (number := parse_number(text)) is not None:
                codes[number] = state
    return codes


def read_numbers(
    table: Table, variable: Variable, name: str = "", advice: str = CODE_ADVICE
) -> tuple[Floats, Marks]:
    """Return a numeric variable's values and states, from its column or the one called `name`."""
    name = name or variable.name
    column, codes = table[name], special_codes(variable)
    if isinstance(column, Texts):
        values, states = _parse(table, name, column, codes, advice)
    else:
        values = column.copy()
        states = np.where(np.isnan(values), codes[""], State.REPORTED).astype(np.uint8)
    for code, state in codes.items():
        if isinstance(code, float):
            coded = values == code
            values[coded], states[coded] = np.nan, state
    _refuse(table, name, values, np.flatnonzero(np.abs(values) > LARGEST), "is too large")
    if variable.kind is Kind.INTEGER:
        problem = 'is not a whole number. Correct it, or make the type "number"'
        _refuse(table, name, values, np.flatnonzero(values % 1 > 0), problem)
    return values, states


def plain_numbers(table: Table, name: str) -> Floats:
    """Return a column that is no variable as numbers, with NaN for an empty cell."""
    return read_numbers(table, Variable(name, Kind.NUMBER), advice="Correct it.")[0]


def design_weights(table: Table, name: str) -> Floats:
    """Return a column of weights, refusing one that is empty or negative."""
    weights = plain_numbers(table, name)
    for row in np.flatnonzero(np.isnan(weights))[:1]:
        raise InvalidValue(f"{table.place(row, name)}: the design weight is empty.", name)
    _refuse(
        table, name, weights, np.flatnonzero(weights < 0), "is negative, which no weight can be"
    )
    return weights


def _parse(
    table: Table, name: str, column: Texts, codes: dict[str | float, State], advice: str
) -> tuple[Floats, Marks]:
    texts = pc.utf8_trim_whitespace(pa.array(column.values, pa.large_string()))
    numeric = pc.match_substring_regex(texts, f"^(?:{_NUMBER.pattern})$")
    numbers = pc.if_else(numeric, texts, "nan").cast(pa.float64()).to_numpy()
    unreadable = len(State)
    states = np.where(np.isnan(numbers), unreadable, State.REPORTED).astype(np.uint8)
    for code, state in codes.items():
        if isinstance(code, str):
            states[pc.equal(texts, code).to_numpy(zero_copy_only=False)] = state
    numbers, states = numbers[column.indices], states[column.indices]
    for row in np.flatnonzero(states == unreadable)[:1]:
        text = column.values[column.indices[row]][:60]
        raise InvalidValue(f'{table.place(row, name)}: "{text}" is not a number. {advice}', name)
    numbers[states != State.REPORTED] = np.nan
    return numbers, states


def _refuse(table: Table, name: str, values: Floats, rows: Iterable[int], problem: str) -> None:
    for row in rows:
        value = float(values[row])
        problem = "is not a finite number" if math.isinf(value) else problem
        raise InvalidValue(f"{table.place(row, name)}: {number_text(value)} {problem}.", name)
