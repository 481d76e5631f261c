"""Score the automatic editor beside the papers' methods and Banff.

`python -m benchmarks.accuracy` prints the tables of docs/methods/automatic-editor.md.
"""

import tempfile
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.harness import run_peer
from benchmarks.tree_paper import table
from tests.simulated_surveys import NO_MISTAKES, SCENARIOS, Survey, simulate, spoilt_utilities
from tests.support import detect, fit, impute, load

SEEDS = (1, 2, 3)
BANDS = (0, 0.1, 0.3, 0.5, 0.7, 0.9, 1)

# Each item's ratio to the register, at every exponent and fence. The best of them is reported.
BANFF = """
import sys, banff, numpy as np, pandas as pd
path, *items = sys.argv[1:]
data, flags = pd.read_parquet(path), []
for exponent in (0, 0.25, 0.5):
    for fence in (4, 6, 10, 15, 25, 40, 70, 120, 250, 500):
        flags.append([])
        for item in items:
            found = banff.outlier(
                indata=data, unit_id="id", method="RATIO", var=item, with_var="register",
                mii=fence, exponent=exponent, capture=None,
            ).outstatus.to_pandas()
            flags[-1].append(data["id"].isin(found["id"][found["STATUS"] == "FTI"]))
np.save(path + ".npy", np.array(flags))
"""


def shared_surveys() -> dict[str, Survey]:
    revenues = spoilt_utilities(0)
    items = ["turnover", "wages", "purchases", "taxes", "investment"]
    raw, true = load("businesses-raw"), load("businesses-true")
    utilities = replace(revenues, raw=load("utilities-raw"))
    return {
        "utilities": utilities,
        "utilities, rule not declared": replace(utilities, rules=[]),
        "businesses": Survey(raw, true, items, ["register", "industry"]),
    }


def run(survey: Survey, **step: Any) -> tuple[float, float, Any]:
    """Return the score, the mean error left in the totals, and each value's `T_score`."""
    labels = [f"{item}_wrong" for item in survey.items]
    model = fit(survey.spec(**step), survey.raw.join(pd.DataFrame(1 * survey.errors, None, labels)))
    found = detect(model, survey.raw)
    flags, scores = (
        found[[f"{i}_{c}" for i in survey.items]].to_numpy() for c in ("flag", "score")
    )
    edited = impute(model, survey.raw, replace_flagged=True)[survey.items].to_numpy()
    return survey.score(flags == 1), survey.total_errors(np.nan_to_num(edited)).mean(), scores


def told_tree(survey: Survey) -> tuple[float, float, Any]:
    labels = {item: f"{item}_wrong" for item in survey.items}
    return run(replace(survey, rules=[]), robust_tree={"labels": labels})


def banff_score(survey: Survey) -> float:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "survey"
        survey.raw.to_parquet(path)
        run_peer(BANFF, path, *survey.items)
        flags = np.load(f"{path}.npy")  # settings x items x records
    hits = (flags & survey.errors.T).sum(axis=2)
    scores = hits**2 / np.maximum(survey.errors.sum(axis=0) * flags.sum(axis=2), 1)
    return float(scores.max(axis=0).mean())


def beside_the_peers() -> Iterator[list[str]]:
    for name, survey in shared_surveys().items():
        plain = replace(survey, rules=[])
        runs = [
            run(survey),
            told_tree(survey),
            run(plain, robust_tree={}),
            run(plain, covariates=["register"], forward_search={}),
        ]
        cells = [f"{score:.3f} ({left:.1%})" for score, left, _ in runs]
        yield [name, *cells, f"{banff_score(survey):.3f}"]


def main() -> None:
    methods = ["Automatic editor", "Robust tree*", "Robust tree", "Forward search"]
    print(table(["Survey", *methods, "Banff's Hidiroglou-Berthelot*"], beside_the_peers()), "\n")
    rows, scored = [], {"Simulated firms": [], "Real utilities": []}
    for name, (firms, mistakes) in SCENARIOS.items():
        figures = []
        for seed in SEEDS:
            survey, clean = simulate(firms, mistakes, seed), simulate(firms, NO_MISTAKES, seed)
            score, left, scores = run(survey)
            alarms = detect(fit(clean.spec(), clean.raw), clean.raw).filter(like="_flag")
            figures.append((score, told_tree(survey)[0], left, alarms.mean(axis=None)))
            scored["Simulated firms"].append((scores.ravel(), survey.errors.ravel()))
        score, tree, left, alarms = np.mean(figures, axis=0)
        rows.append([name, f"{score:.3f}", f"{tree:.3f}", f"{left:.1%}", f"{alarms:.2%}"])
    header = ["Scenario", "Automatic editor", "Robust tree*", "Error in totals", "False alarms"]
    print(table(header, rows), "\n")
    for survey in map(spoilt_utilities, SEEDS):
        scored["Real utilities"].append((run(survey)[2].ravel(), survey.errors.ravel()))
    rows = []
    for name, runs in scored.items():
        scores, wrong = np.concatenate(runs, axis=1)
        shares = (wrong[(scores > low) & (scores <= high)].mean() for low, high in pairwise(BANDS))
        rows.append([name, *(f"{share:.1%}" for share in shares)])
    print(table(["Score", *(f"{low} to {high}" for low, high in pairwise(BANDS))], rows))


if __name__ == "__main__":
    main()
