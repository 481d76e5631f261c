"""Extremely randomised trees (Geurts, Ernst and Wehenkel, 2006), as flat arrays.

A node tries one random cut of each column, and keeps the best. A leaf holds (slot, value) entries:
the means of a number's columns, or the shares of the levels that occur in it. A record's key keeps
it out of one tree in every three, so those trees judge it out of fold, at the fit and later.
"""

from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from emendo.methods.arrays import Count, Floats, Ints, Keys
from emendo.methods.draws import mix, uniform
from emendo.methods.routines import lean_kernel, routine

Singles: TypeAlias = NDArray[np.float32]
Shorts: TypeAlias = NDArray[np.uint16]

FOLDS = 3
MOST_SLOTS = 65_535
LEAST_IN_LEAF = 4


class Size(NamedTuple):
    """How large an item's forest is. Leaves grow with the file, which bounds a model's size."""

    trees: int = 48  # a multiple of twice `FOLDS`, since a number has two kinds of tree
    parts: int = 150  # a leaf holds at least about one such part of its tree's records


FULL_SIZE = Size()


class Forest(NamedTuple):
    """Links count from the beginning of their own tree, so they fit 16 bits."""

    starts: Ints  # trees x 2: each tree's first node and first entry
    columns: NDArray[np.int16]  # the column that a node cuts; in a leaf, minus its count of entries
    links: Shorts  # a node's left child, which its right child follows; a leaf's first entry
    cuts: Singles
    slots: Shorts
    values: Singles


def _blank(trees: int, nodes: int, entries: int) -> Forest:
    return Forest(
        np.zeros((trees, 2), np.int64),
        np.zeros(nodes, np.int16),
        np.zeros(nodes, np.uint16),
        np.zeros(nodes, np.float32),
        np.zeros(entries, np.uint16),
        np.zeros(entries, np.float32),
    )


EMPTY = _blank(0, 0, 0)


