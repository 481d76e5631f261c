"""The kinds of array that methods take and return."""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]
Bools: TypeAlias = NDArray[np.bool_]
Marks: TypeAlias = NDArray[np.uint8]
Keys: TypeAlias = NDArray[np.uint64]
