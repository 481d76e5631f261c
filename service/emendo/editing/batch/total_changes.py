"""Add up how far an edit moved each number's weighted total."""

from collections.abc import Iterator

import numpy as np

from emendo.editing.engine.results import Result
from emendo.editing.engine.working_copy import WorkingCopy
from emendo.editing.spec.schema import Schema
from emendo.methods.arrays import Floats
from emendo.records.statuses import Status
from emendo_client.v1.editing_service_pb2 import TotalChange

# Replacements that move a total by this share of it get a warning.
LARGE_MOVE = 0.05
# So do imputations, if they are on average this many times as large as the answers.
_OUT_OF_PROPORTION = 3
_NAMED = 5


class TotalChanges:
    """`sums` has a column for each edited number. Those of a table's parts can be added up."""

    def __init__(self, schema: Schema) -> None:
        self._items = [j for j in schema.edited if schema.types[j].is_summable]
        self._names = [schema.variables[j].name for j in self._items]
        self.sums: Floats = np.zeros((8, len(self._items)))

    def add(self, work: WorkingCopy, result: Result) -> None:
        records, weights = work.records, work.records.weights
        values, marks = (records.values, result.values), (records.answered, result.has(Status.HELD))
        before, after = (np.ascontiguousarray(cells.T[self._items]) for cells in values)
        answered, held = (np.ascontiguousarray(cells.T[self._items]) for cells in marks)
        old, new = weights * np.nan_to_num(before), weights * np.nan_to_num(after)
        moves, gaps, filled = new - old, ~answered, ~answered & ~np.isnan(after)
        self.sums[[0, 4, 5]] += [each.sum(axis=1) for each in (old, np.abs(old), np.abs(new))]
        for k, j in enumerate(self._items):
            self.sums[1, k] += moves[k][answered[k]].sum()
            self.sums[2, k] += new[k][gaps[k]].sum()
            if (rows := held[k]).any():
                self.sums[3, k] += (weights[rows] * work.withheld[rows, j] - old[k][rows]).sum()
            self.sums[6, k] += weights[answered[k]].sum()
            self.sums[7, k] += weights[filled[k]].sum()

    def result(self) -> list[TotalChange]:
        return [
            TotalChange(
                name=name,
                reported=reported,
                replaced=replaced,
                filled=filled,
                edited=reported + replaced + filled,
                held=held,
                size=size_before or size_after,
            )
            for name, (reported, replaced, filled, held, size_before, size_after) in zip(
                self._names, self.sums[:6].T.tolist(), strict=True
            )
        ]

    def warnings(self) -> Iterator[str]:
        changes = [each for each in self.result() if each.size]
        if named := _large({each.name: each.replaced / each.size for each in changes}):
            yield (
                f"Replacing reported values moved a total by {LARGE_MOVE:.0%} or more: "
                f"{named}. Check the largest changes in the audit before publishing."
            )
        filled, size, answers, gaps = self.sums[[2, 5, 6, 7]]
        kept = size - np.abs(filled)
        odd = (kept > 0) & (np.abs(filled) * answers > _OUT_OF_PROPORTION * kept * gaps)
        if named := _large({self._names[k]: filled[k] / kept[k] for k in np.flatnonzero(odd)}):
            yield (
                "Imputed values are far larger than the answers, and add much to a total: "
                f"{named}. Check the largest of them in the audit before publishing."
            )


def _large(moves: dict[str, float]) -> str:
    """Name the large moves, the largest first."""
    large = sorted((n for n in moves if abs(moves[n]) >= LARGE_MOVE), key=lambda n: -abs(moves[n]))
    named = ", ".join(f"{name} {moves[name]:+.1%}" for name in large[:_NAMED])
    return named + (f" and {len(large) - _NAMED:,} more" if len(large) > _NAMED else "")
