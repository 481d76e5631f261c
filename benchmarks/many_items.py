"""A survey of many items: the memory of a fit, and how the time of `impute` grows with the width.

Every fourth item is the sum of the three before it, and there are as many rules as items. Both
figures are those of whole commands on CSV files.
"""

import json
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.commands import MIB, Commands
from benchmarks.harness import Row, in_turn

ITEMS_IN_A_STEP = 25
FITTED_ITEMS, FITTED_RECORDS = 1000, (20_000, 40_000)
NARROW, WIDE, LEARNT_RECORDS, IMPUTED_RECORDS = 48, 500, 1000, 20_000


def rows() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as name:
        commands = Commands(Path(name))
        yield _width(commands)
        yield _fit_memory(commands)


def _width(commands: Commands) -> Row:
    sides = []
    for items in (NARROW, WIDE):
        spec = _write_spec(commands.folder, items)
        commands.run("fit", spec, _write_survey(commands.folder, items, LEARNT_RECORDS))
        data = _write_survey(commands.folder, items, IMPUTED_RECORDS)
        arguments = ("impute", spec.stem, data, "--replace-flagged", "-o", "out.csv")
        sides.append(partial(commands.seconds, *arguments))
    narrow, wide = in_turn(*sides)
    return Row(
        f"`impute` on {IMPUTED_RECORDS:,} records of {WIDE} items, with as many rules",
        f"Itself at {NARROW} items",
        "Within 13x",
        f"{wide / narrow:.1f}x ({wide:.1f} s and {narrow:.1f} s)",
        wide <= 13 * narrow,
    )


def _fit_memory(commands: Commands) -> Row:
    """The method is a quick one. The automatic editor learns from a sample of a fixed size."""
    method = {"hidiroglou_berthelot": {}, "imputation": "ratio"}
    spec = _write_spec(commands.folder, FITTED_ITEMS, method)
    commands.run("fit", spec, _write_survey(commands.folder, FITTED_ITEMS, 100))  # compiles
    small, large = (
        commands.run("fit", spec, _write_survey(commands.folder, FITTED_ITEMS, records)).memory
        for records in FITTED_RECORDS
    )
    each = (large - small) / (FITTED_RECORDS[1] - FITTED_RECORDS[0])
    ratio, constant = each / (8 * FITTED_ITEMS), small - each * FITTED_RECORDS[0]
    return Row(
        f"Memory of `fit`, {FITTED_ITEMS:,} items in {FITTED_ITEMS // ITEMS_IN_A_STEP} steps",
        "The table, at 8 bytes a cell",
        "Within 5x, plus a constant",
        f"{ratio:.1f}x ({each / 1000:.0f} KB a record, plus {constant / MIB:.0f} MiB)",
        ratio <= 5,
    )


def _names(items: int) -> list[str]:
    return [f"s{section}_{item}" for section in range(items // 4) for item in (*"abc", "total")]


def _write_spec(folder: Path, items: int, method: dict[str, Any] | None = None) -> Path:
    names = _names(items)
    sums = [f"s{s}_total == s{s}_a + s{s}_b + s{s}_c" for s in range(items // 4)]
    signs = [f"{name} >= 0" for name in names if not name.endswith("total")]
    steps = (names[k : k + ITEMS_IN_A_STEP] for k in range(0, items, ITEMS_IN_A_STEP))
    spec = {
        "name": f"items{items}",
        "id": "id",
        "variables": {name: {"type": "number"} for name in ("size", *names)},
        "steps": [{"targets": each, "covariates": ["size"], **(method or {})} for each in steps],
        "rules": [{"check": check} for check in (*sums, *signs)],
    }
    (path := folder / f"items{items}.json").write_text(json.dumps(spec))
    return path


def _write_survey(folder: Path, items: int, records: int) -> Path:
    """One answer in 500 is ten times too large, and one in 50 is missing."""
    random = np.random.default_rng(1)
    size = random.lognormal(6, 1, records).round() + 1
    parts = (size[:, None, None] * random.lognormal(0, 0.4, (records, items // 4, 3))).round() + 1
    values = np.concatenate([parts, parts.sum(axis=2, keepdims=True)], axis=2).reshape(records, -1)
    values[random.random(values.shape) < 0.002] *= 10
    values[random.random(values.shape) < 0.02] = np.nan
    survey = pd.DataFrame(values, columns=_names(items)).assign(size=size)
    path = folder / f"items{items}-{records}.csv"
    survey.to_csv(path, index_label="id", float_format="%.0f")
    return path
