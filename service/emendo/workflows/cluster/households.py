"""Bring each household together, to be edited with the file that has its first member."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from emendo.methods.arrays import Ints, Keys
from emendo.records.table import Table
from emendo.workflows.cluster.dataset import Partition
from emendo.workflows.cluster.work import Work


@dataclass
class Transfers:
    """The records that one file sends to others and receives. Files are known by their numbers."""

    sent: dict[int, Ints] = field(default_factory=dict)  # its own rows, by who edits them
    senders: list[int] = field(default_factory=list)
    edits: bool = True  # whether it has any records left to edit


def plan_transfers(households: Sequence[Keys]) -> list[Transfers]:
    """`households` has the hash of each record's household, file by file."""
    distinct = [np.unique(hashes) for hashes in households]
    known, first = np.unique(np.concatenate(distinct), return_index=True)
    home_of = np.searchsorted(np.cumsum([len(d) for d in distinct]), first, side="right")
    transfers = [Transfers() for _ in households]
    for number, hashes in enumerate(households):
        homes = home_of[np.searchsorted(known, hashes)]
        transfers[number].edits = not len(hashes) or bool((homes == number).any())
        for home in np.unique(homes[homes != number]).tolist():
            transfers[number].sent[home] = np.flatnonzero(homes == home)
            transfers[home].senders.append(number)
    return transfers


def send(work: Work, partition: Partition, transfers: Transfers) -> None:
    own = work.table(partition)
    for home, rows in transfers.sent.items():
        work.space.put(
            f"sent-{partition.number}-{home}", partition.first_row + rows, own.take(rows)
        )


def gathered(work: Work, partition: Partition, transfers: Transfers) -> tuple[Ints, Table]:
    """Return the records that are edited with a file, after their rows in the whole table."""
    kept = np.ones(partition.rows, np.bool_)
    for rows in transfers.sent.values():
        kept[rows] = False
    own = partition.first_row + np.flatnonzero(kept), work.table(partition).take(kept)
    names = (f"sent-{sender}-{partition.number}" for sender in transfers.senders)
    return work.space.in_order(names, own)
