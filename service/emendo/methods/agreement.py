"""Tests of whether imputed categories agree with the true ones (Chambers, 2000)."""

import math
from dataclasses import dataclass

import numpy as np

from emendo.methods.arrays import Ints

DEGREES_OF_FREEDOM = ("rank", "categories")


@dataclass(frozen=True)
class Agreement:
    wald: float
    degrees_of_freedom: int
    p_value: float  # small when the imputed distribution differs from the true one
    wrong_share: float
    z: float  # infinite when every value is wrong

    def preserves_distribution(self, alpha: float = 0.05) -> bool:
        return self.p_value >= alpha

    def preserves_values(self, alpha: float = 0.05) -> bool:
        return self.preserves_distribution(alpha) and self.z < 2


def cross_table(imputed: Ints, true: Ints, categories: int) -> Ints:
    """Count the records by imputed category (rows) and true category (columns), each from 0."""
    cells = np.bincount(imputed * categories + true, minlength=categories**2)
    return cells.reshape(categories, categories)


def agreement(table: Ints, degrees: str = "rank") -> Agreement:
    """Test a `cross_table` that holds at least one record.

    The Wald statistic is d' pinv(diag(r + c) - T - T') d for margins r and c, and d = r - c. Its
    degrees of freedom are that matrix's `rank`, or one less than the `categories` that occur.
    """
    from scipy.sparse.csgraph import connected_components
    from scipy.special import chdtrc

    if degrees not in DEGREES_OF_FREEDOM:
        raise ValueError(f"degrees must be one of {DEGREES_OF_FREEDOM}")
    records = int(table.sum())
    if records == 0:
        raise ValueError("the table is empty")
    imputed, true = table.sum(axis=1), table.sum(axis=0)
    covariance = np.diag(imputed + true) - table - table.T
    # It is the Laplacian of the graph of confusions. Leaving out one category of each connected
    # part makes it regular, so the rank is exact and needs no tolerance.
    _, part = connected_components(covariance != 0, directed=False)
    kept = np.delete(np.arange(len(table)), np.unique(part, return_index=True)[1])
    difference = (imputed - true)[kept]
    wald = float(difference @ np.linalg.solve(covariance[np.ix_(kept, kept)], difference))
    freedom = len(kept) if degrees == "rank" else int(np.count_nonzero(imputed + true)) - 1
    wrong = 1 - int(np.trace(table)) / records
    return Agreement(
        wald=wald,
        degrees_of_freedom=freedom,
        p_value=float(chdtrc(freedom, wald)) if freedom else 1.0,
        wrong_share=wrong,
        z=wrong / math.sqrt((1 - wrong) / records) if wrong < 1 else math.inf,
    )
