"""Bring each household together, to be edited with the file that has its first member."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from emendo.methods.arrays import Ints, Keys
from emendo.records.table import Table, concatenate
from emendo.workflows.cluster.dataset import Partition
from emendo.workflows.cluster.work import Work, tables_of

_ROW = "\0row"


@dataclass
class Loans:
    """One file's part in the exchange. Files are known by their numbers."""

    lent: dict[int, Ints] = field(default_factory=dict)  # its own rows, by who edits them
    lenders: list[int] = field(default_factory=list)
    edits: bool = True  # whether it has any records left to edit


def plan_loans(households: Sequence[Keys]) -> list[Loans]:
    """`households` has the hash of each record's household, file by file."""
    distinct = [np.unique(hashes) for hashes in households]
    known, first = np.unique(np.concatenate(distinct), return_index=True)
    home_of = np.searchsorted(np.cumsum([len(d) for d in distinct]), first, side="right")
    loans = [Loans() for _ in households]
    for number, hashes in enumerate(households):
        homes = home_of[np.searchsorted(known, hashes)]
        loans[number].edits = not len(hashes) or bool((homes == number).any())
        for home in np.unique(homes[homes != number]).tolist():
            loans[number].lent[home] = np.flatnonzero(homes == home)
            loans[home].lenders.append(number)
    return loans


def lend(work: Work, partition: Partition, loans: Loans) -> None:
    own = _own(work, partition)
    for home, rows in loans.lent.items():
        work.space.put(f"lent-{partition.number}-{home}", own.take(rows).compact())


def gathered(work: Work, partition: Partition, loans: Loans) -> tuple[Table, Ints]:
    """Return the records that are edited with a file, and their rows in the whole table."""
    own, kept = _own(work, partition), np.ones(partition.rows, np.bool_)
    for rows in loans.lent.values():
        kept[rows] = False
    names = (f"lent-{lender}-{partition.number}" for lender in loans.lenders)
    return in_order([own.take(kept), *(t for name in names for t in work.space.tables(name))])


def numbered(table: Table, rows: Ints) -> Table:
    return Table({**table.columns, _ROW: rows.astype(np.float64)})


def in_order(tables: Iterable[Table]) -> tuple[Table, Ints]:
    """Join numbered tables, and return their records in order beside their numbers."""
    columns = dict(concatenate(tables).columns)
    rows = np.asarray(columns.pop(_ROW)).astype(np.int64)
    order = np.argsort(rows, kind="stable")
    return Table(columns).take(order), rows[order]


def by_owner(table: Table, rows: Ints, starts: Ints) -> Iterator[tuple[int, Table]]:
    """Cut results by the files that their records came from, given each file's first row.

    An empty table goes to the first file, so that the names of its columns are not lost.
    """
    owners = np.searchsorted(starts, rows, side="right") - 1
    whole = numbered(table, rows)
    for owner in np.unique(owners).tolist() or [0]:
        yield owner, whole.take(owners == owner).compact()


def _own(work: Work, partition: Partition) -> Table:
    with work.job(partition) as job:
        table = concatenate(tables_of(job))
    return numbered(table, partition.first_row + np.arange(partition.rows))
