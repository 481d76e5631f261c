"""How few records must be reviewed to bring every total within 0.5% of the truth.

`python -m benchmarks.review_effort` prints the table of docs/review.md. `--simulated` prints it
for simulated surveys, on which changes to the ranking are to be tried.

A simulated clerk finds the true values of each record that is reviewed.
"""

import sys
import tempfile
import tomllib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import emendo
from benchmarks.accuracy import shared_surveys
from benchmarks.harness import ROOT
from benchmarks.tree_paper import table
from tests.simulated_surveys import SCENARIOS, simulate
from tests.support import load, spec_for

GOAL = 0.005
HEADER = ["Survey", "Flagged values", "Records", "Error at first", "Queue", "File order"]
HEADER += ["Largest first", "Knowing the errors", "Stops at", "Error then"]


@dataclass(frozen=True)
class Known:
    name: str
    spec: dict[str, Any]
    raw: pd.DataFrame
    true: pd.DataFrame
    size: str  # the column by which the largest come first
    previous: pd.DataFrame | None = None


def real_surveys() -> Iterator[Known]:
    for name in ("utilities", "businesses"):
        survey = shared_surveys()[name]
        yield Known(name, survey.spec(), survey.raw, survey.true, "register")
    raw = load("persons-raw")
    step = {"targets": [name for name in raw if raw[name].isna().any()]}
    yield Known("persons", spec_for(raw, step), raw, load("persons-true"), "")
    folder = ROOT / "examples" / "monthly"
    raw, true, last = (
        pd.read_csv(folder / f"{name}.csv", dtype={"division": str, "industry": str})
        for name in ("february", "february-true", "january-true")
    )
    spec = tomllib.loads((folder / "survey.toml").read_text())
    yield Known("monthly example", spec, raw, true, "register", last)


def simulated_surveys() -> Iterator[Known]:
    for name, (firms, mistakes) in SCENARIOS.items():
        survey = simulate(firms, mistakes, seed=1)
        yield Known(name, survey.spec(), survey.raw, survey.true, "register")


def errors_by_record(known: Known, edited: pd.DataFrame) -> np.ndarray:
    """Return each record's error in each total as a share of it, and in each code's share."""
    weights = known.raw[known.spec["weight"]].to_numpy() if "weight" in known.spec else 1.0
    weights, columns = np.broadcast_to(weights, len(edited)), []
    for name in (name for name in known.true if f"{name}_status" in edited):
        true, own = known.true[name], edited[name]
        if pd.api.types.is_numeric_dtype(true):
            true, own = true.fillna(0), own.astype(float).fillna(0)
            columns.append(weights * (own - true) / (weights @ true.abs()))
        else:
            shares = weights / (weights @ true.notna())
            columns += [shares * (1 * (own == c) - (true == c)) for c in true.dropna().unique()]
    return np.column_stack(columns)


def worst_after(errors: np.ndarray, order: np.ndarray) -> np.ndarray:
    """Return the largest error in any total after 0, 1, 2 and so on of the records in order."""
    fixed = np.vstack([np.zeros(errors.shape[1]), errors[order].cumsum(axis=0)])
    return np.abs(errors.sum(axis=0) - fixed).max(axis=1)


def reviews_needed(errors: np.ndarray, order: np.ndarray) -> str:
    """Count until the totals stay within the goal. Passing through it by luck does not count."""
    worst = worst_after(errors, order)
    if worst[-1] > GOAL:
        return f"{worst[-1]:.1%} left after {len(order):,}"
    return f"{np.flatnonzero(worst > GOAL).max(initial=-1) + 1:,}"


def measured(client: emendo.Client, known: Known, folder: Path) -> Iterator[list[str]]:
    name, raw, last = known.spec["name"], known.raw, {"previous": known.previous}
    client.fit(known.spec, raw, **last)
    flagged = client.detect(name, raw, **last).table.filter(like="_flag").any(axis=1)
    for keep in (False, True) if flagged.any() and known.size else (False,):
        edited = client.impute(name, raw, replace_flagged=not keep, **last).table
        errors = errors_by_record(known, edited)
        review = client.review(name, raw, decisions=folder / "d.csv", keep_flagged=keep, **last)
        queue = review.queue()
        order, stop = queue["row"].to_numpy(int) - 1, int(queue["needed"].sum())
        gaps = edited.filter(like="_status").isin(["imputed", "deduced"]).any(axis=1)
        others = [
            np.flatnonzero(flagged | gaps),
            np.argsort(-raw[known.size].to_numpy(), kind="stable") if known.size else None,
            np.argsort(-np.abs(errors).sum(axis=1), kind="stable"),
        ]
        worst = worst_after(errors, order)
        yield [
            *(known.name, "kept" if keep else "replaced", f"{len(raw):,}", f"{worst[0]:,.1%}"),
            *("" if each is None else reviews_needed(errors, each) for each in (order, *others)),
            *(f"{stop:,}", f"{worst[stop]:.2%}"),
        ]


def main(arguments: list[str]) -> None:
    surveys = simulated_surveys() if "--simulated" in arguments else real_surveys()
    with tempfile.TemporaryDirectory() as folder:
        store = f"sqlite:///{Path(folder, 'store.db')}"
        with emendo.local(store, on_notice=lambda _: None) as client:
            rows = [row for known in surveys for row in measured(client, known, Path(folder))]
    print(table(HEADER, rows))


if __name__ == "__main__":
    main(sys.argv[1:])
