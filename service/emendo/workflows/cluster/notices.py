"""Add up the notices of several files, to read as those of one."""

from collections.abc import Iterable
from typing import NamedTuple

from emendo.editing.batch.notices import FileNotices
from emendo.editing.engine.model import Model
from emendo.methods.arrays import Bools, Floats, Ints


class Noticed(NamedTuple):
    cells: dict[str, Ints]  # for each kind of notice, its count by variable
    unseen: dict[str, set[str]]
    totals: Floats  # the sums of `TotalChanges`


class PartNotices(FileNotices):
    """Also keeps the counts that are zero, since they carry the order of the notices."""

    def __init__(self, model: Model) -> None:
        super().__init__(model)
        self.noticed = Noticed({}, self._unseen, self.totals.sums)

    def total(self, parts: Iterable[Noticed]) -> list[str]:
        parts = list(parts)
        for text in parts[0].cells:
            for j, variable in enumerate(self._schema.variables):
                if count := sum(int(part.cells[text][j]) for part in parts):
                    self._counts[text, variable.name] = count
        for variable in self._schema.variables:
            if codes := {code for part in parts for code in part.unseen.get(variable.name, ())}:
                self._unseen[variable.name] = codes
        self.totals.sums += sum(part.totals for part in parts)
        return self.result()

    def _count(self, cells: Bools, text: str) -> None:
        self.noticed.cells[text] = self.noticed.cells.get(text, 0) + cells.sum(axis=0)
