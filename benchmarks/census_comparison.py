"""Rerun the thesis's comparison on the persons: `python -m benchmarks.census_comparison [REPEATS]`.

The first table scores each method at each size of tree on the file's own gaps. The second masks
known values again and again, and scores the estimated count of each code. Both are in
docs/methods/census-comparison.md.
"""

import sys
from collections.abc import Iterator, Sequence
from statistics import fmean
from typing import Any

import emendo
from emendo_client import Client
from emendo_client.v1.evaluation_pb2 import SimulatedEstimate
from tests.support import load, spec_for

RAW, TRUE = load("persons-raw"), load("persons-true")
TARGETS = ("marital", "activity")
COVARIATES = ["age", "sex", "children", "education", "occupation"]
METHODS = ("probability", "frequency", "nearest_neighbour", "mode")
SIZES = {
    "No tree": {"leaves": 1},
    **{f"{leaves} leaves": {"leaves": leaves} for leaves in (4, 15, 60, 250)},
    "Cross-validated": {},
}
SIMULATED_LEAVES = 30
HOT_DECK = {"covariates": ["sex", "age"], "hot_deck": {}}


def in_tree(method: str, options: dict[str, int]) -> dict[str, Any]:
    return {"covariates": COVARIATES, "classification_tree": options, "imputation": method}


def spec_of(target: str, step: dict[str, Any]) -> dict[str, Any]:
    return spec_for(RAW, {"targets": [target], **step})


def agreement_table(client: Client) -> Iterator[Sequence[str]]:
    def cell(target: str, step: dict[str, Any]) -> str:
        (evaluation,) = client.evaluate(spec_of(target, step), RAW, TRUE).evaluations
        score = evaluation.variables[0].categories
        return f"{1 - score.misclassified:.1%} ({score.p_value:.2f})"

    yield "Target", "Classes", *(f"`{method}`" for method in METHODS), "`sequential`"
    for target in TARGETS:
        for size, options in SIZES.items():
            steps = [in_tree(method, options) for method in (*METHODS, "sequential")]
            yield target, size, *(cell(target, step) for step in steps)
        steps = [{**HOT_DECK, "imputation": method} for method in (*METHODS, "sequential")]
        yield target, "Cells of sex and age", *(cell(target, step) for step in steps)


def simulation_table(client: Client, repeats: int) -> Iterator[Sequence[str]]:
    steps = {f"`{m}`": in_tree(m, {"leaves": SIMULATED_LEAVES}) for m in METHODS}
    yield (
        "Method",
        "Absolute bias",
        "Variance",
        "Estimated variance",
        "Mean squared error",
        "Coverage",
    )
    for label, step in (steps | {"Hot deck": HOT_DECK}).items():
        counts = []
        for target in TARGETS:
            reply = client.evaluate(spec_of(target, step), RAW, masking={"repeats": repeats})
            counts += reply.evaluations[0].variables[0].estimates
        yield (
            label,
            f"{fmean(abs(count.bias) for count in counts):,.1f}",
            _mean(counts, "variance", ",.0f"),
            _mean(counts, "estimated_variance", ",.0f"),
            f"{fmean(count.mean_squared_error for count in counts):,.0f}",
            _mean(counts, "coverage", ".1%"),
        )


def _mean(counts: Sequence[SimulatedEstimate], field: Any, form: str) -> str:
    if not all(count.HasField(field) for count in counts):
        return "no formula"
    return format(fmean(getattr(count, field) for count in counts), form)


def main(repeats: int = 30) -> None:
    client = emendo.local()
    for table in (agreement_table(client), simulation_table(client, repeats)):
        for number, cells in enumerate(table):
            print(f"| {' | '.join(cells)} |", flush=True)
            if number == 0:
                print("|---" * len(cells) + "|")
        print()


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
