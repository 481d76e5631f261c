"""The automatic editor: it needs no labels and no tuning, and says what was probably meant."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, Self

import numpy as np

from emendo.methods.arrays import Bools, Floats, Ints, Marks
from emendo.methods.automatic import model as m
from emendo.methods.automatic.abstention import LEAST_ANSWERS
from emendo.methods.automatic.conclusions import Policy
from emendo.methods.automatic.fitting import fit_model
from emendo.methods.automatic.judging import NO_HISTORY, Responses, judge, judging
from emendo.methods.automatic.known_errors import KnownErrors
from emendo.methods.automatic.model import Balances, Model
from emendo.methods.automatic.trend import DROPPED, FORM
from emendo.methods.compiled import Stage, kernel
from emendo.methods.scale_ends import named_end
from emendo.records import options
from emendo.steps.detectors.automatic_description import (
    announce_abstentions,
    balance_text,
    describe_model,
)
from emendo.steps.findings import Findings, Note, Verdict
from emendo.steps.interface import Block, Detector, FitContext

_VERDICTS = np.full(m.UNJUDGED + 1, Verdict.POWER_OF_TEN, np.uint8)
for _conclusion, _verdict in {
    m.TRUE: Verdict.ORDINARY,
    m.SMALL: Verdict.OUTLIER,
    m.GROSS: Verdict.OUTLIER,
    m.ZERO: Verdict.UNUSUAL_ZERO,
    m.SIGN: Verdict.WRONG_SIGN,
    m.DIGIT: Verdict.SLIPPED_DIGIT,
    m.SWAP: Verdict.SWAPPED,
    m.WRONG_UNIT: Verdict.WRONG_UNIT,
    m.EXTREME: Verdict.EXTREME,
    m.UNJUDGED: Verdict.UNCHECKED,
}.items():
    _VERDICTS[_conclusion] = _verdict

_LEAST_IN_PANEL = 20  # records with a previous value
_LEAST_FOR_END = 30  # answers; fewer may all be under 1 or 24 by chance
_CLASS_SIZE, _MOST_CLASS_DEPTH = 20, 8


@dataclass(frozen=True)
class AutomaticEditor(Detector):
    step_options = frozenset({"covariates"})
    score_is_probability = True
    makes_classes = True
    extremes_are_tails = True
    means_need_check = False

    policy: Policy
    fitted: Bools
    model: Model | None  # judges records with no previous values, and the previous values too
    panel: Model | None  # judges the other records
    cuts: Floats  # items x the expected log sizes that separate the imputation classes

    def __post_init__(self) -> None:
        for name in ("model", "panel"):
            if (model := getattr(self, name)) is not None:
                object.__setattr__(self, name, m.upgraded(model))

    @classmethod
    def fit(cls, context: FitContext, block: Block) -> Self:
        policy = _policy(context)
        counts = (~np.isnan(block.targets)).sum(axis=0)
        has_fit = (
            (np.abs(block.targets) > 0).sum(axis=0) >= LEAST_ANSWERS if context.by else counts > 0
        )
        if not has_fit.any():
            return cls(policy, has_fit, None, None, np.empty((len(has_fit), 0)))
        block = _sample(context, block)
        levels = np.array(
            [len(c.levels) if c.type.has_levels else -1 for c in context.covariates], int
        )
        balances, hard = _balances(context, block.targets)
        common = (levels, balances, hard, has_fit)
        model = fit_model(_records(block), NO_HISTORY, *common, _known_errors(context, block))
        for covariate, form in zip(context.covariates, model.layout[:, FORM], strict=False):
            if form == DROPPED and not context.by:
                context.notify(
                    f"The covariate {covariate.name} adds nothing to the others, so it was dropped."
                )
        known, panel = block.take(_has_previous(block)), None
        if len(known.targets) >= _LEAST_IN_PANEL:
            errors = _known_errors(context, known)
            panel = fit_model(_records(known), _history(model, known), *common, errors)
            panel.items[:, m.TOTAL] = model.items[:, m.TOTAL]
        ends = _ends(context, block)
        for fitted in filter(None, (model, panel)):
            fitted.items[:, m.BOUND] = np.minimum(fitted.items[:, m.BOUND], ends)
        if not context.by:
            announce_abstentions(context, model, panel)
        centres = cls(policy, has_fit, model, panel, np.empty(0))._judge(block)[0][m.CENTRE]
        depth = int(np.clip(np.log2(len(centres) / _CLASS_SIZE), 0, _MOST_CLASS_DEPTH))
        cuts = np.quantile(centres, np.arange(1, 2**depth) / 2**depth, axis=0).T.copy()
        return cls(policy, has_fit, model, panel, cuts)

    @property
    def has_fit(self) -> Bools:
        return self.fitted

    def detect(self, block: Block) -> Findings:
        if self.model is None:
            return Findings.blank(*block.targets.shape)
        found, translate = _findings(*self._judge(block))
        translate()
        return found

    def detecting(self, block: Block) -> Callable[[], Findings]:
        if self.model is None or self.panel is not None:
            return super().detecting(block)
        weigh, planes, lacking = judging(self.model, _records(block), self.policy)
        found, translate = _findings(planes, lacking)

        def detect() -> Findings:
            weigh()
            translate()
            return found

        return detect

    def classify(self, block: Block) -> Ints:
        """Class records by the size expected of them: the leaves of a balanced binary tree."""
        classes = np.zeros(block.targets.shape, np.int64)
        if self.cuts.size:
            centres = self._judge(block)[0][m.CENTRE]
            for j, cuts in enumerate(self.cuts):
                classes[:, j] = len(cuts) + np.searchsorted(cuts, centres[:, j])
        return classes

    def class_parents(self, target: int) -> Ints:
        return np.arange(-1, 2 * self.cuts.shape[1], dtype=np.int64) // 2

    def describe(self, context: FitContext) -> dict[str, Any]:
        return {} if self.model is None else describe_model(context, self.model)

    def _judge(self, block: Block) -> tuple[Floats, Bools]:
        assert self.model is not None
        if self.panel is None or not (followed := _has_previous(block)).any():
            return judge(self.model, _records(block), NO_HISTORY, self.policy)[:2]
        if followed.all():
            return judge(self.panel, _records(block), _history(self.model, block), self.policy)[:2]
        planes, lacking = np.empty((m.BRIEF, *block.targets.shape)), np.empty_like(followed)
        for rows in (followed, ~followed):
            planes[:, rows], lacking[rows] = self._judge(block.take(rows))
        return planes, lacking


def _ends(context: FitContext, block: Block) -> Floats:
    """Return the end of each item's scale that its name gives, such as 100, or else inf."""
    answers = (column[~np.isnan(column)] for column in block.targets.T)
    pairs = zip(context.names, answers, strict=True)
    return np.array([named_end(n, a) if len(a) >= _LEAST_FOR_END else np.inf for n, a in pairs])


