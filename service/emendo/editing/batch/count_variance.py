"""The count of each code in an imputed file, with the variance that imputation adds to it."""

from collections import Counter, defaultdict
from dataclasses import dataclass, field, replace
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from emendo.editing.engine.model import Model
from emendo.editing.engine.results import settle
from emendo.editing.engine.step_cells import current_block
from emendo.editing.engine.working_copy import WorkingCopy
from emendo.methods.arrays import Bools, Floats
from emendo.methods.cart.variance import mode_bias_and_variance, unit_variance, variance_factor
from emendo.records.statuses import Status
from emendo.steps.categories.filling import PoolImputer, as_category_detector
from emendo.steps.categories.nodes import GapGroup
from emendo.steps.categories.tree_plan import Several
from emendo.steps.fitted import POOLED, FittedStep
from emendo_client.errors import InvalidRequest
from emendo_client.v1.classification_tree_pb2 import CountEstimate

_Z = NormalDist().inv_cdf(0.975)


class _Leaf(NamedTuple):
    step: int
    fit: int
    node: int


@dataclass
class _Count:
    """One variable's figures, by level."""

    counts: Floats
    imputed: Floats
    coded: int = 0  # the records that have any code, even one that the model lacks
    # How often each donor was used in each leaf. Draws without donors count under -1.
    uses: dict[_Leaf, Counter[int]] = field(default_factory=lambda: defaultdict(Counter))


class CountVariance:
    """Gathers a completed file chunk by chunk. Cases that the formulas do not cover are refused.

    The respondents of a leaf are those of the fit, and its recipients those of the file.
    """

    def __init__(self, model: Model, replace_flagged: bool = False) -> None:
        self._model, self._replace_flagged = model, replace_flagged
        self._steps = [
            step
            for step in model.steps
            if step.plan.imputer
            and any(model.schema.types[j].has_levels for j in step.plan.targets)
        ]
        if not self._steps:
            raise _refusal("is given for categories, and this model imputes none.")
        if model.schema.spec.HasField("weight"):
            raise _refusal("assumes an unweighted census, and this model has a design weight.")
        for step in self._steps:
            _check(step)
        self._variables = {
            j: _Count(*np.zeros((2, len(model.schema.variables[j].levels))))
            for step in self._steps
            for j in step.plan.targets.tolist()
        }

    def add(self, work: WorkingCopy) -> None:
        result = settle(self._model.schema, work, self._replace_flagged)
        made = result.has(Status.IMPUTED) | (result.has(Status.CORRECTED) & (work.sources >= 0))
        for j, count in self._variables.items():
            codes = result.values[:, j]
            count.coded += int(np.count_nonzero(~np.isnan(codes)))
            for totals, rows in ((count.counts, codes >= 0), (count.imputed, made[:, j])):
                totals += np.bincount(codes[rows].astype(np.int64), minlength=len(totals))
            if (work.sources[made[:, j], j] < 0).any():
                name = self._model.schema.variables[j].name
                raise _refusal(
                    f"covers imputation within leaves, and some values of {name} came from a "
                    "household donor or followed by rule from another imputation."
                )
        for step in self._steps:
            self._add_recipients(step, work, made & (work.sources == step.plan.index))

    def result(self) -> list[CountEstimate]:
        estimates = []
        for j, count in self._variables.items():
            variable, (biases, variances) = self._model.schema.variables[j], self._errors(j)
            modal = any(_formula(s) == "mode" and j in s.plan.targets for s in self._steps)
            # Whatever the gaps held, the count lies between these.
            least = count.counts - count.imputed
            most = least + count.imputed.sum()
            lows = np.maximum(count.counts - _Z * np.sqrt(variances), least)
            highs = np.minimum(count.counts + _Z * np.sqrt(variances), most)
            coded = max(count.coded, 1)
            estimates += [
                CountEstimate(
                    variable=variable.name,
                    code=code,
                    count=int(count.counts[level]),
                    imputed=int(count.imputed[level]),
                    variance=variances[level],
                    bias=biases[level] if modal else None,
                    low=lows[level],
                    high=highs[level],
                    share=count.counts[level] / coded,
                    share_variance=variances[level] / coded**2,
                    share_low=lows[level] / coded,
                    share_high=highs[level] / coded,
                )
                for level, code in enumerate(variable.levels)
            ]
        return estimates

    def _add_recipients(self, step: FittedStep, work: WorkingCopy, made: Bools) -> None:
        """Find again the leaf of each record that the step imputed."""
        rows = np.flatnonzero(made.any(axis=1))
        part, waiting = work.take(rows), made[np.ix_(rows, step.plan.targets)]
        as_then = np.where(part.sources >= step.plan.index, np.nan, part.values)
        block = current_block(step.plan, replace(part, values=as_then))
        for fit, members, _ in step.fits(block.values):
            if not isinstance(imputer := step.imputers[fit], PoolImputer):
                continue
            detector = as_category_detector(step.imputers_detectors[fit])
            features = detector.columns.read(block.take(members))
            for group in detector.gap_groups(imputer.pools, features, waiting[members]):
                if not detector.plan.by_target and not group.fills.all():
                    raise _apart(step)
                self._add_batch(step, fit, group._replace(rows=members[group.rows]), part, waiting)
        if waiting.any():
            raise _apart(step)

    def _add_batch(
        self, step: FittedStep, fit: int, group: GapGroup, work: WorkingCopy, waiting: Bools
    ) -> None:
        filled = group.allowed.any(axis=1)
        rows, nodes = group.rows[filled], group.nodes[filled].tolist()
        waiting[np.ix_(rows, group.fills)] = False
        for j in step.plan.targets[group.fills].tolist():
            for node, donor in zip(nodes, work.donors[rows, j].tolist(), strict=True):
                self._variables[j].uses[_Leaf(step.plan.index, fit, node)][donor] += 1

    def _errors(self, j: int) -> tuple[Floats, Floats]:
        """Sum the biases and the variances over the nodes that donated."""
        by_node: dict[_Leaf, Counter[int]] = defaultdict(Counter)
        for leaf, uses in sorted(self._variables[j].uses.items()):
            by_node[self._respondents(j, leaf, least=1)[0]].update(uses)
        biases, variances = np.zeros((2, len(self._variables[j].counts)))
        for leaf, uses in by_node.items():
            formula = _formula(self._model.steps[leaf.step])
            respondents, recipients = self._respondents(j, leaf, least=1)[1].sum(), uses.total()
            # One respondent shows no variation, so the nearest wider class gives the shares.
            counts = self._respondents(j, leaf, least=2)[1]
            if formula == "mode":
                terms = mode_bias_and_variance(respondents, recipients, counts / counts.sum())
                biases, variances = biases + terms[0], variances + terms[1]
            else:
                squares = sum(used**2 for used in uses.values())
                factor = variance_factor(formula, respondents, recipients, squares)
                variances += factor * unit_variance(counts)
        return biases, variances

    def _respondents(self, j: int, leaf: _Leaf, least: int) -> tuple[_Leaf, Floats]:
        """Widen a node until it has so many respondents. Return it, with their counts by level."""
        step, variable = self._model.steps[leaf.step], self._model.schema.variables[j]
        imputer, detector = (
            step.imputers[leaf.fit],
            as_category_detector(step.imputers_detectors[leaf.fit]),
        )
        assert isinstance(imputer, PoolImputer)
        target = step.plan.targets.tolist().index(j)
        tree, node = detector.plan.tree_of(target), leaf.node
        pool = imputer.pools[tree]
        cells = pool.cells
        applies = pool.applicable(detector.plan.parts[tree], detector.columns.target_levels)
        while node >= 0:
            inside = np.arange(cells.starts[node], cells.stops[node])
            inside = inside[applies[cells.classes[inside]]]
            codes = pool.codes[cells.classes[inside], target]
            counts = np.bincount(codes, cells.weights[inside], len(variable.levels))
            if counts.sum() >= least:
                return leaf._replace(node=node), counts.astype(np.float64)
            node = int(cells.parents[node])
        if leaf.fit == POOLED:
            raise _refusal(f"needs at least two respondents, and {variable.name} has fewer.")
        return self._respondents(j, _Leaf(leaf.step, POOLED, 0), least)


