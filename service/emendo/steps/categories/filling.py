"""What every imputer of categories does around its own choice of a class."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from emendo.methods.arrays import Bools, Floats, Ints, Marks
from emendo.methods.cart.binning import MISSING
from emendo.methods.cart.pools import Pool
from emendo.methods.draws import salt, uniforms
from emendo.steps.categories.nodes import CategoryDetector, GapGroup
from emendo.steps.categories.tree_plan import Several
from emendo.steps.findings import Note
from emendo.steps.interface import Block, Detector, Draw, Filled, FitContext, Imputer


class Chosen(NamedTuple):
    classes: Ints  # `MISSING` where there is none
    widened: Marks  # 1 where the record's own node had no donor
    donors: Ints  # rows of the fit, or -1

    @classmethod
    def without_donors(cls, classes: Ints, widened: Marks) -> "Chosen":
        return cls(classes, widened, np.full(len(classes), -1))

    def otherwise(self, other: "Chosen") -> "Chosen":
        """Take another choice where this one has none."""
        found = self.classes != MISSING
        pairs: Iterable[tuple[Any, Any]] = zip(self, other, strict=True)
        return Chosen._make(np.where(found, own, spare) for own, spare in pairs)


@dataclass(frozen=True)
class PoolImputer(Imputer):
    pools: tuple[Pool, ...]  # for each of the detector's trees, of the clean codes
    stream: int  # keeps the draws of different `by` classes apart

    @classmethod
    def fit(cls, context: FitContext, block: Block, clean: Bools, detector: Detector) -> Self:
        sorter = as_category_detector(detector)
        features = sorter.columns.read_for_fit(block, clean)
        return cls(sorter.fit_pools(features, block.weights), salt(context.by))

    def fill(
        self, block: Block, wanted: Bools, detector: Detector, choose: Callable[[GapGroup], Chosen]
    ) -> Filled:
        sorter = as_category_detector(detector)
        filled, features = Filled.blank(*wanted.shape), sorter.columns.read(block)
        for group in self._gap_groups(sorter, features, wanted, filled):
            chosen = choose(group)
            found = np.flatnonzero(chosen.classes != MISSING)
            rows, targets = group.rows[found, None], np.flatnonzero(group.fills)
            codes = self.pools[group.tree].codes[chosen.classes[found, None], targets]
            filled.values[rows, targets] = codes
            features[rows, sorter.columns.first_target + targets] = codes
            notes = group.notes | chosen.widened * np.uint8(Note.POOLED_CLASS)
            filled.notes[rows, targets] = notes[found, None]
            filled.donors[rows, targets] = chosen.donors[found, None]
        return filled

    def relates_targets(self, detector: Detector) -> bool:
        plan = as_category_detector(detector).plan
        return plan.conditioned or plan.several in (Several.IN_ORDER, Several.EXTENDED)

    def _gap_groups(
        self, sorter: CategoryDetector, features: Floats, wanted: Bools, filled: Filled
    ) -> Iterator[GapGroup]:
        """Follow the plan. Where no respondent has all the targets, then impute each separately."""
        yield from sorter.gap_groups(self.pools, features, wanted)
        left = wanted & np.isnan(filled.values)
        for target in np.flatnonzero(left.any(axis=0)).tolist():
            tree, alone = sorter.plan.tree_of(target), np.arange(left.shape[1]) == target
            rows = np.flatnonzero(left[:, target])
            yield from sorter.stage(self.pools[tree], features, rows, tree, alone)


def as_category_detector(detector: Detector) -> CategoryDetector:
    assert isinstance(detector, CategoryDetector), (
        "the registry pairs these imputers with such detectors"
    )
    return detector


def own_draws(block: Block, group: GapGroup, draw: Draw) -> Floats:
    return uniforms(block.keys[group.rows], draw.purpose(int(group.fills.argmax())))
