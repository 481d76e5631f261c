"""The working copy of a fit, which keeps only each cell's value, state and verdict."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np

from emendo.editing.engine.detection import check, judge
from emendo.editing.engine.guard import count_flags
from emendo.editing.engine.working_copy import NO_STEP, Records, WorkingCopy
from emendo.editing.spec.schema import Schema
from emendo.methods.arrays import Bools
from emendo.steps.findings import Findings
from emendo.steps.fitted import FittedStep

# The records are checked and judged in parts of about this many cells, and at least so many rows.
PART_CELLS, PART_ROWS = 400_000, 1000


class TrainingCopy:
    """Scores, ranges and donors would take 9 times the table's memory, and a fit reads none.

    They exist for one part of the records at a time. In `work` they are read-only blanks.
    """

    def __init__(self, schema: Schema, records: Records) -> None:
        """Apply all that needs no model: types, statuses, skips, rules and prorating."""
        self._schema, shape = schema, records.values.shape
        self._bounds = _part_bounds(records)
        largest = records.take(np.arange(np.diff(self._bounds).max()))
        self._scratch = WorkingCopy.blank_for(largest, 0)
        unknown, notes = np.broadcast_to(np.nan, shape), np.broadcast_to(np.uint8(0), shape)
        self.work = work = WorkingCopy(
            records,
            values=np.empty(shape),
            states=np.empty(shape, np.uint8),
            found=Findings(np.empty(shape, np.uint8), notes, *[unknown] * 7),
            donors=np.broadcast_to(-1, shape),
            sources=np.broadcast_to(NO_STEP, shape),
            outcomes=np.empty((len(records), len(schema.rules)), np.uint8),
            passing=np.empty(len(records), np.bool_),
            unresolved=np.broadcast_to(False, shape),
            withheld=unknown,
            shared=schema.shared,
        )
        if schema.shared:
            work.given_values, work.given_states = np.empty(shape), np.empty(shape, np.uint8)
        self.scored: Bools = np.zeros(shape, np.bool_)
        """The cells to which a step has given a score."""
        self.flags = np.zeros((2, shape[1]), np.int64)
        """The guard's `count_flags`, by variable."""
        for rows, part in self._parts():
            check(schema, part)
            if schema.shared:
                work.given[0][rows], work.given[1][rows] = part.given

    def judge(self, step: FittedStep) -> None:
        targets = step.plan.targets
        for rows, part in self._parts():
            found = part.found
            for cells in (found.score, found.probability, found.expected, found.low):
                cells[:, targets] = np.nan
            judge(self._schema, step, part)
            self.scored[rows, targets] |= ~np.isnan(found.score[:, targets])
            self.flags[:, targets] += count_flags(found, targets)

    def _parts(self) -> Iterator[tuple[slice, WorkingCopy]]:
        """Yield views of the working copy, with scratch arrays in place of its blanks."""
        work, scratch = self.work, self._scratch
        kept = ["values", "states", "outcomes", "passing"]
        kept += ["given_values", "given_states"] if work.shared else []
        for start, stop in pairwise(self._bounds):
            rows, size = slice(start, stop), stop - start
            arrays = {name: getattr(work, name)[rows] for name in kept}
            for name in ("donors", "sources", "unresolved", "withheld"):
                arrays[name] = getattr(scratch, name)[:size]
            found = Findings._make(cells[:size] for cells in scratch.found)
            found = found._replace(verdict=work.found.verdict[rows])
            yield rows, replace(work, records=_view(work.records, rows), found=found, **arrays)


def _part_bounds(records: Records) -> list[int]:
    """Return where each part starts, then the number of records. Households stay whole."""
    size = max(PART_CELLS // max(records.values.shape[1], 1), PART_ROWS)
    starts = np.arange(size, len(records), size)
    if records.groups is not None:
        starts = np.unique(records.groups[np.searchsorted(records.groups, starts)])
    return [0, *starts[starts < len(records)].tolist(), len(records)]


def _view(records: Records, rows: slice) -> Records:
    arrays = {name: array[rows] for name, array in vars(records).items() if name != "groups"}
    if (groups := records.groups) is not None:
        first, last = np.searchsorted(groups, (rows.start, rows.stop))
        groups = groups[first : last + 1] - rows.start
    return Records(**arrays, groups=groups)
