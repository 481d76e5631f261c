"""How often 95% intervals hold the truth, in repeated samples from real populations.

Each sample loses whole records and single answers, is imputed several times, weighted for
non-response and calibrated. `python -m benchmarks.interval_coverage [SAMPLES [SURVEY...]]` prints
the table in docs/methods/coverage.md.
"""

import sys
import tempfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

import emendo
from benchmarks.harness import DATA

IMPUTATIONS = 5
REPLICATED = 20  # the samples that are also bootstrapped, which is the slowest part
Options = dict[str, Any]


@dataclass(frozen=True)
class Survey:
    population: pd.DataFrame  # `stratum`, and `x`, on which both kinds of non-response depend
    draw: Callable[[pd.DataFrame, np.random.Generator], pd.DataFrame]
    design: Options
    covariates: list[str]  # known for the whole population
    items: list[str]
    nonresponse: Options
    totals: Options
    estimates: list[Options]


def stratified(
    units: pd.DataFrame, sizes: dict[str, int], random: np.random.Generator
) -> pd.DataFrame:
    """Draw without replacement. A stratum that `sizes` lacks is taken whole."""
    parts = []
    for stratum, part in units.groupby("stratum"):
        size = sizes.get(str(stratum), len(part))
        drawn = part.sample(size, random_state=random)
        parts.append(drawn.assign(units=len(part), weight=len(part) / size))
    return pd.concat(parts, ignore_index=True)


