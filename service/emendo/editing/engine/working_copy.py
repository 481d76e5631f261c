"""Records as they were received, and the working copy in which they are edited."""

import math
from dataclasses import dataclass, replace
from enum import IntFlag
from functools import partial
from typing import Any, Self

import numpy as np

from emendo.methods.arrays import Bools, Floats, Ints, Keys, Marks
from emendo.methods.compiled import Stage, kernel
from emendo.records.states import State
from emendo.steps.findings import Findings, Note, Verdict

NO_STEP = -1
HOUSEHOLD_DONOR = -2


class Origin(IntFlag):
    """What the input said of a cell, beyond its value and state."""

    INVALID = 1  # outside the variable's type, bounds or code list
    SUSPECT = 2  # the user wants it replaced
    REMADE = 4  # the input held a value that emendo made; it was dropped
    CORRECTED = 8  # that value was a correction, so another needs no `replace_flagged`


_INVALID, _SUSPECT = Origin.INVALID.value, Origin.SUSPECT.value


@dataclass(frozen=True)
class Records:
    """Records by variables. A household's records are adjacent."""

    values: Floats
    states: Marks
    origins: Marks
    weights: Floats
    keys: Keys
    rows: Ints  # positions in the file
    groups: Ints | None = None  # where each household starts, then the number of records

    def __len__(self) -> int:
        return len(self.keys)

    @property
    def answered(self) -> Bools:
        """Which cells came with a value."""
        return self.states <= State.CORRECTED.value

    @property
    def trusted(self) -> Bools:
        confirmed: Bools = self.states == State.CONFIRMED.value
        manual: Bools = self.states == State.MANUAL.value
        return confirmed | manual

    @property
    def households(self) -> Ints:
        """Each record's household, counted from 0."""
        assert self.groups is not None
        return np.repeat(np.arange(len(self.groups) - 1), np.diff(self.groups))

    def take(self, rows: Ints) -> "Records":
        """Select records by ascending position. Households must be taken whole."""
        groups = self.groups
        if groups is not None:
            groups = np.unique(np.searchsorted(rows, groups))
        arrays = (self.values, self.states, self.origins, self.weights, self.keys, self.rows)
        values, states, origins, weights, keys, positions = (array[rows] for array in arrays)
        return Records(values, states, origins, weights, keys, positions, groups)  # type: ignore[arg-type]

    def with_households(self, chosen: Bools) -> Bools:
        """Extend a choice of records to everyone who lives with them."""
        if self.groups is None:
            return chosen
        return np.repeat(np.logical_or.reduceat(chosen, self.groups[:-1]), np.diff(self.groups))