def _findings(planes: Floats, lacking: Bools) -> tuple[Findings, Stage]:
    """Return findings that view the planes, and the stage that writes their verdicts and notes."""
    found = Findings(
        verdict=np.empty(planes.shape[1:], np.uint8),
        notes=np.empty(planes.shape[1:], np.uint8),
        score=planes[m.PROBABILITY],
        weight=planes[m.WEIGHT],
        probability=planes[m.PROBABILITY],
        expected=planes[m.EXPECTED],
        low=planes[m.LOW],
        high=planes[m.HIGH],
        correction=planes[m.CORRECTION],
    )
    return found, partial(_translate, planes[m.CONCLUSION], lacking, found.verdict, found.notes)


@kernel
def _translate(conclusions: Floats, lacking: Bools, verdict: Marks, notes: Marks) -> None:
    for i in range(len(conclusions)):
        for j in range(conclusions.shape[1]):
            verdict[i, j] = _VERDICTS[int(conclusions[i, j])]
            notes[i, j] = Note.MISSING_COVARIATE.value if lacking[i] else 0


def _policy(context: FitContext) -> Policy:
    message, path = context.step.automatic, f"{context.path}.automatic"
    return Policy._make(
        options.number(message, path, name, default, above=0, below=1)
        for name, default in Policy()._asdict().items()
    )


def _records(block: Block) -> Responses:
    return Responses(block.targets, block.covariates, block.trusted, block.weights, block.values)


def _known_errors(context: FitContext, block: Block) -> KnownErrors:
    return KnownErrors.of(block.targets, context.overruled_in(block))


def _has_previous(block: Block) -> Bools:
    return np.asarray(~np.isnan(block.previous).all(axis=1))


def _history(model: Model, block: Block) -> Floats:
    """Judge the previous values as if they were this period's, since they too may be wrong.

    A single error seldom recurs, so some doubt remains about each: if this period's answer agrees
    with it, both stand.
    """
    unknown = np.zeros_like(block.weights), block.values[:, :0].copy()
    records = Responses(block.previous, block.covariates, block.previous_trusted, *unknown)
    planes = judge(model, records, NO_HISTORY, Policy(), m.FULL).planes
    single = (planes[m.CONCLUSION] >= m.SMALL) & (planes[m.CONCLUSION] < m.KINDS)
    planes[m.DOUBT, single] = np.maximum(planes[m.DOUBT, single], model.priors.least_doubt)
    return planes


def _sample(context: FitContext, block: Block) -> Block:
    """Return the records to learn from in the order of their keys: all, unless there are plenty."""
    n, p = block.targets.shape
    levels = max((len(covariate.levels) for covariate in context.covariates), default=0)
    size = max(int(np.clip(200_000 // p, 3000, 20_000)), min(20 * levels, 1_000_000 // p))
    sample = block.take(np.argsort(block.keys, kind="stable")[:size])
    return sample._replace(weights=sample.weights * (n / len(sample.weights)))


def _balances(context: FitContext, targets: Floats) -> tuple[Balances, Bools]:
    """Return the balances that involve a target, declared or found, and which of them are hard."""
    declared, message = context.rules.balances, context.step.automatic
    used = declared.coefficients[:, context.positions].any(axis=1)
    balances = type(declared)._make(array[used] for array in declared)
    if message.find_balances or not message.HasField("find_balances"):
        balances = balances.with_found(targets, context.positions)
    matrix, constants, tolerances, hard, rule = balances
    for row in () if context.by else matrix[rule < 0][:, context.positions]:
        context.notify(
            f"Most records satisfy {balance_text(context, row)}, so it counts as evidence. "
            "Declare it as a rule if edited records must satisfy it."
        )
    columns = -1 - np.arange(matrix.shape[1])
    columns[context.positions] = np.arange(len(context.positions))
    rows, variables = np.nonzero(matrix)
    limits = np.column_stack(
        [constants, tolerances, np.where(hard, 1e-7, 0.01), np.full(len(hard), 0.02)]
    )
    starts = np.searchsorted(rows, np.arange(len(matrix) + 1))
    return Balances(starts, columns[variables], matrix[rows, variables], limits), hard
