"""Make each flag's reason describe the change that was really made."""

import math

from emendo.editing.engine.working_copy import WorkingCopy
from emendo.editing.spec.schema import Schema
from emendo.methods.arrays import Bools, Floats, Marks
from emendo.methods.compiled import kernel
from emendo.rules.rule_set import Outcome
from emendo.steps.findings import Findings, Note, Verdict

# A value this close to a correction is that correction, with the digits that a sum restored.
_CLOSE = 0.02


def revise_reasons(schema: Schema, work: WorkingCopy) -> None:
    """Withdraw an explanation, and its correction, where completion chose another value.

    The reason becomes `failed_rule` if the answer broke a hard rule, and else an outlier's.
    """
    values = (work.records.values, work.values, work.unresolved, schema.whole)
    _revise(work.found, *values, work.outcomes, schema.rules.hard, schema.rules.involves)


@kernel
def _revise(
    found: Findings,
    reported: Floats,
    edited: Floats,
    unresolved: Bools,
    whole: Bools,
    outcomes: Marks,
    hard: Bools,
    involves: Bools,
) -> None:
    for i in range(len(edited)):
        for j in range(edited.shape[1]):
            verdict = found.verdict[i, j]
            if not Verdict.OUTLIER.value <= verdict <= Verdict.UNUSUAL_ZERO.value:
                continue
            if unresolved[i, j] or found.notes[i, j] & Note.HELD.value:
                continue
            old, new, meant = reported[i, j], edited[i, j], found.correction[i, j]
            rounding = max(_CLOSE * abs(meant), 1.0 if whole[j] else 0.0)
            if abs(new - meant) <= min(rounding, abs(new - old)):
                found.correction[i, j] = new
                continue
            found.correction[i, j] = math.nan
            by_rule = False
            for rule in range(len(hard)):
                failed = hard[rule] and outcomes[i, rule] == Outcome.FAIL.value
                by_rule |= failed and involves[rule, j] and new != old
            if verdict == Verdict.OUTLIER.value:
                # Too high, and yet raised.
                if by_rule and (old - found.expected[i, j]) * (new - old) > 0:
                    found.verdict[i, j] = Verdict.FAILED_RULE.value
            elif verdict != Verdict.UNUSUAL_ZERO.value:
                found.verdict[i, j] = (
                    Verdict.FAILED_RULE.value if by_rule else Verdict.OUTLIER.value
                )
