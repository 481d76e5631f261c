"""What is known of a code that the model's levels do not hold.

Its value lies from `UNSEEN`, which is -1, down towards -2. It truncates to -1, so every method
takes it as unseen. The fraction is its *detail*, a whole number that rules read: the choices of a
multiple-choice answer, or the place of a code's longest known prefix, with a bit above that for
each pattern that it fits.
"""

import numpy as np

from emendo.methods.arrays import Floats, Ints
from emendo.records.variables import UNSEEN

DETAIL_BITS = 52  # all that a double has between 1 and 2
DETAILS = float(2**DETAIL_BITS)
PREFIX_BITS = 21
PREFIX_MASK = 2**PREFIX_BITS - 1


def value_with(detail: int) -> float:
    return UNSEEN - detail / DETAILS


def details_of(values: Floats) -> Ints:
    return ((UNSEEN - values) * DETAILS).astype(np.int64)
