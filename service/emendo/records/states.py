"""What is known of a cell besides its value."""

from enum import IntEnum


class State(IntEnum):
    """A cell has a value in the states up to `CORRECTED`, and is NaN in the later ones.

    Kernels compare with `State.X.value`.
    """

    REPORTED = 0
    CONFIRMED = 1  # never replaced
    MANUAL = 2  # a clerk's value; never replaced
    IMPUTED = 3
    DEDUCED = 4
    CORRECTED = 5
    MISSING = 6  # no answer, or one that has been set aside to be replaced
    NOT_ASKED = 7  # during capture: it may yet take any value, and is never imputed
    NOT_APPLICABLE = 8
