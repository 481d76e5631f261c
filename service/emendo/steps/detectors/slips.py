"""Find the slips that the automatic editor misses, from the joint model's predictions."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from emendo.methods.arrays import Bools, Floats, Marks
from emendo.methods.compiled import kernel
from emendo.methods.joint import judging
from emendo.methods.joint.fitting import fit_joint
from emendo.methods.joint.forest import Size
from emendo.methods.joint.judge_fitting import fit_judge
from emendo.methods.joint.judging import Judge, judged, record_keys, without_repeats
from emendo.steps.findings import Findings, Verdict
from emendo.steps.imputers.joint import items_of
from emendo.steps.interface import Block, FitContext

LEAST_ANSWERS = 50  # other than zero
# One more flag raises R1 (1 - R2) if it is right half as often as those so far. The guard asks for
# more before it lets a value be replaced.
THRESHOLD = 1 / 3
# The guard does not hold dates, so one is flagged only if it is sure enough to be replaced.
_THRESHOLD_FOR_DATES = 0.9
_MOST_RECORDS = 10_000
# Every answer of every record is predicted, so these forests set the time of an edit.
_FORESTS = Size(trees=24, parts=75)
# The editor's odds count to this power. At this probability they say nothing either way.
_EDITORS_SAY, _NEUTRAL = 0.3, 0.1
_LEAST_HEARD = 0.001


@dataclass(frozen=True)
class SlipFinder:
    judge: Judge
    checked: Bools  # by target
    levels: Floats  # each target's count of levels; 0 for a number

    @classmethod
    def fit(cls, context: FitContext, block: Block, found: Findings, wanted: Bools) -> Self | None:
        """Fit after the editor has `found` its errors. None if no `wanted` target has enough."""
        levels = np.array([len(target.levels) for target in context.targets], np.float64)
        known = _known(block, levels) & ~found.flagged
        enough = (known & ((block.targets != 0) | (levels > 0))).sum(axis=0) >= LEAST_ANSWERS
        if not (wanted & enough).any():
            return None
        rows = np.argsort(block.keys, kind="stable")[:_MOST_RECORDS]
        block, known, verdict = block.take(rows), known[rows], found.verdict[rows]
        keys, kept = without_repeats(record_keys(block.targets)), _kept(block, known)
        items, skipped = items_of(context, (*context.targets, *context.covariates), block, kept)
        given = (block.weights, keys, context.seed, skipped, _FORESTS)
        model = fit_joint(items, kept, len(levels), *given).model
        # A wrong unit is one error of a whole record, and does not tell how often answers slip.
        used = (verdict != Verdict.UNCHECKED.value) & (verdict != Verdict.WRONG_UNIT.value)
        dates = np.array([target.type.is_date for target in context.targets])
        used = (used | dates) & _known(block, levels) & enough
        checked = wanted & enough & (model.counts >= 1) & (used.any(axis=0) | (levels > 0))
        # A slip that a clerk corrected counts as it was typed. Several in a record may be a unit.
        typed = context.overruled_in(block)
        slipped = ~np.isnan(typed)
        slipped &= slipped.sum(axis=1, keepdims=True) == 1
        answers = np.where(slipped, typed, block.targets)
        return cls(fit_judge(model, answers, kept, keys, used, dates), checked, levels)

    def add_to(self, found: Findings, block: Block) -> None:
        """Judge what the editor accepted, the dates and the codes. Its flags all stand."""
        kept, evidence = np.hstack([block.targets, block.covariates]), np.empty(found.score.shape)
        given = (self.checked, self.levels, self._dates, block.trusted)
        _choose(found.verdict, found.probability, *given, kept, evidence)
        cells = judged(self.judge, kept, record_keys(block.targets), evidence)
        chances = cells[:, :, judging.PROBABILITY]
        raised = (evidence > 0) & ~(chances <= found.probability)
        found.probability[raised] = found.score[raised] = chances[raised]
        found.weight[raised] = np.fmin(found.weight, 1 - chances)[raised]
        if (flagged := chances > self._thresholds).any():
            self._flag(found, flagged, cells[flagged])

    @cached_property
    def _dates(self) -> Bools:
        dates = self.judge.shapes.dates
        return dates if len(dates) else np.zeros_like(self.checked)

    @cached_property
    def _thresholds(self) -> Floats:
        return np.where(self._dates, _THRESHOLD_FOR_DATES, THRESHOLD)

    def _flag(self, found: Findings, flagged: Bools, cells: Floats) -> None:
        meant = cells[:, judging.MEANT]
        verdicts = np.where(np.isnan(meant), Verdict.OUTLIER.value, Verdict.SLIPPED_DIGIT.value)
        verdicts[self.levels[np.nonzero(flagged)[1]] > 0] = Verdict.UNLIKELY_CODE.value
        found.verdict[flagged], found.correction[flagged] = verdicts, meant
        found.expected[flagged] = cells[:, judging.EXPECTED]
        found.low[flagged], found.high[flagged] = cells[:, judging.LOW], cells[:, judging.HIGH]

    def describe(self, context: FitContext) -> dict[str, Any]:
        rates = zip(context.names, self.judge.rates.tolist(), self.checked, strict=True)
        return {
            name: {"slips": slips, "exceptions": exceptions}
            for name, (slips, exceptions), checked in rates
            if checked
        }


def _known(block: Block, levels: Floats) -> Bools:
    listed = (block.targets >= 0) & (block.targets < levels)
    return np.where(levels > 0, listed, ~np.isnan(block.targets))


def _kept(block: Block, known: Bools) -> Floats:
    return np.ascontiguousarray(
        np.hstack([np.where(known, block.targets, np.nan), block.covariates])
    )


@kernel
def _choose(
    verdict: Marks,
    probability: Floats,
    checked: Bools,
    levels: Floats,
    dates: Bools,
    trusted: Bools,
    kept: Floats,
    evidence: Floats,
) -> None:
    """Blank in `kept` what may not predict, and give each answer to judge the editor's evidence."""
    for i in range(len(verdict)):
        for j in range(len(levels)):
            value, evidence[i, j] = kept[i, j], 0.0
            known = 0 <= value < levels[j] if levels[j] else not math.isnan(value)
            if not known or verdict[i, j] >= Verdict.OUTLIER.value:
                kept[i, j] = math.nan
            elif trusted[i, j] or not checked[j]:
                continue
            elif levels[j] or dates[j]:
                evidence[i, j], verdict[i, j] = 1.0, Verdict.ORDINARY.value
            elif verdict[i, j] != Verdict.UNCHECKED.value and value != 0:
                chance = min(max(probability[i, j], _LEAST_HEARD), 0.5)
                odds = chance / (1 - chance) * (1 - _NEUTRAL) / _NEUTRAL
                evidence[i, j] = odds**_EDITORS_SAY
