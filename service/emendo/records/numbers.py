"""Numbers in plain notation, and the columns of numbers that are no variables, such as weights."""

import re

import numpy as np

from emendo.methods.arrays import Floats
from emendo.records.table import Table, number_text
from emendo.records.variables import Kind, Variable

# Far past this, squares of ratios overflow. No survey measures anything so large.
LARGEST = 1e30
CODE_ADVICE = "If it means missing, add it to missing_codes."
PLAIN_NUMBER = re.compile(r"[+-]?([0-9]+(\.[0-9]*)?|\.[0-9]+)([eE][+-]?[0-9]+)?")


def parse_number(text: str) -> float | None:
    """Return the number that a text spells in plain notation, or None."""
    return float(text) if PLAIN_NUMBER.fullmatch(text) else None


def plain_numbers(table: Table, name: str) -> Floats:
    """Return a column that is no variable as numbers, with NaN for an empty cell."""
    return Variable(name, Kind.NUMBER).type.read_column(table, advice="Correct it.")[0]


def design_weights(table: Table, name: str) -> Floats:
    """Return a column of weights, refusing one that is empty or negative."""
    weights = plain_numbers(table, name)
    for row in np.flatnonzero(np.isnan(weights))[:1]:
        raise table.invalid(row, name, "the design weight is empty.")
    for row in np.flatnonzero(weights < 0)[:1]:
        problem = f"{number_text(weights.item(row))} is negative, which no weight can be."
        raise table.invalid(row, name, problem)
    return weights
