"""Settle for all files together how text spells numbers and codes, as one file would for itself."""

from collections.abc import Sequence
from dataclasses import dataclass

import pyarrow.compute as pc

from emendo.formats import arrays
from emendo.formats.float_codes import Ending
from emendo.workflows.cluster.dataset import Partition
from emendo.workflows.cluster.work import Work
from emendo_client.cells import PADDING
from emendo_client.errors import InvalidFile


@dataclass(frozen=True)
class Spelling:
    """What one file's text columns show: the numbers' decimal marks, and the codes' endings."""

    marks: dict[str, str]
    endings: dict[str, Ending]


def observe(work: Work, partition: Partition) -> Spelling:
    found = Spelling({}, {})
    with work.job(partition) as job:
        source = job.source
        for batch in source.file.batches():
            for name, position in source.positions.items():
                if not arrays.is_text(column := arrays.decoded(batch.columns[position])):
                    continue
                if name in source.marks:
                    found.marks[name] = source.marks[name]
                    continue
                unobserved = Ending.unless_among(source.needs.codes(name))
                if not (ending := found.endings.setdefault(name, unobserved)).refuted:
                    ending.observe(pc.utf8_trim(arrays.as_text(column), PADDING))
    return found


def require_same_marks(partitions: Sequence[Partition], spellings: Sequence[Spelling]) -> None:
    """Refuse files that would each read 1.234 in their own way."""
    first: dict[str, tuple[str, str]] = {}
    for partition, spelling in zip(partitions, spellings, strict=True):
        for name, mark in spelling.marks.items():
            settled, file = first.setdefault(name, (mark, partition.name))
            if mark != settled:
                raise InvalidFile(
                    f'{name}: {file} is read with "{settled}" as its decimal mark, but '
                    f'{partition.name} with "{mark}". Pass --decimal, or write them in one way.',
                    name,
                )


def shared_endings(spellings: Sequence[Spelling]) -> dict[str, Ending]:
    """`47.0` is a float's 47 only if no file has a code such as `47.1`."""
    seen: dict[str, list[Ending]] = {}
    for name, ending in (item for spelling in spellings for item in spelling.endings.items()):
        if ending.zeros or ending.refuted:
            seen.setdefault(name, []).append(ending)
    return {
        name: first
        for name, (first, *others) in seen.items()
        if first.zeros and all(other == first for other in others)
    }
