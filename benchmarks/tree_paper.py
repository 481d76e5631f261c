"""Rerun the comparison in section 4 of the Euredit paper on robust trees, on two business surveys.

`python -m benchmarks.tree_paper` prints the tables of docs/methods/comparison.md.
"""

import tempfile
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from statistics import fmean
from typing import Any

import pandas as pd

import emendo
from benchmarks.harness import DATA
from emendo_client import Client
from emendo_client.v1.evaluation_pb2 import VariableScores

Step = dict[str, Any]
TREE_SIZES = (5, 10, 25, 50, 100)
OPTIONS = ("average_heterogeneity", "average_weight", "distance")


@dataclass(frozen=True)
class Survey:
    name: str
    stratum: str
    items: list[str]
    raw: pd.DataFrame  # with a column `T_wrong` for each item T
    true: pd.DataFrame

    @classmethod
    def load(cls, name: str, stratum: str, items: list[str]) -> "Survey":
        raw, true = (
            pd.read_csv(DATA / f"{name}-{kind}.csv", dtype={stratum: str})
            for kind in ("raw", "true")
        )
        wrong = (raw[items].notna() & (raw[items] != true[items])).astype(int)
        return cls(name, stratum, items, raw.join(wrong.add_suffix("_wrong")), true)

    def spec(self, step: Step) -> dict[str, Any]:
        variables = {name: {"type": "number"} for name in ("register", *self.items)}
        variables[self.stratum] = {"type": "category"}
        steps = [{"targets": self.items, **step}]
        return {"name": self.name, "id": "id", "seed": 1, "variables": variables, "steps": steps}

    def tree(self, **options: object) -> Step:
        """The published tree, with each threshold chosen knowing the errors."""
        labels = {item: f"{item}_wrong" for item in self.items}
        published = {"leaf_mean": "robust", "labels": labels}
        if options.get("multivariate") != "distance":
            published["split_off_groups"] = False
        covariates = ["register", self.stratum]
        return {"covariates": covariates, "transform": "log1p", "robust_tree": published | options}

    def search(self, within_strata: bool, multivariate: bool) -> Step:
        options = {"alpha": 0.01, "start": "m_estimate", "start_share": 0.7}
        return {
            "covariates": ["register"],
            "transform": "log",
            "by": [self.stratum] if within_strata else [],
            "forward_search": options | {"multivariate": multivariate},
        }

    def searches(self) -> dict[str, Step]:
        return {
            f"Forward search, {kind}variate, {level} strata": self.search(
                level == "within", kind == "multi"
            )
            for kind in ("uni", "multi")
            for level in ("across", "within")
        }

    def scores(self, client: Client, step: Step) -> Sequence[VariableScores]:
        result = client.evaluate(self.spec(step), self.raw, self.true, transform="log1p")
        return result.evaluations[0].variables


def detection(client: Client, survey: Survey) -> str:
    """The paper's tables 6 and 9."""
    steps = {
        "Tree": survey.tree(),
        "Tree, zeros pooled": survey.tree() | {"zeros": "pooled"},
        **{
            f"Multivariate tree, option {number}": survey.tree(multivariate=option)
            for number, option in enumerate(OPTIONS, 1)
        },
        **survey.searches(),
    }
    rows = []
    for name, step in steps.items():
        found = [variable.detection for variable in survey.scores(client, step)]
        means = [fmean(getattr(d, f) for d in found) for f in ("r1", "r_sig", "r2", "score")]
        rows.append([name, *(f"{x:.3f}" for x in (*means, *(d.score for d in found)))])
    return table(["Method", "R1", "R_sig", "R2", "Score", *survey.items], rows)


def tree_sizes(client: Client, surveys: Sequence[Survey]) -> str:
    """The paper's table 7."""

    def score(survey: Survey, leaves: int) -> str:
        variables = survey.scores(client, survey.tree(max_leaves=leaves))
        return f"{fmean(variable.detection.score for variable in variables):.3f}"

    rows = ([survey.name, *(score(survey, size) for size in TREE_SIZES)] for survey in surveys)
    return table(["Leaves", *map(str, TREE_SIZES)], rows)


def whole_records(client: Client, surveys: Sequence[Survey]) -> str:
    """The paper's tables 4 and 5, on the records whose items are all above 0."""
    rows = []
    for survey in surveys:
        raw = survey.raw[(survey.raw[survey.items] > 0).all(axis=1)]
        wrong = raw[[f"{item}_wrong" for item in survey.items]].any(axis=1)
        rejected = []
        for multivariate in (False, True):
            client.fit(survey.spec(survey.search(False, multivariate)), raw)
            found = client.detect(survey.name, raw).table
            rejected.append(found[[f"{item}_flag" for item in survey.items]].any(axis=1))
        uni, multi = rejected
        groups = (uni & multi, uni & ~multi, multi & ~uni, ~uni & ~multi)
        rows.append([survey.name, *(f"{g.sum():,} ({(g & wrong).sum():,})" for g in groups)])
    return table(["Rejected by", "Both", "Univariate only", "Multivariate only", "Neither"], rows)


def imputations(client: Client, surveys: Sequence[Survey]) -> str:
    """The paper's table 10, as means over the items."""
    rows = []
    for survey in surveys:
        methods = [
            survey.scores(client, survey.tree() | {"imputation": name})
            for name in ("donor", "mean")
        ]
        for cells in ("gaps", "errors", "true_outliers"):
            scores = [[s for v in m for s in v.imputation if s.cells == cells] for m in methods]
            count = sum(score.count for score in scores[0])
            differences = (fmean(abs(s.relative_difference) for s in each) for each in scores)
            correlations = (
                fmean(s.correlation for s in each if s.HasField("correlation")) for each in scores
            )
            figures = [*(f"{x:.1%}" for x in differences), *(f"{x:.2f}" for x in correlations)]
            rows.append([survey.name, cells.replace("_", " "), f"{count:,}", *figures])
    measures = [f"{m}, {k}" for m in ("Difference", "Correlation") for k in ("donor", "mean")]
    return table(["Survey", "Cells", "Count", *measures], rows)


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [f"| {' | '.join(row)} |" for row in (header, *rows)]
    return "\n".join([lines[0], "|---" * len(header) + "|", *lines[1:]])


def main() -> None:
    revenues = ["residential", "commercial", "industrial", "other", "total"]
    accounts = ["turnover", "wages", "purchases", "taxes", "investment"]
    surveys = [
        Survey.load("utilities", "state", revenues),
        Survey.load("businesses", "industry", accounts),
    ]
    with tempfile.TemporaryDirectory() as folder, emendo.local(f"sqlite:///{folder}/db") as client:
        for survey in surveys:
            print(f"## Detection in {survey.name}\n\n{detection(client, survey)}\n")
        print(f"## Tree size\n\n{tree_sizes(client, surveys)}\n")
        print(f"## Whole records\n\n{whole_records(client, surveys)}\n")
        print(f"## Imputation\n\n{imputations(client, surveys)}")


if __name__ == "__main__":
    main()
