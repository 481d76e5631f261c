"""What every imputer of categories does around its own choice of a class."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from emendo.methods.arrays import Bools, Floats, Ints, Marks
from emendo.methods.cart.binning import MISSING
from emendo.methods.cart.pools import Pool
from emendo.methods.draws import salt, uniforms
from emendo.steps.categories.nodes import Batch, Classing
from emendo.steps.findings import Note
from emendo.steps.interface import Block, Detector, Draw, Filled, Imputer, Setting


class Chosen(NamedTuple):
    classes: Ints  # `MISSING` where there is none
    widened: Marks  # 1 where the record's own node could not serve
    donors: Ints  # rows of the fit, or -1

    @classmethod
    def without_donors(cls, classes: Ints, widened: Marks) -> "Chosen":
        return cls(classes, widened, np.full(len(classes), -1))

    def otherwise(self, other: "Chosen") -> "Chosen":
        """Take another choice where this one has none."""
        found = self.classes != MISSING
        return Chosen(
            np.where(found, self.classes, other.classes),
            np.where(found, self.widened, other.widened),
            np.where(found, self.donors, other.donors),
        )


@dataclass(frozen=True)
class PoolImputer(Imputer):
    pools: tuple[Pool, ...]  # for each of the detector's trees, of the clean codes
    stream: int  # keeps the draws of different `by` classes apart

    @classmethod
    def fit(cls, setting: Setting, block: Block, clean: Bools, detector: Detector) -> Self:
        classing = as_classing(detector)
        features = classing.columns.read_for_fit(block, clean)
        return cls(classing.fit_pools(features, block.weights), salt(setting.by))

    def fill(
        self, block: Block, wanted: Bools, detector: Detector, choose: Callable[[Batch], Chosen]
    ) -> Filled:
        classing = as_classing(detector)
        filled, features = Filled.blank(*wanted.shape), classing.columns.read(block)
        for batch in self._batches(classing, features, wanted, filled):
            chosen = choose(batch)
            found = np.flatnonzero(chosen.classes != MISSING)
            rows, targets = batch.rows[found, None], np.flatnonzero(batch.fills)
            codes = self.pools[batch.tree].codes[chosen.classes[found, None], targets]
            filled.values[rows, targets] = codes
            features[rows, classing.columns.first_target + targets] = codes
            notes = batch.notes | chosen.widened * np.uint8(Note.POOLED_CLASS)
            filled.notes[rows, targets] = notes[found, None]
            filled.donors[rows, targets] = chosen.donors[found, None]
        return filled

    def _batches(
        self, classing: Classing, features: Floats, wanted: Bools, filled: Filled
    ) -> Iterator[Batch]:
        """After the plan's stages, take one by one the targets that no respondent has together."""
        yield from classing.batches(self.pools, features, wanted)
        left = wanted & np.isnan(filled.values)
        for target in np.flatnonzero(left.any(axis=0)).tolist():
            tree, alone = classing.plan.tree_of(target), np.arange(left.shape[1]) == target
            rows = np.flatnonzero(left[:, target])
            yield from classing.stage(self.pools[tree], features, rows, tree, alone)


def as_classing(detector: Detector) -> Classing:
    assert isinstance(detector, Classing), "the registry pairs these imputers with such detectors"
    return detector


def own_draws(block: Block, batch: Batch, draw: Draw) -> Floats:
    return uniforms(block.keys[batch.rows], draw.purpose(int(batch.fills.argmax())))
