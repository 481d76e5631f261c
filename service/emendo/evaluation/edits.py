"""Edit a table in memory, and keep what scoring needs, in the table's order."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from emendo.editing.batch.count_variance import CountVariance
from emendo.editing.batch.runner import Runner
from emendo.editing.engine.model import Model
from emendo.editing.engine.results import scores_and_weights
from emendo.methods.arrays import Bools, Floats
from emendo.records.spool import joined, taken
from emendo.records.statuses import Status
from emendo.records.table import Table
from emendo_client.v1.spec_pb2 import Spec


class Edits(NamedTuple):
    """Records by the model's variables. A category is the position of its code."""

    reported: Floats
    final: Floats
    gaps: Bools  # no answer to a question that applies
    flagged: Bools
    replaced: Bools
    score: Floats
    robustness: Floats
    weights: Floats  # one design weight for each record


def edit(
    model: Model,
    table: Table,
    replace_flagged: bool = False,
    counts: CountVariance | None = None,
) -> Edits:
    """Detect and impute as `Impute` does. `counts` is shown every completed working copy."""
    parts = []
    for batch in Runner(model, [table]).impute(replace_flagged):
        work, records, (result,) = batch.work, batch.work.records, batch.results
        gaps = ~records.answered & ~result.has(Status.NOT_APPLICABLE)
        found = work.found.flagged, result.replaced, *scores_and_weights(work)
        parts.append([records.rows, records.values, result.values, gaps, *found, records.weights])
        if counts is not None:
            counts.add(work)
    rows, *edits = joined(parts)
    return Edits._make(taken(edits, np.argsort(rows)))


def imputed_totals(model: Model, table: Table, imputations: int) -> Floats:
    """Return each variable's weighted total in each of several completed files."""
    totals = np.zeros((imputations, len(model.schema.variables)))
    for batch in Runner(model, [table], imputations).impute():
        weights = batch.work.records.weights
        totals += [weights @ np.nan_to_num(result.values) for result in batch.results]
    return totals


def without_trees(model: Model) -> tuple[Spec, Sequence[str]]:
    """Return the spec with one leaf in each classification tree, and those trees' targets."""
    spec, targets = Spec(), list[str]()
    spec.CopyFrom(model.info.spec)
    for plan, step in zip(model.schema.plans, spec.steps, strict=True):
        if (simpler := plan.detector.baseline(step)) is not None:
            step.CopyFrom(simpler)
            targets += plan.names
    return spec, targets
