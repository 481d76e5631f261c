"""State the splits of a pruned tree on the covariates' own scales, with their surrogates."""

import numpy as np

from emendo.methods.arrays import Floats, Ints
from emendo.methods.cart.binning import MISSING
from emendo.methods.cart.histograms import CaseTable
from emendo.methods.cart.learning import Learning
from emendo.methods.cart.linear import combine
from emendo.methods.cart.pruning import Subtrees
from emendo.methods.cart.splitting import LEFT, RIGHT
from emendo.methods.cart.surrogates import Mimics, mimic, take_surrogate
from emendo.methods.cart.tree import BY_LEVEL, BY_SUM, LOW_LEFT, LOW_RIGHT, Node, Split


def extract(
    subtrees: Subtrees, penalty: float, learning: Learning, sample: CaseTable, surrogates: int
) -> tuple[list[Node], Floats]:
    """Return the subtree's nodes in preorder, and the importance of each column of the features.

    A covariate's importance sums the gain of its splits and, where it is a surrogate, the gain of
    the node's split times its association with it.
    """
    reader = _Reader(subtrees, learning, sample, surrogates)
    nodes, waiting = [], [0]
    while waiting:
        node = waiting.pop()
        if subtrees.limits[node] > penalty:
            nodes.append(reader.read(node))
            waiting += [subtrees.grown.lefts[node] + 1, subtrees.grown.lefts[node]]
        else:
            nodes.append(Node())
    return nodes, reader.importance


class _Reader:
    """Growth keeps only which records went which way, so a split is read back from those."""

    def __init__(
        self, subtrees: Subtrees, learning: Learning, sample: CaseTable, surrogates: int
    ) -> None:
        self.grown, self.learning, self.sample = subtrees.grown, learning, sample
        self.surrogates = surrogates
        self.mimics = Mimics.blank(sample)
        self.sides = np.zeros(len(sample.classes), np.int64)
        self.importance = np.zeros(learning.width)

    def read(self, node: int) -> Node:
        order, starts, stops = self.grown.nodes
        rows, left = order[starts[node] : stops[node]], self.grown.lefts[node]
        self.sides[rows] = RIGHT
        self.sides[order[starts[left] : stops[left]]] = LEFT
        covariate, gain = int(self.grown.columns[node]), float(self.grown.gains[node])
        if covariate == len(self.learning.bands):
            rows = rows[self.sample.counts[rows] > 0]
            rows, own = self._read_sum(self.grown.sums[node], rows, gain)
            mimic(self.sample, rows, self.sides, self.mimics)
        else:
            rows = rows[self.sample.bins[:, covariate][rows] != MISSING]
            mimic(self.sample, rows, self.sides, self.mimics)
            own = self._read_mimic(covariate, gain)
        self.mimics.associations[covariate] = 0
        splits, associations = [own], self.mimics.associations.copy()
        while len(splits) <= self.surrogates:
            if (covariate := take_surrogate(self.mimics.associations)) < 0:
                break
            splits.append(self._read_mimic(covariate, gain * associations[covariate]))
        lefts, rights = self.mimics.records
        return Node(tuple(splits), lefts / (lefts + rights))

    def _read_mimic(self, covariate: int, credit: float) -> Split:
        bands = self.learning.bands[covariate]
        column = int(self.learning.covariates.columns[covariate])
        self.importance[column] += credit
        first = self.mimics.histogram.offsets[covariate]
        directions = self.mimics.directions[first : first + len(bands)]
        if not self.sample.ordered[covariate]:
            return Split(BY_LEVEL, column, terms=tuple(directions.tolist()))
        low, high = self.mimics.neighbours[covariate]
        kind = LOW_LEFT if directions[0] == LEFT else LOW_RIGHT
        return Split(kind, column, _between(bands.highs[low], bands.lows[high]))

    def _read_sum(self, coefficients: Floats, rows: Ints, gain: float) -> tuple[Ints, Split]:
        assert self.learning.numbers is not None
        values = combine(self.learning.numbers[rows], coefficients)
        rows, values = rows[~np.isnan(values)], values[~np.isnan(values)]
        goes_left = self.sides[rows] == LEFT
        covariates, terms = self.learning.covariates, np.zeros(self.learning.width)
        terms[covariates.columns[covariates.levels == 0]] = coefficients
        self.importance[terms != 0] += gain / np.count_nonzero(terms)
        cut = _between(values[goes_left].max(), values[~goes_left].min())
        return rows, Split(BY_SUM, cut=cut, terms=tuple(terms.tolist()))


def _between(low: float, high: float) -> float:
    """Return a cut that `low` is below and `high` is not, even if no number lies between them."""
    middle = low / 2 + high / 2
    return float(middle if middle > low else high)
