"""Read the columns that a weights spec names: codes, classes and yes-or-no marks."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from emendo.methods.arrays import Bools, Floats, Ints
from emendo.records.numbers import parse_number, plain_numbers
from emendo.records.statuses import Status
from emendo.records.table import Column, Table, Texts, as_texts, has_status
from emendo.records.variables import Kind, Variable
from emendo_client.columns import Suffix

_YES, _NO = ("1", "1.0", "true", "yes"), ("0", "0.0", "false", "no")


def codes_of(table: Table, name: str) -> Texts:
    """Return a column as text, with no value listed twice."""
    texts = as_texts(table[name])
    is_compact = len(texts.values) <= 10_000 and len(set(texts.values)) == len(texts.values)
    return texts if is_compact else texts.distinct()


def positions_among(table: Table, name: str, codes: Sequence[str]) -> Ints:
    """Return the position of each cell among `codes`, or -1 if it is none of them or empty."""
    texts, was_number = codes_of(table, name), not isinstance(table[name], Texts)
    category = Variable(name, Kind.CATEGORY, tuple(codes)).type
    cells = (float(text) if was_number and text else text for text in texts.values)
    found = np.array([category.read(cell)[0] for cell in cells])
    return np.asarray(np.nan_to_num(found, nan=-1), np.int64)[texts.indices]


def marked_as(table: Table, name: str, *statuses: str) -> Bools:
    """Mark the cells of a column whose `T_status`, if the table has it, is one of these."""
    if Suffix.STATUS.of(name) not in table:
        return np.zeros(len(table), bool)
    return has_status(table[Suffix.STATUS.of(name)], *statuses)


def has_answer(table: Table, name: str, missing_codes: Sequence[str]) -> Bools:
    """Mark the cells that are neither empty nor a missing code, however a number is spelt."""
    texts = codes_of(table, name)
    codes = Variable(name, Kind.NUMBER, missing_codes=tuple(missing_codes)).type.special_codes
    cells = (text.strip() for text in texts.values)
    answers = [cell not in codes and parse_number(cell) not in codes for cell in cells]
    return np.array(answers)[texts.indices]


def amounts(table: Table, name: str) -> Floats:
    """Return a column of numbers, with 0 for a question that does not apply, whatever its code."""
    return np.where(marked_as(table, name, Status.NOT_APPLICABLE), 0, plain_numbers(table, name))


def _is_empty(column: Column) -> Bools:
    if not isinstance(column, Texts):
        return np.isnan(column)
    column = column.compact()
    return np.array([not text.strip() for text in column.values], bool)[column.indices]


def refuse_empty(table: Table, name: str, rows: Ints) -> None:
    for row in rows[_is_empty(table[name][rows])][:1]:
        problem = "the cell is empty, and the record's weight depends on it. Impute it first."
        raise table.invalid(row, name, problem)


def cell_text(table: Table, name: str, row: int) -> str:
    return as_texts(table[name][row : row + 1]).cells()[0][:60]


def yes_or_no(table: Table, name: str, needed: Bools, advice: str = "") -> Bools:
    """Return a column of 1 and 0, true and false, or yes and no."""
    texts = codes_of(table, name)
    folded = [text.strip().casefold() for text in texts.values]
    yes, no = (np.array([text in kind for text in folded])[texts.indices] for kind in (_YES, _NO))
    for row in np.flatnonzero(needed & ~yes & ~no)[:1]:
        problem = f'"{cell_text(table, name, row)}" is not 1 or 0, true or false, or yes or no.'
        raise table.invalid(row, name, problem + advice)
    return np.asarray(yes)


@dataclass(frozen=True)
class WeightingClasses:
    """The cross-classification of a table's records by some of its columns."""

    table: Table
    names: tuple[str, ...]
    index: Ints  # each record's class, counted from 0

    @classmethod
    def of(cls, table: Table, names: Sequence[str], needed: Bools) -> "WeightingClasses":
        """Classify the records, refusing an empty cell in one that is `needed`."""
        index = np.zeros(len(table), np.int64)
        for position, name in enumerate(names):
            refuse_empty(table, name, np.flatnonzero(needed))
            texts = codes_of(table, name)
            index = index * len(texts.values) + texts.indices
            if position:
                index = np.unique(index, return_inverse=True)[1]
        return cls(table, tuple(names), index)

    def label(self, row: int) -> str:
        """Name a record's class."""
        parts = [f"{name}={cell_text(self.table, name, row)}" for name in self.names]
        return ", ".join(parts) or "the whole file"

    def labels(self, marked: Bools) -> str:
        """Name the classes of the marked records."""
        rows = np.flatnonzero(marked)
        firsts = np.sort(rows[np.unique(self.index[rows], return_index=True)[1]])
        return listed((self.label(row) for row in firsts), len(firsts))


def listed(items: Iterable[str], count: int, most: int = 8) -> str:
    """Join the first few of `count` items for a message."""
    shown = "; ".join(item for _, item in zip(range(most), items, strict=False))
    return shown if count <= most else f"{shown}; and {count - most:,} more"


def rough_figure(value: float) -> str:
    """Write a positive number for a message, whole or with three digits."""
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"
