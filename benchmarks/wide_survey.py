"""Does one edit cost in proportion to the questions answered? 200 variables and 300 rules."""

import statistics
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from google.protobuf import json_format

from benchmarks.harness import Row, seconds
from emendo.app.capture import edit_record
from emendo.app.warm_up import exercise
from emendo.editing.engine.model import Model
from emendo.editing.fitting.fit import fit
from emendo.methods.arrays import Floats
from emendo.records.table import Table
from emendo_client.v1.capture_pb2 import EditRecordRequest
from emendo_client.v1.spec_pb2 import Spec

SECTIONS, PARTS, RECORDS = 40, 4, 3000
NAMES = [f"s{s}_{item}" for s in range(SECTIONS) for item in (*range(PARTS), "total")]
ANSWERED = (5, 50, 200)


def rows() -> Iterator[Row]:
    size, values = _survey()
    table = Table({"size": size} | {name: values[:, j].copy() for j, name in enumerate(NAMES)})
    model = fit(json_format.ParseDict(_spec(), Spec()), table)
    exercise(model)
    few, some, full = (_median_edit(model, size, values[:300, :count]) for count in ANSWERED)
    figures = ", ".join(
        f"{t * 1000:.2f} ms for {n}" for t, n in zip((few, some, full), ANSWERED, strict=True)
    )
    yield Row(
        "One edit of 200 answers under 300 rules, in process",
        "The same model with 50 answers, and with 5",
        "In proportion: 4x at most",
        f"{full / some:.1f}x ({figures})",
        full / some <= 4,
    )


def _spec() -> dict[str, Any]:
    checks = []
    for s in range(SECTIONS):
        parts = [f"s{s}_{part}" for part in range(PARTS)]
        checks += [f"s{s}_total == {' + '.join(parts)}", *(f"{part} >= 0" for part in parts)]
        checks += [
            f"{parts[0]} <= s{s}_total",
            f"if s{s}_total > 0 then {parts[0]} + {parts[1]} > 0",
        ]
    checks += [f"s{s}_total <= 100 * s{s + 1}_total" for s in range(0, SECTIONS, 2)]
    return {
        "name": "wide",
        "variables": {name: {"type": "number"} for name in ("size", *NAMES)},
        "steps": [{"targets": NAMES, "covariates": ["size"]}],
        "rules": [{"check": check} for check in checks],
    }


def _survey() -> tuple[Floats, Floats]:
    """One answer in 500 is ten times too large, so a third of the full records need a repair."""
    random = np.random.default_rng(1)
    size = random.lognormal(6, 1, RECORDS)
    parts = (size[:, None, None] * random.lognormal(0, 0.4, (RECORDS, SECTIONS, PARTS))).round() + 1
    values = np.concatenate([parts, parts.sum(axis=2, keepdims=True)], axis=2).reshape(RECORDS, -1)
    values[random.random(values.shape) < 0.002] *= 10
    return size, values


def _median_edit(model: Model, size: Floats, answers: Floats) -> float:
    timings = []
    for row, answered in enumerate(answers.tolist()):
        request = EditRecordRequest()
        request.record.update({"size": size[row], **dict(zip(NAMES, answered, strict=False))})
        timings.append(seconds(partial(edit_record, model, request)))
    return statistics.median(timings)
