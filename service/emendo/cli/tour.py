"""The steps of `emendo demo`, which use the Python client."""

import time
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from emendo.cli.terminal import progress, say
from emendo.formats.plain_text import aligned
from emendo.records.statuses import Status
from emendo_client import Client
from emendo_client.capture import FieldEdit
from emendo_client.columns import FINAL_WEIGHT, Suffix

DATA = Path(__file__).parent / "demo_data"
ITEMS = ["residential", "commercial", "industrial", "other", "total"]
INTERVIEWS = 600
SAMPLING_STEP = 4


def run(client: Client) -> None:
    raw, true = (
        pd.read_csv(DATA / f"utilities-{kind}.csv", index_col=False) for kind in ("raw", "true")
    )
    say(
        f"\nThe survey: {len(raw):,} monthly returns of US electric utilities in 1996, in "
        "thousands of dollars\n(US Energy Information Administration, form EIA-826), with "
        "simulated errors."
    )
    with progress() as show:
        model = client.fit(DATA / "utilities.toml", raw, on_progress=show)
    say(f"\n1. Fitted {model.name}@{model.version} from one rule, with no labels and no tuning.")
    _interview(client, raw, true)
    _edit_the_file(client, raw, true)
    _weight_a_sample(client, raw, true)


def _interview(client: Client, raw: pd.DataFrame, true: pd.DataFrame) -> None:
    warnings: list[tuple[int, str, FieldEdit]] = []
    seconds = []
    for row, record in enumerate(raw[:INTERVIEWS].to_dict("records")):
        start = time.perf_counter()
        edit = client.edit("utilities", {str(name): value for name, value in record.items()})
        seconds.append(time.perf_counter() - start)
        warnings += [(row, item, field) for item, field in edit.fields.items() if field.flagged]
    right = sum(raw[item][row] != true[item][row] for row, item, _ in warnings)
    wrong = int(((raw[ITEMS] != true[ITEMS]) & raw[ITEMS].notna())[:INTERVIEWS].sum().sum())
    say(
        f"\n2. Sent {INTERVIEWS} records one at a time, as a capture system would, in "
        f"{1000 * np.median(seconds):.1f} ms each.\n   They hold {wrong} wrong values. Of "
        f"{len(warnings)} warnings, {right} were right. The surest of each kind:\n"
    )
    surest: dict[str, tuple[int, str, FieldEdit]] = {}
    for warning in sorted(warnings, key=lambda warning: -(warning[2].score or 0)):
        surest.setdefault(warning[2].reason, warning)
    for row, item, field in list(surest.values())[:4]:
        say(f"   {raw['id'][row]}: {field.message}")
        say(f"      {field.score:.0%} sure. The true value was {true[item][row]:,}.")


def _edit_the_file(client: Client, raw: pd.DataFrame, true: pd.DataFrame) -> None:
    edited = client.impute("utilities", raw, replace_flagged=True).table
    statuses = edited[[Suffix.STATUS.of(item) for item in ITEMS]].stack().value_counts()
    counts = ", ".join(
        f"{n:,} {status}" for status, n in statuses.items() if status != Status.REPORTED
    )
    say(f"\n3. Edited the whole file: {counts}. The totals:\n")
    _compare({"as reported": raw[ITEMS].sum(), "as edited": edited[ITEMS].sum()}, true)


def _weight_a_sample(client: Client, raw: pd.DataFrame, true: pd.DataFrame) -> None:
    """Take every large utility, and a systematic sample of the others in order of size."""
    frame = raw.sort_values(["register", "id"])
    large = frame["register"] > frame["register"].quantile(0.9)
    frame = frame.assign(
        size=np.where(large, "large", "small"), weight=np.where(large, 1, SAMPLING_STEP)
    )
    sample = frame[large | (np.arange(len(frame)) % SAMPLING_STEP == 0)]
    edited = client.impute("utilities", sample, replace_flagged=True).table
    margins = [
        {"variable": "size", "counts": frame["size"].value_counts().to_dict()},
        {"variable": "register", "total": float(frame["register"].sum())},
    ]
    spec = {
        "name": "utilities-sample",
        "id": "id",
        "weight": "weight",
        "outliers": {"model": "utilities", "target": "total", "strata": ["size"]},
        "totals": {"distance": "raking", "margins": margins},
    }
    final = client.calibrate(spec, edited).table[FINAL_WEIGHT]
    say(
        f"\n4. Weighted an edited sample of {len(sample):,} returns: outlier weights, then "
        "raking to the register.\n   Its estimates of the totals:\n"
    )
    weighted = {"design weights": edited["weight"], "final weights": final}
    _compare({name: edited[ITEMS].mul(w, axis=0).sum() for name, w in weighted.items()}, true)
    _estimate(client, spec, edited, true)


def _estimate(
    client: Client, weights: dict[str, Any], edited: pd.DataFrame, true: pd.DataFrame
) -> None:
    spec = weights | {
        "design": {"strata": ["size"], "probability": ["1/weight"]},
        "estimates": [{"statistic": "total", "variable": item} for item in ITEMS],
    }
    table = client.estimate(spec, edited).table.assign(true=true[ITEMS].sum().to_numpy())
    say(
        "\n5. The table to publish. Its standard errors reflect the strata and the weighting, and "
        "leave out\n   the variance due to imputation, which takes several imputations:\n"
    )
    figures = table[["estimate", "standard_error", "low", "high", "true"]].to_numpy()
    rows = [[item, *(f"{n:,.0f}" for n in row)] for item, row in zip(ITEMS, figures, strict=True)]
    _show(aligned(["", "estimate", "standard error", "95% from", "to", "true"], rows, 1))


def _compare(totals: dict[str, "pd.Series[float]"], true: pd.DataFrame) -> None:
    header = ["", "true", *(title for name in totals for title in (name, "% off"))]
    rows = []
    for item in ITEMS:
        truth = float(true[item].sum())
        row: list[str | float] = [item, truth]
        for total in totals.values():
            row += [float(total[item]), round(100 * (total[item] / truth - 1), 2)]
        rows.append(row)
    _show(aligned(header, rows))


def _show(table: str) -> None:
    say("\n".join(f"   {line}" for line in table.splitlines()))
