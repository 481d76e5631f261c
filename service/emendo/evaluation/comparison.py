"""Score one spec's edits against the true file."""

import numpy as np

from emendo.editing.engine.model import Model
from emendo.editing.fitting.fit import fit
from emendo.evaluation.categories import category_score
from emendo.evaluation.detection import KnownErrors
from emendo.evaluation.edits import Edits, edit, without_trees
from emendo.evaluation.numbers import imputation_score, total_score, value_pairs
from emendo.evaluation.options import Options
from emendo.evaluation.truth import TrueColumn, errors_of_truth, true_rows
from emendo.records.table import Table
from emendo_client.errors import InvalidTable
from emendo_client.v1.evaluation_pb2 import Evaluation, VariableScores
from emendo_client.v1.spec_pb2 import Spec


def compare_with_truth(spec: Spec, table: Table, truth: Table, options: Options) -> Evaluation:
    model = fit(spec, table)
    result = Evaluation(spec=spec.name, records=len(table), notices=model.info.notices)
    columns = _true_columns(model, table, truth, result)
    edits = edit(model, table, replace_flagged=not options.keep_flagged)
    plain_spec, tree_targets = without_trees(model)
    if tree_targets:
        plain_model = fit(plain_spec, table)
        plain = edit(plain_model, table, replace_flagged=not options.keep_flagged)
    for true in columns:
        j = model.schema.positions[true.variable.name]
        known, final, gaps = ~np.isnan(true.values), edits.final[:, j], edits.gaps[:, j]
        scores = result.variables.add(name=true.variable.name)
        scores.unfilled = int(np.count_nonzero(gaps & known & np.isnan(final)))
        _score_detection(scores, edits, j, true, options)
        if true.variable.type.is_summable:
            _score_numbers(scores, edits, j, true, options)
        if not true.variable.type.has_levels:
            continue
        baseline = []
        if true.variable.name in tree_targets:
            baseline = [true.pairs(true.aligned(plain_model, plain.final), gaps)]
        codes = true.variable.levels
        if score := category_score([true.pairs(final, gaps)], baseline, codes, options.degrees):
            scores.categories.CopyFrom(score)
    return result


def _true_columns(model: Model, table: Table, truth: Table, result: Evaluation) -> list[TrueColumn]:
    rows = true_rows(model, table, truth)
    edited = [model.schema.variables[j] for j in model.schema.edited]
    with errors_of_truth():
        columns = [TrueColumn.read(truth, v).take(rows) for v in edited if v.name in truth]
    columns = [true for true in columns if not np.isnan(true.values).all()]
    scored = {true.variable.name for true in columns}
    if lacking := ", ".join(v.name for v in edited if v.name not in scored):
        if not columns:
            raise InvalidTable(f"The true file has no values of {lacking}.", "truth")
        result.notices.append(f"The true file has no values of {lacking}, so these have no scores.")
    return columns


def _score_detection(
    scores: VariableScores, edits: Edits, j: int, true: TrueColumn, options: Options
) -> None:
    judged = ~np.isnan(edits.reported[:, j]) & ~np.isnan(true.values)
    summable, on = true.variable.type.is_summable, options.threshold_on
    errors = KnownErrors.of(edits.reported[judged, j], true.values[judged], summable)
    measure = (edits.robustness if on == "weight" else edits.score)[judged, j]
    scores.detection.CopyFrom(errors.score(edits.flagged[judged, j]))
    scores.by_threshold.extend(errors.by_threshold(measure, on, options.thresholds))
    if best := errors.at_best_threshold(measure, on):
        scores.best_threshold.CopyFrom(best)


def _score_numbers(
    scores: VariableScores, edits: Edits, j: int, true: TrueColumn, options: Options
) -> None:
    known = ~np.isnan(true.values)
    reported, final, values = edits.reported[known, j], edits.final[known, j], true.values[known]
    wrong, replaced = KnownErrors.of(reported, values, True).wrong, edits.replaced[known, j]
    kinds = {
        "gaps": edits.gaps[known, j],
        "errors": replaced & wrong,
        "true_outliers": replaced & ~wrong,
    }
    for kind, cells in kinds.items():
        if (filled := cells & ~np.isnan(final)).any():
            score = imputation_score(kind, final[filled], values[filled], options.transform)
            scores.imputation.append(score)
    left = wrong & ~replaced & ~np.isnan(reported)
    for kind, cells in (kinds | {"errors_left": left}).items() if options.points else ():
        if (filled := cells & ~np.isnan(final)).any():
            scores.points.append(value_pairs(kind, final[filled], values[filled]))
    scores.total.CopyFrom(total_score(reported, final, values, edits.weights[known]))