@dataclass
class WorkingCopy:
    """Records under edit. A flagged value is set aside at once: corrected, or made missing."""

    records: Records
    values: Floats
    states: Marks
    found: Findings
    donors: Ints  # the donor's row in the file of the fit, or -1
    sources: Ints  # the step that made the value, `NO_STEP` or `HOUSEHOLD_DONOR`
    outcomes: Marks  # of the rules, on the values as received
    passing: Bools  # the records that failed no hard rule
    unresolved: Bools  # cells that could not be filled or repaired
    withheld: Floats  # what would have replaced a held value; undefined elsewhere
    settled: bool = False  # nothing is missing, flagged or failing, so no repair is needed
    shared: tuple[int, ...] = ()  # the variables that have one value for a household
    # With those: the records, where each member has the answers that any member gave to them.
    given_values: Floats | None = None
    given_states: Marks | None = None

    @classmethod
    def blank_for(cls, records: Records, rules: int) -> Self:
        """Allocate the arrays. Call what `copying` returns before reading any of them."""
        shape = records.values.shape
        return cls(
            records,
            np.empty(shape),
            np.empty(shape, np.uint8),
            Findings.blank(*shape, filled=False),
            np.empty(shape, np.int64),
            np.empty(shape, np.int64),
            np.empty((shape[0], rules), np.uint8),
            np.empty(shape[0], np.bool_),
            np.empty(shape, np.bool_),
            np.empty(shape),
        )

    @property
    def held(self) -> Bools:
        """Which flagged values the guard has kept as reported."""
        held: Bools = self.found.notes & Note.HELD.value > 0
        return held

    @property
    def given(self) -> tuple[Floats, Marks]:
        """The values and states that were received."""
        if self.given_values is None or self.given_states is None:
            return self.records.values, self.records.states
        return self.given_values, self.given_states

    @property
    def trusted(self) -> Bools:
        states = self.given[1]
        return np.asarray((states == State.CONFIRMED.value) | (states == State.MANUAL.value))

    def copying(self) -> Stage:
        """Return a function that copies in the records, without invalid and suspect values."""
        received = (self.records.values, self.records.states, self.records.origins)
        marks = (tuple(self.found), self.donors, self.sources, self.passing, self.unresolved)
        return partial(_copy_in, *(*received, self.values, self.states, *marks))

    def set_aside(self, cells: Bools, verdict: Verdict) -> None:
        """Flag the cells, keeping any earlier reason, and make them missing."""
        self.flag(cells, verdict)
        self.blank(cells, State.MISSING)

    def flag(self, cells: Bools, verdict: Verdict) -> None:
        self.found.verdict[cells & ~self.found.flagged] = verdict.value

    def blank(self, cells: Bools, state: State) -> None:
        self.values[cells] = np.nan
        self.states[cells] = state.value
        self.donors[cells] = -1
        self.sources[cells] = NO_STEP

    def restore(self, cells: Bools) -> None:
        """Put back what was received."""
        self.blank(cells, State.MISSING)
        values, states = self.given
        self.values[cells], self.states[cells] = values[cells], states[cells]

    def hold(self, cells: Bools) -> None:
        """Put back flagged values, for rules and imputations to treat as if they were confirmed."""
        self.restore(cells)
        self.states[cells] = State.CONFIRMED.value
        self.found.notes[cells & self.records.answered] |= Note.HELD.value

    def copy(self) -> "WorkingCopy":
        return replace(self.take(np.arange(len(self.records))), settled=self.settled)

    def take(self, rows: Ints) -> "WorkingCopy":
        found = Findings._make(array[rows] for array in self.found)
        arrays = {k: v[rows] for k, v in vars(self).items() if isinstance(v, np.ndarray)}
        records = self.records.take(rows)
        return WorkingCopy(records, found=found, settled=False, shared=self.shared, **arrays)

    def put(self, rows: Ints, part: "WorkingCopy", chosen: Bools | slice = slice(None)) -> None:
        """Copy back the `chosen` records of a part that was taken at `rows`."""
        for name in ("values", "states", "donors", "sources", "unresolved", "withheld"):
            getattr(self, name)[rows[chosen]] = getattr(part, name)[chosen]
        for name in ("verdict", "notes", "correction"):
            getattr(self.found, name)[rows[chosen]] = getattr(part.found, name)[chosen]


@kernel
def _copy_in(
    received: Floats,
    received_states: Marks,
    origins: Marks,
    values: Floats,
    states: Marks,
    findings: Any,
    donors: Ints,
    sources: Ints,
    passing: Bools,
    unresolved: Bools,
) -> None:
    found = Findings(*findings)  # numba is slow to recognise a named tuple.
    for i in range(len(values)):
        passing[i] = True
        for j in range(values.shape[1]):
            values[i, j], states[i, j] = received[i, j], received_states[i, j]
            donors[i, j], sources[i, j], unresolved[i, j] = -1, NO_STEP, False
            found.verdict[i, j], found.notes[i, j] = Verdict.UNCHECKED.value, 0
            found.score[i, j] = found.weight[i, j] = found.probability[i, j] = math.nan
            found.expected[i, j] = found.low[i, j] = found.high[i, j] = math.nan
            found.correction[i, j] = math.nan
            if origins[i, j] & (_INVALID | _SUSPECT):
                invalid = origins[i, j] & _INVALID
                found.verdict[i, j] = Verdict.INVALID.value if invalid else Verdict.SUSPECT.value
                values[i, j], states[i, j] = math.nan, State.MISSING.value
