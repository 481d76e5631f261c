"""Edit a table in memory, and keep what scoring needs, in the table's order."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from emendo.editing.batch.batches import File
from emendo.editing.batch.count_variance import CountVariance
from emendo.editing.batch.runner import completed
from emendo.editing.engine.model import Model
from emendo.editing.engine.results import scores_and_weights, settle
from emendo.editing.engine.working_copy import WorkingCopy
from emendo.methods.arrays import Bools, Floats
from emendo.records.statuses import Status
from emendo.records.table import Table
from emendo_client.v1.classification_tree_pb2 import ClassificationTree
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
    parts, rows = [], []
    for batch, (work,) in completed(model, File(model, [table])):
        parts.append(_edits_of(model, work, replace_flagged))
        rows.append(batch.records.rows)
        if counts is not None:
            counts.add(work)
    order = np.argsort(np.concatenate(rows))
    return Edits._make(np.concatenate(pieces)[order] for pieces in zip(*parts, strict=True))


def _edits_of(model: Model, work: WorkingCopy, replace_flagged: bool) -> Edits:
    records, result = work.records, settle(model.schema, work, replace_flagged)
    gaps = ~records.answered & ~result.has(Status.NOT_APPLICABLE)
    found = work.found.flagged, result.replaced, *scores_and_weights(work)
    return Edits(records.values, result.values, gaps, *found, records.weights)


def imputed_totals(model: Model, table: Table, imputations: int) -> Floats:
    """Return each variable's weighted total in each of several completed files."""
    totals = np.zeros((imputations, len(model.schema.variables)))
    for batch, copies in completed(model, File(model, [table]), imputations):
        files = (settle(model.schema, work, replace_flagged=False).values for work in copies)
        totals += [batch.records.weights @ np.nan_to_num(values) for values in files]
    return totals


def without_trees(model: Model) -> tuple[Spec, Sequence[str]]:
    """Return the spec with one leaf in each classification tree, and those trees' targets."""
    spec, targets = Spec(), list[str]()
    spec.CopyFrom(model.info.spec)
    for plan, step in zip(model.schema.plans, spec.steps, strict=True):
        if plan.method == "classification_tree" and step.classification_tree.leaves != 1:
            kept = {
                field.name: value
                for field, value in step.classification_tree.ListFields()
                if field.name in ("several_targets", "condition_on_reported")
            }
            step.classification_tree.CopyFrom(ClassificationTree(leaves=1, **kept))
            targets += plan.names
    return spec, targets
