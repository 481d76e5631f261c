"""The method of a step of mixed types. Its imputations are the joint model's.

The automatic editor judges the numbers, and a classification tree queries the categories.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy.stats import rankdata

from emendo.methods.arrays import Bools, Floats, Ints
from emendo.steps.detectors.automatic import AutomaticEditor
from emendo.steps.detectors.classification_tree import ClassificationTree
from emendo.steps.findings import Findings
from emendo.steps.interface import Block, Detector, FitContext

# A category sets numbers apart if it explains this share of the variance of one's ranks.
_MOST_CLASSIFIERS, _LEAST_EXPLAINED = 4, 0.1
_MOST_COMPARED = 5000


@dataclass(frozen=True)
class Part:
    """Some of the step's targets, with others among their covariates."""

    targets: Ints
    classifiers: Ints

    def context(self, whole: FitContext) -> FitContext:
        return replace(
            whole,
            targets=tuple(whole.targets[j] for j in self.targets),
            covariates=(*whole.covariates, *(whole.targets[j] for j in self.classifiers)),
            has_previous=tuple(whole.has_previous[j] for j in self.targets),
            positions=whole.positions[self.targets],
        )

    def block(self, whole: Block) -> Block:
        covariates = np.hstack([whole.covariates, whole.targets.take(self.classifiers, axis=1)])
        by_target = {name: getattr(whole, name).take(self.targets, axis=1) for name in _BY_TARGET}
        return whole._replace(covariates=np.ascontiguousarray(covariates), **by_target)


_BY_TARGET = ("targets", "previous", "previous_reported", "previous_trusted", "trusted", "passing")


@dataclass(frozen=True)
class Joint(Detector):
    default_imputation = "draw"
    step_options = frozenset({"covariates"})
    extremes_are_tails = True
    means_need_check = False

    numbers: Part
    categories: Part
    editor: AutomaticEditor | None
    tree: ClassificationTree | None

    @classmethod
    def fit(cls, context: FitContext, block: Block) -> Self:
        is_number = np.array([target.type.is_quantity for target in context.targets])
        numbers = Part(np.flatnonzero(is_number), _classifiers(context, block, is_number))
        categories = Part(np.flatnonzero(~is_number), np.zeros(0, np.int64))
        editor = tree = None
        if is_number.any():
            editor = AutomaticEditor.fit(numbers.context(context), numbers.block(block))
        if not is_number.all():
            # The tree's notices are about how it would impute, which it does not do here.
            quiet = replace(categories.context(context), notify=lambda _: None)
            tree = ClassificationTree.fit(quiet, categories.block(block))
        return cls(numbers, categories, editor, tree)

    @property
    def _parts(self) -> list[tuple[Part, Detector]]:
        pairs = ((self.numbers, self.editor), (self.categories, self.tree))
        return [(part, detector) for part, detector in pairs if detector is not None]

    @property
    def has_fit(self) -> Bools:
        has_fit = np.zeros(len(self.numbers.targets) + len(self.categories.targets), np.bool_)
        for part, detector in self._parts:
            has_fit[part.targets] = detector.has_fit
        return has_fit

    def detect(self, block: Block) -> Findings:
        found = Findings.blank(*block.targets.shape)
        for part, detector in self._parts:
            judged = detector.detect(part.block(block))
            arrays: Iterable[tuple[Any, Any]] = zip(found, judged, strict=True)
            for whole, own in arrays:
                whole[:, part.targets] = own
        return found

    def predict(self, block: Block) -> Floats:
        expected = np.full(block.targets.shape, np.nan)
        if self.editor is not None:
            expected[:, self.numbers.targets] = self.editor.predict(self.numbers.block(block))
        return expected

    def describe(self, context: FitContext) -> dict[str, Any]:
        return {
            "numbers" if part is self.numbers else "categories": own.describe(part.context(context))
            for part, own in self._parts
        }


def _classifiers(context: FitContext, block: Block, is_number: Bools) -> Ints:
    """Choose the categories without which a whole group's amounts might look wrong."""
    values = block.targets[np.argsort(block.keys, kind="stable")[:_MOST_COMPARED]]
    categories = np.flatnonzero(~is_number)
    if not is_number.any() or not len(values):
        return categories[:0]
    ranks = rankdata(values[:, is_number], axis=0, nan_policy="omit")
    explained = np.array([_explained(values[:, j], ranks) for j in categories])
    given = sum(covariate.type.has_levels for covariate in context.covariates)
    best = np.argsort(-explained, kind="stable")[: max(_MOST_CLASSIFIERS - given, 0)]
    return np.sort(categories[best[explained[best] >= _LEAST_EXPLAINED]])


def _explained(codes: Floats, ranks: Floats) -> float:
    """Return the largest share of a column's variance between codes, less what chance explains."""
    ranks, levels = ranks[codes >= 0], codes[codes >= 0].astype(np.int64)
    known, ranks = ~np.isnan(ranks), np.nan_to_num(ranks)
    records = np.maximum(known.sum(axis=0), 1)
    centred = known * (ranks - ranks.sum(axis=0) / records)
    sums, counts = np.zeros((2, levels.max(initial=0) + 1, ranks.shape[1]))
    np.add.at(sums, levels, centred)
    np.add.at(counts, levels, known)
    between = (sums**2 / np.maximum(counts, 1)).sum(axis=0) / np.maximum(
        (centred**2).sum(axis=0), 1
    )
    return float((between - 3 * (counts > 0).sum(axis=0) / records).max())
