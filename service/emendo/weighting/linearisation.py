"""How a stage of weighting depends on the sample, which a standard error must reflect."""

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from scipy import sparse

from emendo.methods.arrays import Floats, Ints

Sparse: TypeAlias = "sparse.csr_array[np.float64]"


@dataclass(frozen=True)
class Adjustment:
    """A stage that multiplies each weight by a factor with k parameters fitted to the sample.

    The parameters solve k equations: the column sums of `scores` equal constants. If u holds the
    records' weighted values after the stage, their linearised values before it are
    u - scores B, where jacobian' B = sensitivity' u (Binder, 1983; Demnati and Rao, 2004).

    With weights d before the stage and w after it:

    | Stage | scores | sensitivity | jacobian |
    |---|---|---|---|
    | Calibration on x | w x | x d / w, and 0 where a weight is kept | sum(d x x'), over the rest |
    | Classes x | (w - d) x | x, for respondents | sum(w x x') |
    | Response r, propensity p | d (r - p) x | (1 - p) x | sum(d p (1 - p) x x') |
    """

    scores: Sparse  # records x k
    sensitivity: Sparse  # records x k: the derivative of the factor's logarithm
    jacobian: Sparse  # k x k, symmetric: the derivative of the equations. It may be singular.
    # For non-response: each respondent's chance of responding, d / w, and 1 for any other record.
    response: Floats | None = None
    responding_unit: Ints | None = None  # each record's household, if those respond as one
