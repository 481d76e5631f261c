"""The method of a step of mixed types. Its imputations are the joint model's.

The automatic editor judges the numbers first. The joint model then looks for slips among those that
it accepted and among the dates, and queries the codes.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy.stats import rankdata

from emendo.methods.arrays import Bools, Floats, Ints
from emendo.records.variables import UNSEEN
from emendo.steps.detectors.automatic import AutomaticEditor
from emendo.steps.detectors.slips import LEAST_ANSWERS, SlipFinder
from emendo.steps.findings import Findings, Note
from emendo.steps.interface import Block, Detector, FitContext

# A category sets numbers apart if it explains this share of the variance of one's ranks.
_MOST_CLASSIFIERS, _LEAST_EXPLAINED = 4, 0.1
_MOST_COMPARED = 5000


@dataclass(frozen=True)
class Part:
    """The step's numbers, with some of its categories among their covariates."""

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
    score_is_probability = True

    numbers: Part
    fitted: Bools
    editor: AutomaticEditor | None
    slips: SlipFinder | None

    @classmethod
    def fit(cls, context: FitContext, block: Block) -> Self:
        is_number = np.array([target.type.is_summable for target in context.targets])
        is_code = np.array([target.type.has_levels for target in context.targets])
        numbers = Part(np.flatnonzero(is_number), _classifiers(context, block, is_number, is_code))
        answers = (~np.isnan(block.targets)).sum(axis=0)
        # In a class, a category with too few answers to judge by is left to a wider one.
        fitted, editor = answers >= (LEAST_ANSWERS if context.by else 1), None
        # A sum or last period's answer says more than the joint model, and the editor weighs those.
        wanted = is_code | ~(is_number & np.array(context.has_previous))
        if is_number.any():
            editor = AutomaticEditor.fit(numbers.context(context), numbers.block(block))
            fitted[numbers.targets] = editor.has_fit
            if editor.model is not None:
                terms = editor.model.balances.columns
                wanted[numbers.targets[terms[terms >= 0]]] = False
        alone = cls(numbers, fitted, editor, None)
        return replace(alone, slips=SlipFinder.fit(context, block, alone.detect(block), wanted))

    @property
    def has_fit(self) -> Bools:
        return self.fitted

    def detect(self, block: Block) -> Findings:
        numbers = self.editor.detect(self.numbers.block(block)) if self.editor else None
        return self._with_slips(numbers, block)

    def detecting(self, block: Block) -> Callable[[], Findings]:
        if self.editor is None or self.editor.panel is not None:
            return super().detecting(block)
        part = self.numbers.block(block)
        judge = self.editor.detecting(part)

        def detect() -> Findings:
            pairs: Iterable[tuple[Any, Any]] = zip(part, self.numbers.block(block), strict=True)
            for own, refilled in pairs:
                if own is not refilled:
                    own[:] = refilled
            return self._with_slips(judge(), block)

        return detect

    def _with_slips(self, numbers: Findings | None, block: Block) -> Findings:
        found = Findings.blank(*block.targets.shape)
        arrays: Iterable[tuple[Any, Any]] = zip(found, numbers or (), strict=False)
        for whole, own in arrays:
            whole[:, self.numbers.targets] = own
        if len(self.numbers.classifiers) and found.notes.any():
            # A gap in a target is no lack of a covariate, though the editor takes it as one.
            gap = ~(block.targets[:, self.numbers.classifiers] >= 0).all(axis=1)
            lacking = (np.isnan(block.covariates) | (block.covariates == UNSEEN)).any(axis=1)
            found.notes[gap & ~lacking] &= ~np.uint8(Note.MISSING_COVARIATE)
        if self.slips is not None:
            self.slips.add_to(found, block)
        return found

    def predict(self, block: Block) -> Floats:
        expected = np.full(block.targets.shape, np.nan)
        if self.editor is not None:
            expected[:, self.numbers.targets] = self.editor.predict(self.numbers.block(block))
        return expected

    def describe(self, context: FitContext) -> dict[str, Any]:
        return {
            "numbers": self.editor.describe(self.numbers.context(context)) if self.editor else {},
            "rates": self.slips.describe(context) if self.slips else {},
        }


def _classifiers(context: FitContext, block: Block, is_number: Bools, is_code: Bools) -> Ints:
    """Choose the categories without which a whole group's amounts might look wrong."""
    values = block.targets[np.argsort(block.keys, kind="stable")[:_MOST_COMPARED]]
    categories = np.flatnonzero(is_code)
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