def grow(
    features: Floats,
    targets: Floats,
    entries: tuple[Ints, Floats],
    weights: Floats,
    keys: Keys,
    trees: range,
    sample: int,
    seed: int,
    parts: int = FULL_SIZE.parts,
) -> Forest:
    """Grow trees that separate the `targets`, each on about `sample` records at most.

    `entries` are each record's slots and values, whose weighted means a leaf keeps.
    """
    count = len(features)
    sample = min(count, sample * FOLDS // (FOLDS - 1))
    least = max(LEAST_IN_LEAF, round(sample * (1 - 1 / FOLDS) / parts) - 2)
    # Rows are padded with zeros, to the length of the processor's vectors.
    padded = np.zeros((count, -(-features.shape[1] // 8) * 8), np.float32)
    padded[:, : features.shape[1]] = features
    given = (padded, targets.astype(np.float32), (weights / weights.mean()).astype(np.float32))
    slots, values = entries
    work = np.empty((targets.shape[1] + 5, padded.shape[1]), np.float32), np.empty(targets.shape[1])
    grown = []
    for tree in trees:
        rows = (np.arange(sample) + tree // FOLDS * sample) % count
        # A tiny file can leave a tree too few records. It then takes them all.
        kept = rows.copy()
        kept = kept[: _in_tree(keys, kept, tree)]
        rows = kept if len(kept) >= LEAST_IN_LEAF else rows
        most_nodes, most_entries = 2 * len(rows) // least + 1, len(rows) * slots.shape[1]
        room, spans = _blank(1, most_nodes, most_entries), np.empty((most_nodes, 2), np.int64)
        nodes = _split(*given, rows, least, np.uint64(seed + tree), room, spans, *work)
        used = _fill_leaves(slots, values, weights, rows, spans[:nodes], room)
        shape = room.columns[:nodes], room.links[:nodes], room.cuts[:nodes]
        grown.append(Forest(room.starts, *shape, room.slots[:used], room.values[:used]))
    return joined(grown)


def joined(forests: Sequence[Forest]) -> Forest:
    sizes = np.cumsum([(0, 0), *((len(f.cuts), len(f.values)) for f in forests)], axis=0)
    moved = [f._replace(starts=f.starts + size) for f, size in zip(forests, sizes, strict=False)]
    return Forest._make(np.concatenate(arrays) for arrays in zip(*moved, strict=True))


@routine
def _left_out(key: np.uint64, tree: Count) -> bool:
    fold = mix(key ^ mix(np.uint64(tree // FOLDS))) % np.uint64(FOLDS)
    return bool(np.int64(fold) == tree % FOLDS)


@lean_kernel
def _in_tree(keys: Keys, rows: Ints, tree: Count) -> int:
    """Move the rows that the tree may learn from to the front, and count them."""
    count = 0
    for i in rows:
        if not _left_out(keys[i], tree):
            rows[count] = i
            count += 1
    return count


@lean_kernel
def _split(
    features: Singles,
    targets: Singles,
    weights: Singles,
    rows: Ints,
    least: Count,
    seed: np.uint64,
    tree: Forest,
    spans: Ints,
    work: Singles,
    totals: Floats,
) -> int:
    """Grow one tree. Sort `rows` by leaf, note each node's span of them, and count the nodes."""
    size, outputs = features.shape[1], targets.shape[1]
    cuts, high, counts, left, chosen = work[0], work[1], work[2], work[3], work[4]
    sums = work[5:]
    spans[0, 0], spans[0, 1] = 0, len(rows)
    nodes, nothing, one = 1, np.float32(0), np.float32(1)
    for node in range(len(spans)):
        if node == nodes:
            break
        start, stop = spans[node, 0], spans[node, 1]
        tree.columns[node] = -1
        if stop - start < 2 * least:
            continue
        for c in range(size):
            cuts[c] = high[c] = features[rows[start], c]
            counts[c] = left[c] = 0
        for r in range(start + 1, stop):
            i = np.uint64(rows[r])
            for c in range(size):
                x = features[i, c]
                cuts[c] = x if x < cuts[c] else cuts[c]
                high[c] = x if x > high[c] else high[c]
        for c in range(size):
            cuts[c] += (high[c] - cuts[c]) * uniform(seed, node * size + c)
        for o in range(outputs):
            totals[o] = 0
            for c in range(size):
                sums[o, c] = 0
        total = 0.0
        for r in range(start, stop):
            i = np.uint64(rows[r])
            weight = weights[i]
            total += weight
            for c in range(size):
                chosen[c] = one if features[i, c] <= cuts[c] else nothing
                counts[c] += chosen[c]
                left[c] += chosen[c] * weight
            for o in range(outputs):
                # Measured from one of the node's own, a pure node's sums are exactly zero.
                y = weight * (targets[i, o] - targets[rows[start], o])
                if y != 0:
                    totals[o] += y
                    for c in range(size):
                        sums[o, c] += chosen[c] * y
        best, best_gain = -1, 0.0
        for c in range(size):
            if least <= counts[c] <= stop - start - least and 0 < left[c] < total:
                gain = 0.0
                for o in range(outputs):
                    gain += (sums[o, c] - totals[o] * left[c] / total) ** 2
                gain /= left[c] * (total - left[c])
                if gain > best_gain:
                    best, best_gain = c, gain
        if best < 0:
            continue
        middle = start
        for r in range(start, stop):
            row = rows[r]
            rows[r], rows[middle] = rows[middle], row
            middle += features[row, best] <= cuts[best]
        tree.columns[node], tree.links[node], tree.cuts[node] = best, nodes, cuts[best]
        spans[nodes, 0], spans[nodes, 1] = start, middle
        spans[nodes + 1, 0], spans[nodes + 1, 1] = middle, stop
        nodes += 2
    return nodes


@lean_kernel
def _fill_leaves(
    slots: Ints, values: Floats, weights: Floats, rows: Ints, spans: Ints, tree: Forest
) -> int:
    used = 0
    for node in range(len(spans)):
        if tree.columns[node] >= 0:
            continue
        first, total = used, 0.0
        for r in range(spans[node, 0], spans[node, 1]):
            total += weights[rows[r]]
        for r in range(spans[node, 0], spans[node, 1]):
            i = rows[r]
            for k in range(slots.shape[1]):
                entry = first
                while entry < used and tree.slots[entry] != slots[i, k]:
                    entry += 1
                if entry == used:
                    tree.slots[entry], tree.values[entry] = slots[i, k], 0
                    used += 1
                tree.values[entry] += values[i, k] * weights[i] / total
        tree.columns[node], tree.links[node] = first - used, first
    return used


@routine
def walk(
    forest: Forest,
    first: Count,
    last: Count,
    features: Floats,
    key: np.uint64,
    out_of_fold: bool,
    sums: Floats,
) -> None:
    """Add to `sums` the mean of a record's leaves, in some trees or in those that left it out."""
    starts, columns, links, cuts, slots, values = forest
    share = (FOLDS if out_of_fold else 1) / max(last - first, 1)
    for tree in range(first, last):
        if out_of_fold and not _left_out(key, tree - first):
            continue
        root = node = np.uint64(starts[tree, 0])
        while columns[node] >= 0:
            right = np.float32(features[np.uint64(columns[node])]) > cuts[node]
            node = root + np.uint64(links[node]) + np.uint64(right)
        entry = starts[tree, 1] + links[node]
        for e in range(entry, entry - columns[node]):
            sums[slots[e]] += share * values[e]


def out_of_fold(forest: Forest, features: Floats, keys: Keys, slots: int) -> Floats:
    """Return each record's mean leaf, in the trees that left it out."""
    sums = np.zeros((len(features), slots))
    _walk_all(forest, features, keys, True, sums)
    return sums


@lean_kernel
def _walk_all(forest: Forest, features: Floats, keys: Keys, left_out: bool, sums: Floats) -> None:
    for i in range(len(features)):
        walk(forest, np.int64(0), len(forest.starts), features[i], keys[i], left_out, sums[i])
