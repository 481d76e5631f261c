"""The totals that `Impute` gives for several completed files, which it sees batch by batch."""

import tempfile
import weakref
from collections.abc import Sequence

import numpy as np

from emendo.estimation.statistics import Domains, Estimator
from emendo.methods.arrays import Floats
from emendo.methods.pooling import pool
from emendo_client.v1.imputation_pb2 import PooledTotal


class PooledTotals:
    """A model knows no sample design, so this takes that of `Estimator.of_weights`.

    Only records of weight above 1 add variance. Their values wait on disk, and are read back one
    variable of one file at a time.
    """

    def __init__(self, names: Sequence[str], imputations: int) -> None:
        self._names, self._records = names, 0
        self._totals = np.zeros((imputations, len(names)))
        self._weights: list[Floats] = []  # of each batch
        self._starts: list[list[int]] = [[] for _ in range(imputations)]
        self._file = tempfile.TemporaryFile(prefix="emendo-")  # noqa: SIM115 - closed with self
        weakref.finalize(self, self._file.close)

    @property
    def is_of_a_sample(self) -> bool:
        return any(map(len, self._weights))

    def add(self, imputation_index: int, values: Floats, weights: Floats) -> None:
        """Add a batch of one file, counted from 0. NaN is not applicable or unresolved."""
        values = np.nan_to_num(values)
        self._totals[imputation_index] += (values * weights[:, None]).sum(axis=0)
        if imputation_index == 0:
            self._records += len(weights)
            self._weights.append(weights[weights > 1])
        self._starts[imputation_index].append(self._file.tell())
        self._file.write(values[weights > 1].T.tobytes())

    def result(self) -> list[PooledTotal]:
        variances = np.zeros(self._totals.shape)
        if self.is_of_a_sample:
            estimator = Estimator.of_weights(np.concatenate(self._weights))
            everyone = Domains(np.zeros(len(estimator.weights), np.int64), 1)
            for index, j in np.ndindex(variances.shape):
                cells = estimator.cells(everyone, self._column(index, j))
                variances[index, j] = cells.standard_error[0] ** 2
        pooled = pool(self._totals, variances, self._records - 1)._asdict()
        return [
            PooledTotal(
                name=name, imputations=len(self._totals), **{k: v[j] for k, v in pooled.items()}
            )
            for j, name in enumerate(self._names)
        ]

    def _column(self, imputation_index: int, position: int) -> Floats:
        parts = []
        for start, weights in zip(self._starts[imputation_index], self._weights, strict=True):
            self._file.seek(start + position * weights.nbytes)
            parts.append(self._file.read(weights.nbytes))
        return np.frombuffer(b"".join(parts))
