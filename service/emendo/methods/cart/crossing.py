"""The cells of a hot deck: covariates crossed one after another, as a tree of many branches."""

from typing import NamedTuple

import numpy as np

from emendo.methods.arrays import Ints, Marks
from emendo.methods.cart.binning import MISSING, Bins, distinct_rows

_RADIX = 2**31


class Crossing(NamedTuple):
    """Nodes in preorder. Those at depth d cross the first d covariates."""

    parents: Ints
    branches: Ints  # sorted: a parent times `_RADIX`, plus the bin that leads from it
    children: Ints  # the node that each branch leads to

    @classmethod
    def fit(cls, bins: Bins) -> "Crossing":
        cells = bins[distinct_rows(bins)[0]]
        present = np.logical_and.accumulate(cells != MISSING, axis=1)
        opens = present.copy()
        opens[1:] &= np.logical_or.accumulate(cells[1:] != cells[:-1], axis=1)
        numbers = np.where(opens, opens.cumsum().reshape(opens.shape), 0)
        paths = np.column_stack([np.zeros(len(cells), np.int64), np.maximum.accumulate(numbers)])
        parents = paths[:, :-1][opens]
        branches = parents * _RADIX + cells[opens]
        order = np.argsort(branches)
        return cls(np.append(-1, parents), branches[order], order + 1)

    def locate(self, bins: Bins) -> tuple[Ints, Marks]:
        """Return each record's deepest cell, and 1 if that does not cross every covariate."""
        nodes = np.zeros(len(bins), np.int64)
        if not len(self.branches):
            return nodes, np.full(len(bins), bins.shape[1] > 0, np.uint8)
        going = np.ones(len(bins), np.bool_)
        for column in bins.T:
            sought = nodes * _RADIX + column
            places = np.minimum(np.searchsorted(self.branches, sought), len(self.branches) - 1)
            going &= (self.branches[places] == sought) & (column != MISSING)
            nodes = np.where(going, self.children[places], nodes)
        return nodes, (~going).astype(np.uint8)
