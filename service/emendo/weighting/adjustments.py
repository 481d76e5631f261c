"""The linearisation of calibration, and of a stage that moves weight within classes."""

import numpy as np
from scipy import sparse

from emendo.methods.arrays import Bools, Floats, Ints
from emendo.weighting.linearisation import Adjustment, Sparse


def of_calibration(design: Sparse, start: Floats, final: Floats, kept: Bools) -> Adjustment:
    """Regress with the starting weights, whatever the distance (Deville and Sarndal, 1992)."""
    free = start * (~kept & (final != 0))
    slopes = np.divide(free, final, out=np.zeros(len(free)), where=free != 0)
    jacobian = sparse.csr_array(design.T @ scaled_rows(design, free))
    return Adjustment(scaled_rows(design, final), scaled_rows(design, slopes), jacobian)


def of_classes(classes: Ints, before: Floats, after: Floats, slopes: Floats | Bools) -> Adjustment:
    """Linearise a stage that keeps each class's sum by one parameter.

    `slopes` is the derivative of each record's log weight with respect to that parameter.
    """
    members, slopes = indicators(classes), slopes.astype(np.float64)
    sums = np.asarray(np.bincount(classes, after * slopes), np.float64)
    jacobian = scaled_rows(indicators(np.arange(len(sums))), sums)
    return Adjustment(scaled_rows(members, after - before), scaled_rows(members, slopes), jacobian)


def indicators(classes: Ints) -> Sparse:
    """Return a column for each class, with a 1 for each of its records."""
    count = len(classes)
    parts = np.ones(count), classes.astype(np.int32), np.arange(count + 1, dtype=np.int32)
    return sparse.csr_array(parts, shape=(count, int(classes.max()) + 1))


def scaled_rows(matrix: Sparse, factors: Floats) -> Sparse:
    """Multiply each row by its factor. The result shares the matrix's indices."""
    data = matrix.data * np.repeat(factors, np.diff(matrix.indptr))
    return sparse.csr_array((data, matrix.indices, matrix.indptr), shape=matrix.shape)
