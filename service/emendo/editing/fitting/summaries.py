"""Say what a fit found, in the model's `ModelInfo`."""

from collections.abc import Sequence

import numpy as np

from emendo.editing.engine.working_copy import WorkingCopy
from emendo.editing.fitting.step_fitting import StepFit, class_label
from emendo.editing.fitting.training_copy import TrainingCopy
from emendo.editing.spec.schema import Schema
from emendo.records.states import State
from emendo.rules.rule_set import Outcome
from emendo.steps.fitted import POOLED
from emendo_client.v1.model_pb2 import ModelInfo

# A ModelInfo travels in one message, so its descriptions share this many bytes.
DETAIL_BYTES = 2_000_000
# A hard rule that more records than this fail is more likely wrong than they are.
DOUBTFUL_FAILURE_RATE = 0.25
# With more flags than this, a kind of record is probably being taken for a kind of error.
DOUBTFUL_FLAG_RATE = 0.1


def summarise_rules(schema: Schema, work: WorkingCopy, info: ModelInfo, notices: list[str]) -> None:
    failed = (work.outcomes == Outcome.FAIL.value).sum(axis=0).tolist()
    unknown = (work.outcomes == Outcome.UNKNOWN.value).sum(axis=0).tolist()
    for k, name in enumerate(schema.rules.names):
        info.rules.add(name=name, failed=failed[k], unknown=unknown[k])
        if schema.rules.hard[k] and failed[k] > max(DOUBTFUL_FAILURE_RATE * len(work.records), 5):
            share = failed[k] / len(work.records)
            notices.append(f'{share:.0%} of records fail "{name}". Check it and its tolerance.')


def summarise_steps(
    fits: Sequence[StepFit], training: TrainingCopy, info: ModelInfo, notices: list[str]
) -> None:
    work, flagged = training.work, training.work.found.flagged
    for each in fits:
        plan, cells = each.plan, np.ix_(each.rows, each.plan.targets)
        summary = info.steps.add(method=plan.method, imputation=plan.imputation)
        summary.classes = sum(detector is not None for detector in each.step.detectors) - 1
        missing = work.given[1][cells] == State.MISSING.value
        answered = work.given[1][cells] < State.MISSING.value
        missing &= work.states[cells] != State.NOT_APPLICABLE.value
        marked = {"reported": answered, "missing": missing, "flagged": flagged[cells]}
        marked["checked"] = answered & training.scored[cells]
        counts = np.sum(list(marked.values()), axis=1).T.tolist()
        for name, row in zip(plan.names, counts, strict=True):
            summary.targets.add(name=name, **dict(zip(marked, row, strict=True)))
        notices += [
            f"{plan.path}: {target.flagged / target.reported:.0%} of the values of {target.name} "
            "are flagged. If many are true, add the covariate that sets them apart."
            for target in summary.targets
            if target.flagged > max(DOUBTFUL_FLAG_RATE * target.reported, 10)
        ]
    if not _describe(fits, info):
        notices.append("The model is too large to describe every fit. It edits as usual.")


def _describe(fits: Sequence[StepFit], info: ModelInfo) -> bool:
    """Describe the pooled fits, then the classes, up to the size limit. Return if all are in."""
    bytes_left = DETAIL_BYTES
    pooled = [(each, POOLED) for each in fits]
    classes = [(each, fit) for each in fits for fit in range(1, len(each.contexts))]
    for each, fit in (*pooled, *classes):
        detector, context = each.step.detectors[fit], each.contexts[fit]
        if detector is not None:
            summary = info.steps[each.plan.index]
            details = summary.class_details[class_label(context.by)] if fit else summary.details
            details.update(detector.describe(context))
            bytes_left -= details.ByteSize()
            if bytes_left < 0:
                details.Clear()
                return False
    return True
