"""Judge whether a reported code is very unlikely for such a record."""

import numpy as np

from emendo.methods.arrays import Floats, Ints
from emendo.methods.cart.splitting import LEFT, UNDECIDED
from emendo.methods.cart.tree import Tree, depths_of, side_of
from emendo.methods.routines import routine

# A code rarer than this among all respondents has its probabilities scaled up to match, so that
# being rare everywhere is never suspicious.
COMMON_SHARE = 0.05
# A node departs from its parent's share of a code once it is expected to hold this many cases.
_PRIOR_CASES = 2.0


def plausibilities(
    parents: Ints, leaves: Ints, codes: Ints, weights: Floats, levels: int
) -> Floats:
    """Return, nodes by levels, each code's probability, scaled up if it is rare everywhere.

    A node's share is its parent's times (observed + k) / (expected + k), the mean under a gamma
    prior. A small leaf that lacks a code therefore says little against it.
    """
    counts = np.zeros((len(parents), levels))
    if len(codes):
        np.add.at(counts.reshape(-1), leaves * levels + codes, weights / weights.mean())
    depths = depths_of(parents)
    generations = [np.flatnonzero(depths == depth) for depth in range(1, depths.max() + 1)]
    for nodes in reversed(generations):
        np.add.at(counts, parents[nodes], counts[nodes])
    shares = np.empty_like(counts)
    shares[0] = (counts[0] + 0.5) / (counts[0] + 0.5).sum()
    for nodes in generations:
        prior, sizes = shares[parents[nodes]], counts[nodes].sum(axis=1, keepdims=True)
        share = prior * (counts[nodes] + _PRIOR_CASES) / (prior * sizes + _PRIOR_CASES)
        shares[nodes] = share / share.sum(axis=1, keepdims=True)
    return np.asarray(np.minimum(shares * np.maximum(COMMON_SHARE / shares[0], 1), 1))


@routine
def plausibility(tree: Tree, table: Floats, record: Floats, code: int) -> tuple[float, bool]:
    """Return a code's entry of `plausibilities`, and whether a covariate was lacking.

    Where a split cannot decide, both branches count by their shares. A surrogate's guess could
    make a true answer look wrong. The walk needs no stack, since each node knows its parent.
    """
    node, came_from, share, total, forks, lacking = 0, -1, 1.0, 0.0, 0, False
    while True:
        following = tree.parents[node]
        if tree.rights[node] < 0:
            total += share * table[node, code]
        else:
            side = side_of(tree.splits, tree.first_splits[node], record)
            left_share = tree.left_shares[node]
            if side != UNDECIDED:
                if came_from < node:
                    following = node + 1 if side == LEFT else tree.rights[node]
            elif came_from < node:
                following, share, forks, lacking = node + 1, share * left_share, forks + 1, True
            elif came_from == node + 1:
                following, share = tree.rights[node], share / left_share * (1 - left_share)
                forks -= 1
            else:
                share /= 1 - left_share
        if following < node and forks == 0:
            return total, lacking
        node, came_from = following, node