def two_stages(schools: pd.DataFrame, random: np.random.Generator) -> pd.DataFrame:
    """Draw districts by size, and in each five schools or a tenth. The largest are all taken."""
    districts = schools.groupby(["stratum", "district"]).size().reset_index(name="schools")
    drawn = stratified(districts, {"s0": 30, "s1": 40, "s2": 30, "s3": 20}, random)
    sample = schools.merge(drawn).sample(frac=1, random_state=random)
    taken = np.maximum(sample["schools"].clip(upper=5), sample["schools"] // 10)
    sample["weight"] *= sample["schools"] / taken
    return sample[sample.groupby("district").cumcount() < taken].reset_index(drop=True)


def margins(population: pd.DataFrame, category: str, number: str) -> list[Options]:
    return [
        {"variable": category, "counts": population[category].value_counts().to_dict()},
        {"variable": number, "total": float(population[number].sum())},
    ]


def surveys() -> dict[str, Survey]:
    schools = pd.read_csv(DATA / "schools-population.csv", dtype={"id": str})
    schools["x"] = (schools["meals"] - schools["meals"].mean()) / schools["meals"].std()
    of_schools: Options = {
        "covariates": ["type", "meals", "score_1999", "enrolment"],
        "items": ["score_2000", "tested", "awards"],
        "nonresponse": {"propensity": {"numbers": ["meals"]}},
        "totals": {"distance": "raking", "margins": margins(schools, "type", "score_1999")},
        "estimates": [
            {"statistic": "mean", "variable": "score_2000"},
            {"statistic": "mean", "variable": "score_2000", "by": ["type"]},
            {"statistic": "quantile", "variable": "score_2000"},
            {"statistic": "total", "variable": "tested"},
            {"statistic": "ratio", "variable": "tested", "denominator": "enrolment"},
            {"statistic": "share", "variable": "awards"},
        ],
    }
    sizes = schools.groupby("district")["id"].transform("size")
    by_size = [f"s{k}" for k in np.searchsorted([3, 9, 20, 60], sizes)]
    firms = pd.read_csv(DATA / "utilities-true.csv")
    ranks = firms["register"].rank(pct=True)
    firms["stratum"] = [f"s{k}" for k in np.searchsorted([0.4, 0.7, 0.88, 0.98], ranks)]
    firms["x"] = (2 - firms["stratum"].str[1].astype(int)) / 2
    return {
        "stratified": Survey(
            schools.assign(stratum=schools["type"]),
            lambda units, random: stratified(units, {"E": 300, "H": 150, "M": 150}, random),
            {"strata": ["stratum"], "population": ["units"]},
            **of_schools,
        ),
        "two_stage": Survey(
            schools.assign(stratum=by_size),
            two_stages,
            {
                "strata": ["stratum"],
                "clusters": ["district", "id"],
                "population": ["units", "schools"],
            },
            **of_schools,
        ),
        "business": Survey(
            firms,
            lambda units, random: stratified(units, {f"s{k}": 130 for k in range(4)}, random),
            {"strata": ["stratum"], "population": ["units"]},
            ["stratum", "register"],
            ["residential", "commercial", "industrial"],
            {"classes": ["stratum"]},
            {"margins": margins(firms, "stratum", "register")},
            [
                {"statistic": "total", "variable": "residential"},
                {"statistic": "total", "variable": "commercial"},
                {"statistic": "total", "variable": "industrial"},
                {"statistic": "ratio", "variable": "commercial", "denominator": "residential"},
                {"statistic": "quantile", "variable": "residential"},
            ],
        ),
    }


def truths(survey: Survey) -> Iterator[tuple[str, float]]:
    """Yield the population's figure for each row of the table of estimates."""
    for each in survey.estimates:
        statistic, name = each["statistic"], each["variable"]
        for code, part in survey.population.groupby(each.get("by") or (lambda _: "")):
            label, values = f"{statistic} of {name} {''.join(code)}".strip(), part[name]
            if statistic == "share":
                shares = values.value_counts(normalize=True).sort_index()
                yield from ((f"{label} {level}", share) for level, share in shares.items())
            elif statistic == "ratio":
                yield label, values.sum() / part[each["denominator"]].sum()
            else:
                yield (
                    label,
                    values.agg({"total": "sum", "quantile": "median"}.get(statistic, "mean")),
                )


def with_nonresponse(
    survey: Survey, sample: pd.DataFrame, random: np.random.Generator
) -> pd.DataFrame:
    """About a quarter of the units refuse, and the others leave a sixth of each item blank."""
    x = sample["x"].to_numpy()
    responded = random.random(len(x)) < expit(1.2 - 0.5 * x)
    blank = random.random((len(x), len(survey.items))) < expit(-1.7 + 0.5 * x)[:, None]
    raw = sample.assign(responded=responded * 1)
    raw[survey.items] = raw[survey.items].mask(blank | ~responded[:, None])
    return raw


def one_sample(client: emendo.Client, survey: Survey, seed: int) -> dict[str, pd.DataFrame]:
    random = np.random.default_rng(seed)
    sample = survey.draw(survey.population, random)
    raw = with_nonresponse(survey, sample, random)
    variables = {
        name: {"type": "number" if pd.api.types.is_numeric_dtype(raw[name]) else "category"}
        for name in [*survey.covariates, *survey.items]
    }
    step = {"targets": survey.items, "covariates": survey.covariates, "imputation": "draw"}
    common = {"id": "id", "weight": "weight"}
    client.fit({"name": "m", **common, "seed": seed, "variables": variables, "steps": [step]}, raw)
    files = client.impute("m", raw, imputations=IMPUTATIONS).tables
    whole = common | {
        "design": survey.design,
        "totals": survey.totals,
        "estimates": survey.estimates,
    }
    spec = whole | {"nonresponse": {"response": "responded", **survey.nonresponse}}
    found = {
        "pooled": client.estimate(spec, *files).table,
        "one imputation": client.estimate(spec, files[0]).table,
        "full response": client.estimate(whole, sample).table,
    }
    if seed <= REPLICATED:
        replication = {"method": "bootstrap", "count": 100, "seed": seed}
        found["bootstrap"] = client.estimate(spec | {"replication": replication}, *files).table
    return found


def coverage(survey: Survey, results: list[dict[str, pd.DataFrame]]) -> pd.DataFrame:
    truth = pd.Series(dict(truths(survey)))
    table = pd.DataFrame(index=truth.index)
    for way in ("pooled", "one imputation", "full response"):
        lower, upper = (np.array([r[way][end] for r in results]) for end in ("low", "high"))
        table[way] = 100 * ((lower <= truth.to_numpy()) & (truth.to_numpy() <= upper)).mean(axis=0)
    estimates, errors = (
        np.array([r["pooled"][name] for r in results]) for name in ("estimate", "standard_error")
    )
    spread = estimates.std(axis=0, ddof=1)
    table["bias / spread"] = (estimates.mean(axis=0) - truth) / spread
    table["standard error / spread"] = np.sqrt((errors**2).mean(axis=0)) / spread
    again = [r["bootstrap"]["standard_error"] for r in results[:REPLICATED]]
    table["bootstrap / linearised"] = np.mean(again / errors[:REPLICATED], axis=0)
    return table


def main(samples: int, names: list[str]) -> None:
    every = surveys()
    for name in names or every:
        with tempfile.TemporaryDirectory() as folder, emendo.local(f"{folder}/store.db") as client:
            results = [one_sample(client, every[name], seed) for seed in range(1, samples + 1)]
        print(f"{name}\n{coverage(every[name], results).round(2).to_string()}\n", flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 1000, sys.argv[2:])
