"""Allot each leaf's shares exactly over a file's gaps. One record alone gets a random draw."""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from emendo.methods.arrays import Bools, Ints, Keys
from emendo.methods.cart.allotting import spaced_draws
from emendo.methods.draws import salt, uniforms
from emendo.steps.categories.filling import as_category_detector
from emendo.steps.imputers.probability import Probability
from emendo.steps.interface import Block, Detector, Draw, Filled, Filler, Tally


@dataclass(frozen=True)
class Frequency(Probability):
    depends_on_file = True
    variance_formula = "frequency"

    def tally(self) -> Tally:
        return _ExactShares(self)

    def groups(self, block: Block, wanted: Bools, detector: Detector) -> Keys:
        """Hash what decides each gap's distribution: its node, and the classes that it allows.

        Targets that are filled together have their hash under the first of them; the rest is 0.
        """
        sorter, groups = as_category_detector(detector), np.zeros(wanted.shape, np.uint64)
        for group in sorter.gap_groups(self.pools, sorter.columns.read(block), wanted):
            stage = salt(self.stream, group.tree, group.fills.tolist())
            of_classes = _hashes(np.arange(group.allowed.shape[1]), stage + 1)
            hashes = _hashes(group.nodes, stage) + (group.allowed * of_classes).sum(axis=1)
            groups[group.rows, group.fills.argmax()] = hashes | np.uint64(1)
        return groups


def _hashes(numbers: Ints, purpose: int) -> Keys:
    return (uniforms(numbers.astype(np.uint64), purpose) * 2.0**63).astype(np.uint64)


@dataclass
class _ExactShares(Tally, Filler):
    """Counts the gaps of each group in one pass, and spaces their draws evenly in the next."""

    imputer: Frequency
    sizes: Counter[int] = field(default_factory=Counter)
    filled: Counter[int] = field(default_factory=Counter)

    def add(self, block: Block, wanted: Bools, detector: Detector) -> None:
        groups = self.imputer.groups(block, wanted, detector)
        self.sizes.update(groups[groups > 0].tolist())

    def filler(self) -> Filler:
        return _ExactShares(self.imputer, self.sizes)

    def impute(self, block: Block, wanted: Bools, detector: Detector, draw: Draw) -> Filled:
        if draw.imputation:
            # Exact shares would hide the recipients' own variation from Rubin's rules.
            return self.imputer.impute(block, wanted, detector, draw)
        groups = self.imputer.groups(block, wanted, detector)
        keys = groups[groups > 0]
        places, sizes = np.zeros((2, len(keys)), np.int64)
        for i, key in enumerate(keys.tolist()):
            places[i], sizes[i] = self.filled[key], max(self.sizes[key], self.filled[key] + 1)
            self.filled[key] += 1
        targets = range(wanted.shape[1])
        draws = np.stack([uniforms(block.keys, draw.purpose(t)) for t in targets], axis=1)
        draws[groups > 0] = spaced_draws(keys, places, sizes, draw.purpose())
        return self.imputer.invert(
            block, wanted, detector, draw, lambda group: draws[group.rows, group.fills.argmax()]
        )
