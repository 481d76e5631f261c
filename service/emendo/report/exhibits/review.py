"""The review list's first rows, in a reader's words."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from emendo.records.table import Table, as_texts, concatenate
from emendo.report.wording import NOTHING, figure, reason
from emendo_client.columns import FAILED_RULES
from emendo_client.v1.spec_pb2 import Spec


class ReviewRow(NamedTuple):
    record: str
    item: str
    why: str
    failed_rules: str
    held: bool
    reported: str
    suggested: str
    probability: float
    effect: float
    remaining_error: float


def review_rows(chunks: Iterable[Table], spec: Spec) -> list[ReviewRow]:
    table = concatenate(chunks)
    if not len(table):
        return []

    def texts(name: str) -> list[str]:
        """A server of an earlier release writes fewer columns."""
        return as_texts(table[name]).cells() if name in table else [""] * len(table)

    def numbers(name: str) -> list[float]:
        return list(np.asarray(table[name], np.float64).tolist())

    def values(name: str, digits: int) -> list[str]:
        cells = zip(texts(f"{name}_code"), numbers(name), strict=True)
        return [code or (NOTHING if math.isnan(v) else figure(v, digits)) for code, v in cells]

    names = list(table.columns)
    ids = [texts(name) for name in names[: names.index("rank")]]
    records = list(map(" / ".join, zip(*ids, strict=True))) or [f"row {r}" for r in texts("row")]
    columns = (
        records,
        [spec.variables[name].label or name for name in texts("variable")],
        list(map(reason, texts("reason"))),
        texts(FAILED_RULES),
        list(map(bool, numbers("held"))),
        values("reported", 7),
        values("suggested", 4),
        *map(numbers, ("probability", "effect", "remaining_error")),
    )
    return list(map(ReviewRow._make, zip(*columns, strict=True)))
