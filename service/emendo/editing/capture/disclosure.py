"""Keep other respondents' answers out of a reply, for a caller who may not see them.

Nothing is imputed for such a caller. This covers the other ways out: a mean, a quantile or a share
is one respondent's answer wherever a class is small, or the model fits it exactly.
"""

import math
from collections.abc import Iterable, Sequence

import numpy as np

from emendo.editing.capture.suggestions import Candidate
from emendo.editing.engine.working_copy import WorkingCopy
from emendo.editing.spec.schema import Schema
from emendo.records.states import State
from emendo_client.v1.capture_pb2 import EditRecordResponse, MemberEdit

DIGITS = 2


def coarsen(schema: Schema, work: WorkingCopy) -> None:
    """Round the ranges outward, and the scores, from which a centre could be worked out."""
    found = work.found
    for cell in zip(*np.nonzero(np.isfinite(found.low) | np.isfinite(found.high)), strict=True):
        found.low[cell] = max(_below(found.low.item(cell)), schema.minimum[cell[1]])
        found.high[cell] = min(0.0 - _below(-found.high.item(cell)), schema.maximum[cell[1]])
    for cell in zip(*np.nonzero(np.isfinite(found.score)), strict=True):
        found.score[cell] = float(f"{found.score.item(cell):.{DIGITS}g}")


def _below(value: float) -> float:
    if value == 0 or not math.isfinite(value):
        return value
    power = math.floor(math.log10(abs(value))) - DIGITS + 1
    return float(f"{math.floor(round(value / 10.0**power, 9))}e{power}") if power > -300 else 0.0


def withhold(
    schema: Schema, work: WorkingCopy, replies: Sequence[EditRecordResponse | MemberEdit]
) -> None:
    """Suggest only a record's own answers and what they force. Give no class's shares."""
    replaced = (work.states == State.MISSING.value) | work.found.flagged
    for row, reply in enumerate(replies):
        for name, field in reply.fields.items():
            field.ClearField("probabilities")
            if replaced[row, schema.positions[name]]:
                field.ClearField("suggested")


def declared_only(schema: Schema, offers: Iterable[Candidate]) -> list[Candidate]:
    """Drop the codes that the spec does not list. They were learnt from respondents."""
    variables = schema.variables
    return [
        o
        for o in offers
        if not variables[o.position].type.has_levels or variables[o.position].closed
    ]
