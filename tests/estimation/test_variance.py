"""Variances against slow and obvious versions."""

from itertools import combinations, product

import numpy as np
import pandas as pd
import pytest

from emendo.estimation import linearised
from emendo.estimation.pooled_totals import PooledTotals
from emendo.weighting.stages import weigh
from emendo_client import load_spec
from emendo_client.v1.estimates_pb2 import EstimatesSpec
from emendo_client.v1.weights_pb2 import WeightsSpec
from tests.estimation.samples import MARGINS, STRATIFIED, cells, of, sample, table


def test_a_spec_of_estimates_has_every_field_of_a_weights_spec():
    fields = EstimatesSpec.DESCRIPTOR.fields_by_name.keys()
    assert set(WeightsSpec.DESCRIPTOR.fields_by_name) <= set(fields)


def test_a_two_stage_variance_is_unbiased_over_all_samples():
    population = {"a": [1, 5, 12], "b": [7, 8, 30], "c": [2, 3, 3]}
    spec = {"design": {"clusters": ["area", "unit"], "population": ["areas", "units"]}} | of(
        "total"
    )
    found = []
    for areas in combinations(population, 2):
        for pairs in product(*(combinations(population[area], 2) for area in areas)):
            rows = {"area": np.repeat(areas, 2), "unit": [1, 2] * 2, "y": np.ravel(pairs)}
            found.append(cells(spec, rows | {"areas": 3, "units": 3}).iloc[0])
    found = pd.DataFrame(found)
    assert found.estimate.mean() == pytest.approx(71)
    assert (found.standard_error**2).mean() == pytest.approx(found.estimate.var(ddof=0))


def test_a_single_cluster_is_centred_on_the_mean_of_all_clusters():
    rows = {"stratum": list("aab"), "y": [2.0, 6, 13], "w": 10}
    design = {"strata": ["stratum"], "single_cluster": "centre"}
    got = cells({"weight": "w", "design": design} | of("total"), rows)
    assert got.standard_error[0] ** 2 == pytest.approx(2 * (20**2 + 20**2) + (130 - 70) ** 2)


def test_a_domain_with_only_single_clusters_has_no_average_to_take():
    rows = {"stratum": list("aab"), "y": [2.0, 6, 13], "w": 10}
    design = {"strata": ["stratum"], "single_cluster": "average"}
    got = cells({"weight": "w", "design": design} | of("total", by=["stratum"]), rows)
    np.testing.assert_allclose(got.standard_error, [40, np.nan])


@pytest.mark.parametrize(
    "nonresponse", [{"classes": ["domain"]}, {"propensity": {"numbers": ["x"]}}], ids=str
)
def test_linearisation_is_the_derivative_through_nonresponse_and_calibration(nonresponse):
    schools = sample("stratified")[::4].reset_index()
    schools = schools.assign(answered=(schools.y % 4 > 0) * 1, weight=4 * schools.weight)
    stages = {"weight": "weight", "totals": {"margins": MARGINS}}
    stages["nonresponse"] = {"response": "answered", **nonresponse}
    spec = load_spec(stages, WeightsSpec)

    def means(weights):
        final = weigh(spec, table(schools.assign(weight=weights))).columns["final_weight"]
        sums = schools.assign(y=final * schools.y, x=final).groupby("domain")[["y", "x"]].sum()
        return (sums.y / sums.x).to_numpy()

    steps = 1 + 1e-5 * np.eye(len(schools))
    slopes = (np.array([means(schools.weight * s) for s in steps]) - means(schools.weight)) / 1e-5
    expected = np.sqrt(len(schools) * slopes.var(axis=0, ddof=1))
    got = cells(stages | of("mean", by=["domain"]), schools)
    np.testing.assert_allclose(got.standard_error, expected, rtol=2e-3)


def test_a_census_has_the_variance_of_its_nonresponse():
    y = np.random.default_rng(1).normal(50, 10, 400)
    rows = {"y": y, "answered": np.arange(400) % 4 > 0, "size": 400}
    spec = {"design": {"population": ["size"]}, "keep_unit_weights": False}
    got = cells(spec | {"nonresponse": {"response": "answered"}} | of("mean"), rows)
    # The respondents are a simple random sample of three quarters.
    assert got.standard_error[0] ** 2 == pytest.approx(0.25 * y[rows["answered"]].var() / 300)


def test_a_calibrated_total_has_no_error_even_with_redundant_margins():
    margins = [*MARGINS, {"total": 6194}]
    got = cells(
        STRATIFIED | {"totals": {"margins": margins}} | of("total", "last"), sample("stratified")
    )
    assert got.estimate[0] == pytest.approx(3914069)
    assert got.standard_error[0] == 0


def test_blocks_of_domains_and_wide_strata_change_nothing(monkeypatch):
    schools = sample("stratified").assign(tenth=np.arange(200) % 10)
    spec = STRATIFIED | {"totals": {"margins": MARGINS}} | of("mean", by=["tenth"])
    whole = cells(spec, schools)
    monkeypatch.setattr(linearised, "_BLOCK_CELLS", 12)
    monkeypatch.setattr(linearised, "_WIDE_ROW", 1)
    pd.testing.assert_frame_equal(cells(spec, schools), whole)


def test_the_order_of_records_changes_nothing():
    schools = sample("two-stage")
    design = {"clusters": ["district", "school"], "population": ["districts", "schools"]}
    spec = {"design": design, "totals": {"margins": MARGINS}} | of("quantile", by=["code"])
    shuffled = schools.sample(frac=1, random_state=1)
    pd.testing.assert_frame_equal(cells(spec, shuffled), cells(spec, schools))


def test_the_totals_of_impute_are_those_of_a_design_with_the_same_probabilities():
    schools, imputed = sample("stratified"), sample("imputations")
    totals = PooledTotals(["y"], 5)
    for index, name in enumerate(imputed):
        totals.add(index, imputed[[name]].to_numpy(float), schools.weight.to_numpy())
    files = [{"y": imputed[name], "w": schools.weight} for name in imputed]
    got, (own,) = cells({"design": {"probability": ["1/w"]}} | of("total"), *files), totals.result()
    for name in ("estimate", "standard_error", "degrees_of_freedom", "low", "high"):
        assert got[name][0] == pytest.approx(getattr(own, name))
    assert got.imputation_variance_share[0] == pytest.approx(own.imputation_share)


def test_each_imputation_is_calibrated_on_its_own_values():
    schools = sample("stratified")
    spec = STRATIFIED | {"totals": {"margins": MARGINS}} | of("total", "last")
    got = cells(spec, schools, schools.assign(last=schools["last"] + schools.y % 7))
    assert got.estimate[0] == pytest.approx(3914069)
    assert got.standard_error[0] < 1e-2