def _formula(step: FittedStep) -> str:
    return step.plan.imputer.variance_formula if step.plan.imputer else ""


def _check(step: FittedStep) -> None:
    path = step.plan.path
    if not _formula(step):
        raise _refusal(f'has no formula for "{step.plan.imputation}", which {path} imputes by.')
    for detector in map(as_category_detector, step.imputers_detectors):
        plan, stakes = detector.plan, detector.stakes
        if plan.several is Several.IN_ORDER or (plan.by_target and plan.conditioned):
            raise _refusal(
                f"has no formula for targets that are imputed one from another, as in {path}. Use "
                'several_targets = "separate" with condition_on_reported = false.'
            )
        if _formula(step) != "mode":
            continue
        if stakes.equal_priors or stakes.priors or stakes.costs:
            raise _refusal(f'has no formula for "mode" with priors or costs, as in {path}.')
        for pool, parts in zip(detector.pools, plan.parts, strict=True):
            if np.count_nonzero(pool.applicable(parts, detector.columns.target_levels)) > 2:
                raise _refusal(f'has a formula for "mode" with two codes, and {path} has more.')


def _apart(step: FittedStep) -> InvalidRequest:
    return _refusal(
        f"assumes that the targets of {step.plan.path} are missing together, and in this file they "
        'are not. Use several_targets = "separate" with condition_on_reported = false.'
    )


def _refusal(problem: str) -> InvalidRequest:
    return InvalidRequest(f"variance {problem}", "variance")
