"""Which cells the failed rules involve."""

import numpy as np

from emendo.methods.arrays import Bools

# A loop over the failing rules costs about as much for each as this many cells of a product.
_CELLS_FOR_A_RULE = 10_000


def involved(failures: Bools, involves: Bools) -> Bools:
    """Return `failures @ involves`, records by variables, in time that grows with the failures."""
    shape = (len(failures), involves.shape[1])
    if shape[0] * shape[1] <= _CELLS_FOR_A_RULE:
        return np.asarray(failures @ involves)
    cells = np.zeros(shape, np.bool_)
    for rule in np.flatnonzero(failures.any(axis=0)):
        cells[np.ix_(failures[:, rule], involves[rule])] = True
    return cells
