"""The masking simulation for one spec (Mesa-Avila, 2002, section 4.8.5)."""

from dataclasses import dataclass, field

import numpy as np

from emendo.editing.batch.count_variance import CountVariance
from emendo.editing.engine.model import Model
from emendo.editing.fitting.fit import fit
from emendo.evaluation.categories import MAX_CODES, Pairs, category_score
from emendo.evaluation.edits import Edits, edit, imputed_totals, without_trees
from emendo.evaluation.numbers import (
    imputation_interval,
    imputation_score,
    simulated_estimate,
    value_pairs,
)
from emendo.evaluation.options import Options
from emendo.evaluation.population import Population
from emendo.evaluation.truth import TrueColumn
from emendo.methods.arrays import Bools, Floats
from emendo.records.table import Table
from emendo_client.errors import InvalidRequest
from emendo_client.v1.classification_tree_pb2 import CountEstimate
from emendo_client.v1.evaluation_pb2 import Evaluation, VariableScores
from emendo_client.v1.spec_pb2 import Spec

_NO_INTERVAL = (np.nan, np.nan, np.nan)


@dataclass
class _Results:
    """What the repeats gave for one variable. An estimate is a total, or a count of each code."""

    true: TrueColumn
    truth: Floats
    imputed: list[Floats] = field(default_factory=list)
    masked: list[Floats] = field(default_factory=list)
    without_tree: list[Pairs] = field(default_factory=list)
    estimates: list[Floats] = field(default_factory=list)
    intervals: list[Floats] = field(default_factory=list)


class Simulation:
    def __init__(self, model: Model, population: Population, options: Options) -> None:
        """`model` was fitted to the whole file. Each repeat fits its spec afresh."""
        self.spec, self.population, self.options = model.info.spec, population, options
        self.plain_spec, self.tree_targets = without_trees(model)
        self.notices = dict.fromkeys(model.info.notices)
        for step in model.steps if options.imputations else ():
            if (imputer := step.imputers[0]) is not None and not imputer.is_random:
                self.notices[
                    f"{step.plan.path} imputes with no random draw, so the intervals from several "
                    "imputations are too narrow."
                ] = None
        schema, edits = model.schema, edit(model, population.table)
        self.weights = edits.weights
        self.results: dict[str, _Results] = {}
        for name in population.names:
            if (j := schema.positions.get(name, -1)) in schema.edited:
                true = TrueColumn(schema.variables[j], edits.reported[:, j])
                if true.variable.type.has_levels:
                    true = TrueColumn.read(population.table, true.variable)
                self.results[name] = _Results(true, self._estimate(true, true.values))
        self.has_formula = any(r.true.variable.type.has_levels for r in self.results.values())

    def run(self, repeat: int) -> None:
        table, masks = self.population.masked(repeat)
        model = fit(_reseeded(self.spec, repeat), table)
        edits, counts = self._edit(model, table)
        imputations = self.options.imputations
        totals = imputed_totals(model, table, imputations) if imputations else None
        for name, results in self.results.items():
            true, j = results.true, model.schema.positions[name]
            final = true.aligned(model, edits.final)
            results.imputed.append(final[masks[name]])
            results.masked.append(true.values[masks[name]])
            estimate = self._estimate(true, final)
            if true.variable.type.has_levels:
                intervals = _count_intervals(true, estimate, counts)
            elif totals is None:
                intervals = np.array([_NO_INTERVAL])
            else:
                estimate = totals[:, [j]].mean(axis=0)
                intervals = np.array([imputation_interval(totals[:, j])])
            results.estimates.append(estimate)
            results.intervals.append(intervals)
        self._run_without_trees(table, masks, repeat)

    def _edit(self, model: Model, table: Table) -> tuple[Edits, list[CountEstimate]]:
        if self.has_formula:
            try:
                counts = CountVariance(model)
                return edit(model, table, counts=counts), counts.result()
            except InvalidRequest as error:
                self.has_formula = False
                self.notices[f"The counts have no intervals of their own. {error.message}"] = None
        return edit(model, table), []

    def _run_without_trees(self, table: Table, masks: dict[str, Bools], repeat: int) -> None:
        if names := [name for name in self.results if name in self.tree_targets]:
            model = fit(_reseeded(self.plain_spec, repeat), table)
            final = edit(model, table).final
            for name in names:
                true = self.results[name].true
                self.results[name].without_tree.append(
                    true.pairs(true.aligned(model, final), masks[name])
                )

    def _estimate(self, true: TrueColumn, values: Floats) -> Floats:
        if not true.variable.type.has_levels:
            return np.array([self.weights @ np.nan_to_num(values)])
        coded, codes = values >= 0, len(true.variable.levels)
        counts = np.bincount(values[coded].astype(np.int64), self.weights[coded], codes)
        return np.asarray(counts, np.float64)

    def evaluation(self) -> Evaluation:
        return Evaluation(
            spec=self.spec.name,
            records=len(self.population.table),
            repeats=self.options.repeats,
            variables=[self._scores(name, results) for name, results in self.results.items()],
            notices=self.notices,
        )

    def _scores(self, name: str, results: _Results) -> VariableScores:
        variable = results.true.variable
        imputed, masked = np.concatenate(results.imputed), np.concatenate(results.masked)
        filled = ~np.isnan(imputed)
        scores = VariableScores(name=name, unfilled=int(np.count_nonzero(~filled)))
        if variable.type.has_levels:
            pairs = [
                TrueColumn(variable, true).pairs(final, true >= 0)
                for final, true in zip(results.imputed, results.masked, strict=True)
            ]
            degrees = self.options.degrees
            if score := category_score(pairs, results.without_tree, variable.levels, degrees):
                scores.categories.CopyFrom(score)
        elif filled.any():
            transform = self.options.transform
            scores.imputation.append(
                imputation_score("gaps", imputed[filled], masked[filled], transform)
            )
            if self.options.points and variable.type.is_summable:
                scores.points.append(value_pairs("gaps", imputed[filled], masked[filled]))
        estimates, intervals = np.array(results.estimates), np.array(results.intervals)
        codes = variable.levels if variable.type.has_levels else [""]
        codes = () if variable.type.is_date else codes  # Dates have no total.
        for k, code in enumerate(codes if len(codes) <= MAX_CODES else ()):
            if not code or results.truth[k] or estimates[:, k].any():
                estimate = simulated_estimate(
                    code, results.truth[k], estimates[:, k], intervals[:, k]
                )
                scores.estimates.append(estimate)
        return scores


def _reseeded(spec: Spec, repeat: int) -> Spec:
    """Draws follow the seed and the id, so one seed would give a record one draw in all repeats."""
    reseeded = Spec()
    reseeded.CopyFrom(spec)
    reseeded.seed = (spec.seed + repeat) % 2**32
    return reseeded


def _count_intervals(true: TrueColumn, estimate: Floats, counts: list[CountEstimate]) -> Floats:
    """Return each code's variance and interval. A code that the fit never saw has no width."""
    own = {count.code: count for count in counts if count.variable == true.variable.name}
    if not own:
        return np.full((len(estimate), 3), np.nan)
    return np.array(
        [
            (own[code].variance, own[code].low, own[code].high) if code in own else (0, at, at)
            for code, at in zip(true.variable.levels, estimate, strict=True)
        ]
    )
