"""Every statistic under every kind of design, against R's survey (`data/estimates/make.R`)."""

import numpy as np
import pandas as pd
import pytest

from tests.estimation.samples import DATA, MARGINS, STRATIFIED, cells, of, sample

EXPECTED = pd.read_csv(DATA / "expected.csv", dtype={"part": str}).fillna(
    {"domain": "", "part": ""}
)
WEIGHT = {"weight": "weight"}
CLUSTERS = WEIGHT | {"design": {"clusters": ["district"]}}
TWO_STAGE = {"design": {"clusters": ["district", "school"], "population": ["districts", "schools"]}}
THREE_STAGE = {
    "strata": ["region"],
    "clusters": ["cnum", "dnum", "snum"],
    "population": ["counties", "districts", "schools"],
}
NESTED = WEIGHT | {"design": {"strata": ["stratum"], "clusters": ["cluster"]}}
LINEAR = {"keep_unit_weights": False, "totals": {"margins": MARGINS}}
RAKED = {"totals": {"margins": MARGINS, "distance": "raking"}}
JACKKNIFE = {"replication": {"method": "jackknife"}}
PUBLISHED = WEIGHT | {"replicates": ["rep1..rep16"]}


def single(treatment):
    return "unusual", WEIGHT | {"design": {"strata": ["stratum"], "single_cluster": treatment}}


CASES = {
    "weights_alone": ("stratified", WEIGHT),
    "stratified": ("stratified", STRATIFIED),
    "calibrated": ("stratified", STRATIFIED | LINEAR),
    "clusters": ("two-stage", CLUSTERS),
    "two_stage": ("two-stage", TWO_STAGE),
    "raked_two_stage": ("two-stage", TWO_STAGE | RAKED),
    "three_stage": ("three-stage", {"design": THREE_STAGE}),
    "take_all": ("unusual", {"design": STRATIFIED["design"] | {"take_all": "certain"}}),
    "certainty": single("certainty"),
    "average": single("average"),
    "adjust": single("centre"),
    "nested": ("persons", NESTED),
    "jackknife": ("two-stage", CLUSTERS | JACKKNIFE),
    "raked_jackknife": ("two-stage", CLUSTERS | JACKKNIFE | RAKED),
    "stratified_jackknife": ("persons", NESTED | JACKKNIFE),
    "fay": ("persons", PUBLISHED | {"replication": {"method": "brr", "fay": 0.5}}),
    "successive_differences": (
        "persons",
        PUBLISHED | {"replication": {"method": "successive_differences"}},
    ),
}
STATISTICS = [
    {"statistic": "total", "variable": "y"},
    {"statistic": "mean", "variable": "y"},
    {"statistic": "ratio", "variable": "y", "denominator": "x"},
    {"statistic": "share", "variable": "code"},
    {"statistic": "quantile", "variable": "y", "quantiles": [0.25, 0.5, 0.8]},
]


def beside_r(case):
    name, spec = CASES[case]
    estimates = [each | {"by": by} for each in STATISTICS for by in ([], ["domain"])]
    got = cells(spec | {"estimates": estimates}, sample(name))
    got["part"] = got.category_code + got["quantile"].map("{:g}".format).replace("nan", "")
    keys = ["statistic", "domain", "part"]
    expected = EXPECTED[EXPECTED.case == case].set_index(keys)
    assert len(got) == len(expected)
    return got.set_index(keys).loc[expected.index], expected


@pytest.mark.parametrize("case", CASES)
def test_estimates_errors_intervals_and_design_effects_are_rs(case):
    got, expected = beside_r(case)
    if case == "adjust":  # survey 4.1 centres a single cluster on 0, which is a mean's grand mean.
        got, expected = (each.drop("total", level=0) for each in (got, expected))
    if case == "jackknife":  # Below the first step of the distribution, R takes the second value.
        got, expected = (each.drop([("quantile", "No", "0.25")]) for each in (got, expected))
    for column in ("estimate", "standard_error", "degrees_of_freedom"):
        np.testing.assert_allclose(got[column], expected[column], rtol=1e-6, atol=1e-8)
    for column in ("design_effect", "low", "high"):
        given = expected[column].notna()
        np.testing.assert_allclose(got[column][given], expected[column][given], rtol=1e-6)


def assert_as_in_r(case, spec, *tables):
    for row in (rows := EXPECTED[EXPECTED.case == case]).itertuples():
        below = {"denominator": "x"} if row.statistic == "ratio" else {}
        got = cells(spec | of(row.statistic, **below), *tables)
        assert got.estimate[0] == pytest.approx(row.estimate, rel=1e-6)
        assert got.standard_error[0] == pytest.approx(row.standard_error, rel=1e-6)
    assert len(rows)


def test_unequal_probabilities_without_replacement():
    assert_as_in_r("unequal", {"design": {"probability": ["p"]}}, sample("unequal"))


def test_imputations_are_pooled_as_by_mitools():
    files = [sample("stratified").assign(y=y) for _, y in sample("imputations").items()]
    assert_as_in_r("imputed", STRATIFIED | LINEAR, *files)
