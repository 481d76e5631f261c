"""Why a cell changed. Each cell has exactly one cause."""

from enum import IntEnum

import numpy as np

from emendo.methods.arrays import Bools, Ints
from emendo.records.statuses import Status
from emendo.records.table import Column, as_texts, has_status


class Cause(IntEnum):
    UNCHANGED = 0
    UNIT = 1
    SLIP = 2
    OUTLIER = 3
    RULE = 4
    REMOVED = 5
    CLERK = 6
    DEDUCED = 7
    IMPUTED = 8


_BY_REASON = {
    **dict.fromkeys(("wrong_unit", "power_of_ten"), Cause.UNIT),
    **dict.fromkeys(("wrong_sign", "swapped", "slipped_digit"), Cause.SLIP),
    **dict.fromkeys(("failed_rule", "invalid"), Cause.RULE),
}


def causes_of(had: Bools, has: Bools, differs: Bools, statuses: Column, reasons: Column) -> Ints:
    """`had` and `has` mark the cells with a value before and after editing."""
    texts = as_texts(reasons)
    corrections = np.array([_BY_REASON.get(reason, Cause.OUTLIER) for reason in texts.values])
    cases = {
        Cause.UNCHANGED: ~(had | has) | ~differs,
        Cause.CLERK: has_status(statuses, Status.MANUAL),
        Cause.REMOVED: ~has,
        Cause.DEDUCED: ~had & has_status(statuses, Status.DEDUCED),
        Cause.IMPUTED: ~had,
    }
    return np.select(list(cases.values()), list(cases), corrections[texts.indices])
