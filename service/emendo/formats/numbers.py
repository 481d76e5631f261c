"""Columns of numbers as people write them, and the decimal mark of each.

`1,234` and `1.234` can each mean two things. They are read by the decimal mark that the other
cells prove, and refused where nothing proves one.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from emendo.formats.arrays import among, mask, matching, may_hold, parsed
from emendo.formats.data_file import Array, DataFile
from emendo.records.notation import OTHER_MARK, SYNTAX, in_ascii
from emendo_client.errors import InvalidFile

MARKS = (".", ",")
_NAMES = {".": "point", ",": "comma"}
_ANY_MARK = ".,\uff0c\uff0e"
_BARE = r"[-+0-9.,eE]*"


def plain(texts: Array, mark: str, codes: Collection[str] = ()) -> Array:
    """Rewrite trimmed cells in plain notation. Codes, and what is no number, stay as they are."""
    tidied = _tidied(texts)
    readable = matching(tidied, SYNTAX[mark]) & ~among(texts, codes)
    digits = pc.replace_substring(pc.replace_substring(tidied, OTHER_MARK[mark], ""), " ", "")
    return pc.if_else(pa.array(readable), pc.replace_substring(digits, mark, "."), texts)


def _tidied(texts: Array) -> Array:
    """Apply `in_ascii` to the cells that need it."""
    odd = ~matching(texts, rf"{_BARE}[0-9.,]|")
    if not odd.any():
        return texts
    cells = [in_ascii(cell) for cell in texts.filter(pa.array(odd)).to_pylist()]
    return pc.replace_with_mask(texts, pa.array(odd), pa.array(cells, pa.string()))


@dataclass(frozen=True)
class MarkedCell:
    row: int
    cell: str
    mark: str

    @property
    def demand(self) -> str:
        return f"needs a decimal {_NAMES[self.mark]}"


@dataclass
class Evidence:
    """What one column shows of its decimal mark: the first cell that proves each, or may."""

    proofs: dict[str, MarkedCell] = field(default_factory=dict)
    doubts: dict[str, MarkedCell] = field(default_factory=dict)  # by the mark that the cell holds
    unmarked: bool = False  # it has a number such as 850

    def observe(self, texts: Array, before: int, codes: Collection[str]) -> None:
        if self.unmarked and not may_hold(texts, _ANY_MARK):
            return
        if "." in self.proofs and parsed(texts) is not None:
            return
        marked = mask(pc.match_substring_regex(texts, f"[{_ANY_MARK}]"))
        if not self.unmarked:
            self.unmarked = bool((matching(texts, "-?[1-9][0-9]*") & ~among(texts, codes)).any())
        rows = np.flatnonzero(marked & ~among(texts, codes) if marked.any() else marked)
        if not len(rows):
            return
        cells = texts.take(rows)
        tidied = _tidied(cells)
        fits = {mark: matching(tidied, SYNTAX[mark]) for mark in MARKS}
        for mark, other in OTHER_MARK.items():
            holds = mask(pc.match_substring(tidied, mark))
            for seen, where in (
                (self.proofs, fits[mark] & ~fits[other]),
                (self.doubts, fits[mark] & fits[other] & holds),
            ):
                for first in np.flatnonzero(where)[:1]:
                    found = MarkedCell(before + int(rows[first]) + 1, cells[first].as_py(), mark)
                    seen.setdefault(mark, found)


def decimal_marks(
    file: DataFile, columns: Mapping[str, Evidence], stated: str | None
) -> dict[str, str]:
    """Return each column's decimal mark: the one its cells prove, the stated one, or the file's."""
    proved = {mark for evidence in columns.values() for mark in evidence.proofs}
    doubted = {mark for evidence in columns.values() for mark in evidence.doubts}
    # With commas between the cells, or in a typed format, 1.234 is the ordinary plain notation.
    ordinary = "." if not file.dialect or file.dialect.delimiter == "," else None
    if not proved and "," not in doubted and ordinary:
        proved = {"."}
    marks = {}
    for name, evidence in columns.items():
        candidates = set(evidence.proofs) or ({stated} if stated else proved)
        if len(evidence.proofs) > 1:
            first, later = sorted(evidence.proofs.values(), key=lambda seen: seen.row)
            other = (f'but "{first.cell}" in ', first.row, f" {first.demand}")
            advice = ". Write the column's numbers in one way."
            raise _refused(file, name, later, f"{later.demand}, ", *other, advice)
        if stated and stated not in candidates and evidence.doubts:
            (proof,) = evidence.proofs.values()
            asked = f"the options ask for a decimal {_NAMES[stated]}"
            raise _refused(file, name, proof, f"{proof.demand}, but {asked}.")
        if len(candidates) != 1 and evidence.doubts:
            raise _ambiguous(file, name, next(iter(evidence.doubts.values())))
        marks[name] = mark = min(candidates) if len(candidates) == 1 else "."
        # Beside 850, 1,240 looks like thousands, whatever mark the other columns use.
        doubt = None if evidence.proofs or stated else evidence.doubts.get(mark)
        if doubt and evidence.unmarked and (mark != ordinary or _is_sheet_text(file, name, doubt)):
            raise _ambiguous(file, name, doubt)
    return marks


def _is_sheet_text(file: DataFile, name: str, seen: MarkedCell) -> bool:
    """Tell whether a cell is text in a workbook, which a person typed as they would write it."""
    if not file.member or file.labels:
        return False
    cells = file.originals.get(file.names[file.positions([name])[name]])
    return cells is None or any(
        isinstance(c, str) and c.strip() == seen.cell for c in cells.values()
    )


def _ambiguous(file: DataFile, name: str, seen: MarkedCell) -> InvalidFile:
    own, other = _NAMES[seen.mark], _NAMES[OTHER_MARK[seen.mark]]
    advice = f"Pass --decimal {own} for decimals, or --decimal {other} for thousands."
    problem = f"is ambiguous, since the {own} may mark decimals or thousands. {advice}"
    return _refused(file, name, seen, problem)


def _refused(file: DataFile, name: str, seen: MarkedCell, *problem: str | int) -> InvalidFile:
    error = InvalidFile.with_rows(seen.row, f', {name}: "{seen.cell}" ', *problem, field=name)
    return file.located(error)
