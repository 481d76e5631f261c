"""Weighted totals of several completed files, pooled by Rubin's rules."""

from collections.abc import Sequence

import numpy as np

from emendo.methods.arrays import Floats
from emendo.methods.pooling import RunningTotals, pool
from emendo_client.v1.imputation_pb2 import PooledTotal


class PooledTotals:
    """Gathers two or more completed files, chunk by chunk.

    The variance within a file is that of `RunningTotals`: it knows neither strata, which makes it
    too large, nor clusters, which makes it too small.
    """

    def __init__(self, names: Sequence[str], imputations: int) -> None:
        self._names = names
        self._files = [RunningTotals(len(names)) for _ in range(imputations)]

    def add(self, imputation_index: int, values: Floats, weights: Floats) -> None:
        """Add records of one file, counted from 0. NaN is not applicable or unresolved."""
        self._files[imputation_index].add(values, weights)

    def result(self) -> list[PooledTotal]:
        totals = np.array([file.totals for file in self._files])
        variances = np.array([file.variances for file in self._files])
        freedom = self._files[0].records - 1
        return [
            PooledTotal(
                name=name,
                imputations=len(self._files),
                **pool(totals[:, j], variances[:, j], freedom)._asdict(),
            )
            for j, name in enumerate(self._names)
        ]
