"""What a detector says about each cell."""

from enum import IntEnum, IntFlag
from typing import NamedTuple

import numpy as np

from emendo.methods.arrays import Bools, Floats, Marks


class Verdict(IntEnum):
    """A cell is flagged from `OUTLIER` on. Kernels write `Verdict.X.value`."""

    UNCHECKED = 0  # no value, or the method cannot judge it; a later step may
    ORDINARY = 1
    EXTREME = 2  # probably true: it is kept, but never donates
    OUTLIER = 3
    WRONG_UNIT = 4
    POWER_OF_TEN = 5
    WRONG_SIGN = 6
    SWAPPED = 7
    SLIPPED_DIGIT = 8
    UNUSUAL_ZERO = 9
    UNLIKELY_CODE = 10
    FAILED_RULE = 11
    INVALID = 12
    SHOULD_BE_SKIPPED = 13
    SUSPECT = 14


class Note(IntFlag):
    """The fallbacks and adjustments applied to a cell. Kernels combine `Note.X.value`."""

    POOLED_CLASS = 1  # the record's `by` class had no fit or no donor, so a wider one was used
    MISSING_COVARIATE = 2  # a covariate was missing, unseen or outside the transform
    OUTSIDE_TRANSFORM = 4  # the transform is not defined for the value, so it was not judged
    ADJUSTED = 8  # the imputed value was then moved so that the hard rules hold
    HELD = 16  # the flagged value stays, since a large or doubtful replacement has no evidence
    ROUNDING = 32  # the value took up the difference of a sum that was off only by rounding


class Findings(NamedTuple):
    """Arrays of one shape, records by targets. Numbers are on the original scale.

    `expected`, `low` and `high` are also given for a cell with no value, so that capture can offer
    a range before it asks. They are NaN for categories.
    """

    verdict: Marks
    notes: Marks
    score: Floats  # grows with suspicion
    weight: Floats  # near 1 for an ordinary value, 0 for a gross one
    probability: Floats  # that the value is wrong; NaN if the method has no such figure
    expected: Floats
    low: Floats
    high: Floats
    correction: Floats  # what the verdict implies was meant; NaN leaves it to the imputer

    @classmethod
    def blank(cls, records: int, targets: int, *, filled: bool = True) -> "Findings":
        marks = np.zeros((2, records, targets), np.uint8)
        numbers = np.empty((7, records, targets))
        if filled:
            numbers.fill(np.nan)
        return cls(*marks, *numbers)

    @property
    def flagged(self) -> Bools:
        return self.verdict >= Verdict.OUTLIER.value
