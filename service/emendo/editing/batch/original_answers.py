"""What respondents said, in a table that may have been edited before."""

import numpy as np

from emendo.methods.arrays import Bools
from emendo.records.statuses import MADE, Status
from emendo.records.table import Table, Texts, as_texts, has_status
from emendo_client.columns import Suffix


def original_answers(table: Table, name: str) -> Texts:
    """Return a variable's cells as they were before emendo or a clerk changed them."""
    cells, kept = texts_of(table, name), texts_of(table, Suffix.REPORTED.of(name))
    statuses = texts_of(table, Suffix.STATUS.of(name))
    others = has_status(statuses, *MADE)
    if Suffix.REPORTED.of(name) in table:
        others |= has_status(statuses, Status.MANUAL)
        marked = has_status(statuses, Status.CONFIRMED, Status.SUSPECT)
        others |= ~is_empty(kept) & (marked | is_empty(cells))
    return chosen(others, kept, cells)


def answer_is_lost(table: Table, name: str) -> Bools:
    """Mark the corrected cells whose original the table does not have."""
    corrected = has_status(texts_of(table, Suffix.STATUS.of(name)), Status.CORRECTED)
    return corrected & is_empty(texts_of(table, Suffix.REPORTED.of(name)))


def texts_of(table: Table, name: str) -> Texts:
    """Return a column as text. One that the table lacks is empty."""
    if name not in table or not len(table):
        return constant("", len(table))
    return as_texts(table[name]).compact()


def is_empty(texts: Texts) -> Bools:
    return np.array([not text for text in texts.values], bool)[texts.indices]


def chosen(first_where: Bools, first: Texts, second: Texts) -> Texts:
    indices = np.where(first_where, first.indices, second.indices + len(first.values))
    return Texts([*first.values, *second.values], indices).distinct()


def constant(text: str, rows: int) -> Texts:
    return Texts([text], np.zeros(rows, np.int64))
