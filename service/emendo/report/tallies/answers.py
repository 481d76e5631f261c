"""Dates by year, and multiple-choice answers by choice, before and after."""

from dataclasses import replace
from datetime import date

import numpy as np

from emendo.methods.arrays import Floats
from emendo.records.table import Table
from emendo.records.types.multiple import Multiple
from emendo.records.variables import Variable
from emendo.report.tallies.batches import AlignedTables
from emendo.report.tallies.items import CategoryTally, Cells


class DateTally(CategoryTally):
    """Its `codes` are years."""

    def add(self, batch: AlignedTables, weights: Floats) -> Cells:
        cells = super().add(batch, weights)
        self.before = np.pad(self.before, (0, len(self.after) - len(self.before)))
        return cells

    def _read(self, table: Table, column: str) -> Floats:
        return self.variable.type.read_column(table, column)[0]

    def _plus(self, sums: Floats, positions: Floats, weights: Floats) -> Floats:
        days, indices = np.unique(positions, return_inverse=True)
        years = [self._year(day) for day in days.tolist()]
        return super()._plus(sums, np.array(years)[indices], weights)

    def _year(self, day: float) -> float:
        if day != day:
            return day
        return self.codes.setdefault(str(date.fromordinal(int(day)).year), len(self.codes))


class ChoiceTally(CategoryTally):
    """Its `codes` are the choices. An answer counts for each that it selects."""

    def __init__(self, variable: Variable, label: str) -> None:
        super().__init__(replace(variable, levels=variable.choices), label)
        self._kind = Multiple(variable)
        self._answers: dict[frozenset[str], int] = {}
        self._records = np.zeros(2)  # the weight of those with an answer, before and after

    def add(self, batch: AlignedTables, weights: Floats) -> Cells:
        cells = super().add(batch, weights)
        self._records += ~np.isnan([cells.before, cells.after]) @ weights[0]
        return cells

    def shares(self) -> tuple[Floats, Floats]:
        before, after = self._records
        return self.before / (before or 1), self.after / (after or 1)

    def _position(self, code: str) -> float:
        if np.isnan(self._kind.read(code)[0]):
            return np.nan
        selected = self._kind.selected(code)
        answer = frozenset([f"?{code}"] if selected is None else selected)
        return self._answers.setdefault(answer, len(self._answers))

    def _plus(self, sums: Floats, positions: Floats, weights: Floats) -> Floats:
        held = ~np.isnan(positions)
        counts = np.bincount(positions[held].astype(np.int64), weights[held], len(self._answers))
        has = np.array([[code in answer for answer in self._answers] for code in self.codes], float)
        return np.asarray(np.pad(sums, (0, len(self.codes) - len(sums))) + has @ counts)
