"""The kinds of array that methods take and return."""

from typing import TypeAlias, cast

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]
Bools: TypeAlias = NDArray[np.bool_]
Marks: TypeAlias = NDArray[np.uint8]
Keys: TypeAlias = NDArray[np.uint64]
Count: TypeAlias = int | np.int64
"""A kernel is compiled anew for each literal integer that it is passed, but not for an `int64`."""


def any_along(cells: Bools, axis: int) -> Bools:
    """Return `cells.any(axis)`, which NumPy's annotations take to be possibly a scalar."""
    return cast(Bools, cells.any(axis))
