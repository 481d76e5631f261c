"""Tell a respondent who rounded that the figures are fine, and ask for no correction."""

from collections.abc import Sequence

import numpy as np

from emendo.editing.engine.working_copy import WorkingCopy
from emendo.editing.spec.schema import Schema
from emendo.methods.arrays import Bools
from emendo.rules.rule_set import Outcome
from emendo.steps.findings import Note
from emendo_client.v1.capture_pb2 import EditRecordResponse, MemberEdit


def explain_rounding(
    schema: Schema,
    work: WorkingCopy,
    replies: Sequence[EditRecordResponse | MemberEdit],
    message: str,
) -> None:
    """Mark the sums that only rounding made fail. With no `message`, the usual ones stay."""
    settled: Bools = work.found.notes & Note.ROUNDING.value > 0
    if not np.count_nonzero(settled):
        return
    rules = schema.rules
    mended = rules.check(work.values, work.states, work.records.groups) != Outcome.FAIL.value
    mended &= (settled @ rules.involves.T) & ~((work.found.flagged & ~settled) @ rules.involves.T)
    mended &= rules.hard & ~schema.hard_except_balances
    for row, reply in enumerate(replies):
        names = {rules.names[k] for k in np.flatnonzero(mended[row]).tolist()}
        for failure in reply.failed_rules:
            if failure.name in names:
                failure.rounding, failure.message = True, message or failure.message
        for j in np.flatnonzero(settled[row]).tolist() if message else ():
            reply.fields[schema.variables[j].name].message = message
