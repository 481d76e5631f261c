"""The robust regression tree as a detector."""

import math
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any, Self

import numpy as np

from emendo.methods.arrays import Bools, Floats, Ints
from emendo.methods.compiled import kernel
from emendo.methods.robust_tree.binning import Covariate, bin_covariates
from emendo.methods.robust_tree.growing import Sample
from emendo.methods.robust_tree.lines import Line
from emendo.methods.robust_tree.scoring import ALONE, weigh_records
from emendo.methods.robust_tree.shape import LEAF
from emendo.methods.transforms import choose_transform, forward, inverse
from emendo.methods.trimmed import Sampler
from emendo.steps.detectors.off_scale import flag_off_scale
from emendo.steps.detectors.robust_tree_description import describe_trees
from emendo.steps.detectors.robust_tree_fit import Judge, TreeFitter, Trees
from emendo.steps.detectors.robust_tree_options import RobustTreeOptions
from emendo.steps.findings import Findings, Note, Verdict
from emendo.steps.interface import Block, Detector, FitContext

_LEAST_VALUES = 3  # a majority can then outvote one error
_LEAST_CHANGES = 20
# Thresholds are estimated from between this few and this many records.
_FEWEST_TO_ESTIMATE, _MOST_TO_ESTIMATE = 100, 10_000
_SMALL_SAMPLE = 500  # records that are enough to see an exact relation
_NO_BASES = np.empty((0, 0))


@dataclass(frozen=True)
class RobustTree(Detector):
    """Trees of the targets' values, and of their changes for records with a last period."""

    far_score = 1.0
    published_option = ("leaf_mean", "robust")
    makes_classes = True

    levels: Trees
    changes: Trees | None
    chose_scale: bool = False
    lines: tuple[Line, ...] = ()

    @classmethod
    def fit(cls, context: FitContext, block: Block) -> Self:
        if not block.weights.all():
            block = block.take(block.weights > 0)
        options = RobustTreeOptions.read(context, block)
        transforms = np.array([choose_transform(context.transform, own) for own in block.targets.T])
        probabilities = cache(partial(_error_probabilities, context, block))
        sample = _sample(context, block, options)
        fitter = TreeFitter(context, options, block, sample, transforms, probabilities)
        changes = None
        if options.use_previous and any(context.has_previous):
            changes = fitter.fit(_bases(block), _LEAST_CHANGES)
        lines = () if options.robust_means else _lines(context, block)
        return cls(fitter.fit(None, _LEAST_VALUES), changes, context.transform == "auto", lines)

    @property
    def has_fit(self) -> Bools:
        return ~np.isnan(self.levels.judge.thresholds)

    def detect(self, block: Block) -> Findings:
        found = Findings.blank(*block.targets.shape)
        _judge(self.levels.judge, block.targets, _NO_BASES, block.covariates, found)
        self._with_changes(block, found)
        if self.chose_scale:
            flag_off_scale(found, 1.0)
        return self._with_lines(block, found)

    def predict(self, block: Block) -> Floats:
        if self.levels.shared is None:
            return self.detect(block).expected
        found = Findings.blank(*block.targets.shape)
        nodes = self.levels.shared.descend(block.covariates)[:, 0]
        found.expected[:] = self.levels.shared_means[nodes]
        return self._with_lines(block, self._with_changes(block, found)).expected

    def _with_lines(self, block: Block, found: Findings) -> Findings:
        """Expect the value on an exact line, and never flag it. The tree judges the others."""
        for line in self.lines:
            j, sizes = line.target, block.covariates[:, line.covariate]
            expected, on = line.at(sizes), line.holds(sizes, block.targets[:, j])
            np.copyto(found.expected[:, j], expected, where=~np.isnan(expected))
            np.copyto(found.low[:, j], expected, where=expected < found.low[:, j])
            np.copyto(found.high[:, j], expected, where=expected > found.high[:, j])
            found.verdict[on, j] = Verdict.ORDINARY.value
            found.score[on, j], found.weight[on, j] = 0.0, 1.0
        return found

    def _with_changes(self, block: Block, found: Findings) -> Findings:
        if self.changes is not None:
            _judge(self.changes.judge, block.targets, _bases(block), block.covariates, found)
        return found

    def classify(self, block: Block) -> Ints:
        if self.levels.shared is None:
            return self.levels.judge.forest.shape.descend(block.covariates)
        return self.levels.shared.descend(block.covariates).repeat(block.targets.shape[1], axis=1)

    def class_parents(self, target: int) -> Ints:
        if self.levels.shared is None:
            return self.levels.judge.forest.shape.parents(target)
        return self.levels.shared.parents(0)

    def describe(self, context: FitContext) -> dict[str, Any]:
        return describe_trees(context, self.levels, self.changes)


def tree_covariates(context: FitContext) -> list[Covariate]:
    return [
        Covariate(len(v.levels) or 1, v.type.is_ordered) if v.type.has_levels else Covariate()
        for v in context.covariates
    ]


def _sample(context: FitContext, block: Block, options: RobustTreeOptions) -> Sample:
    covariates = tree_covariates(context)
    values = _without_repeats(context, block.covariates)
    binned = bin_covariates(values, covariates, options.bins, options.min_level_size)
    for variable, bins in zip(context.covariates, binned.bins, strict=True):
        if not context.by and bins.count == 1 and np.count_nonzero(bins.of_level) > 1:
            context.notify(
                f"The tree cannot split on {variable.name}: none of its codes has"
                f" {options.min_level_size} records. If it is an id, remove it from the covariates."
            )
    design = block.weights / block.weights.mean() if len(block.weights) else block.weights
    return Sample(binned, covariates, design)


def _without_repeats(context: FitContext, covariates: Floats) -> Floats:
    """Blank each number that offers only the splits of an earlier one."""

    def ranks(values: Floats) -> bytes:
        places = np.unique(values, return_inverse=True)[1]
        return np.where(np.isnan(values), -1, places).tobytes()

    alike: dict[bytes, list[int]] = {}
    for k, variable in enumerate(context.covariates):
        if variable.type.has_levels:
            continue
        own = covariates[:, k]
        earlier = alike.setdefault(min(ranks(own[:_SMALL_SAMPLE]), ranks(-own[:_SMALL_SAMPLE])), [])
        same = [c for c in earlier if ranks(covariates[:, c]) in (ranks(own), ranks(-own))]
        if not same:
            earlier.append(k)
            continue
        covariates = np.where(np.arange(covariates.shape[1]) == k, np.nan, covariates)
        if not context.by:
            context.notify(
                f"{variable.name} was dropped, because it puts the records in the same order as "
                f"{context.covariates[same[0]].name}."
            )
    return covariates


def _lines(context: FitContext, block: Block) -> tuple[Line, ...]:
    rows = Sampler(block.keys, 0).sample(_SMALL_SAMPLE)
    numbers = [k for k, variable in enumerate(context.covariates) if variable.type.is_quantity]
    lines = []
    for j, target in enumerate(context.targets):
        tried = (
            Line.through(j, k, block.covariates[rows, k], block.targets[rows, j]) for k in numbers
        )
        if line := next(filter(None, tried), None):
            lines.append(line)
            context.notify(
                f"{target.name}: most records lie exactly on a line in "
                f"{context.covariates[line.covariate].name}, which gives the expected value."
            )
    return tuple(lines)


def _bases(block: Block) -> Floats:
    """Return the last values that a change can be judged from: reported, and not zero."""
    return np.where(block.previous_reported & (block.previous != 0), block.previous, np.nan)


def _error_probabilities(context: FitContext, block: Block) -> Floats:
    """Ask the automatic editor about a sample of the records; the others get NaN."""
    from emendo.steps.detectors.automatic import AutomaticEditor

    probabilities = np.full(block.targets.shape, np.nan)
    if len(block.keys) >= _FEWEST_TO_ESTIMATE:
        rows = Sampler(block.keys, 0).sample(_MOST_TO_ESTIMATE)
        quiet = replace(context, notify=lambda notice: None)
        some = block.take(rows)
        probabilities[rows] = AutomaticEditor.fit(quiet, some).detect(some).probability
    return probabilities


@kernel
def _judge(
    judge: Judge, targets: Floats, bases: Floats, covariates: Floats, found: Findings
) -> None:
    """Write the findings on each cell that has a tree and, if there are bases, a base."""
    records, items = targets.shape
    offsets, values = np.empty((records, items)), np.empty((records, items))
    for i in range(records):
        for j in range(items):
            offset = forward(bases[i, j], judge.transforms[j]) if len(bases) else 0.0
            offsets[i, j] = math.nan if math.isnan(judge.thresholds[j]) else offset
            values[i, j] = forward(targets[i, j], judge.transforms[j]) - offsets[i, j]
    weights, nodes = np.empty((records, items)), np.empty((records, items), np.int64)
    weigh_records(judge.forest, values, covariates, weights, nodes)
    for i in range(records):
        for j in range(items):
            offset, transform = offsets[i, j], judge.transforms[j]
            node = judge.forest.shape.roots[j] + nodes[i, j]
            if math.isnan(offset):
                continue
            low = inverse(offset + judge.low[node], transform)
            high = inverse(offset + judge.high[node], transform)
            value, weight = targets[i, j], weights[i, j]
            notes = Note.MISSING_COVARIATE.value if judge.forest.shape.left[node] != LEAF else 0
            if not math.isnan(weight):
                flagged = weight < judge.thresholds[j]
                found.verdict[i, j] = Verdict.OUTLIER.value if flagged else Verdict.ORDINARY.value
                found.weight[i, j], found.score[i, j] = weight, max(1.0 - weight, 0.0)
                # The range is for the item alone, and can disagree with a record's weight.
                if judge.forest.mode != ALONE and not flagged and (value < low or value > high):
                    found.verdict[i, j] = Verdict.EXTREME.value
                elif flagged and low <= value <= high:
                    low = high = math.nan
            elif not math.isnan(value):
                notes |= Note.OUTSIDE_TRANSFORM.value
            found.notes[i, j], found.low[i, j], found.high[i, j] = notes, low, high
            found.expected[i, j] = inverse(offset + judge.mean[node], transform)
