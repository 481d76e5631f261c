import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from emendo_client.errors import CannotCalibrate, InvalidSpec, InvalidValue, LimitExceeded
from emendo_client.weight_columns import replicate_columns
from tests.weighting.samples import DATA, replicated_errors, weighted

STRATIFIED = pd.read_csv(DATA / "replicates/stratified.csv")
TWO_STAGE = pd.read_csv(DATA / "replicates/two-stage.csv")
FROM_R = pd.read_csv(DATA / "replicates/results.csv", index_col="case")
BY_TYPE = {"strata": ["type"], "population": ["schools"]}
RAKED = {
    "distance": "raking",
    "margins": [
        {"variable": "type", "counts": {"E": 4421, "H": 755, "M": 1018}},
        {"variable": "before", "total": 3914069},
    ],
}
ADJUSTED = {"nonresponse": {"response": "responded", "classes": ["type"]}, "totals": RAKED}
JACKKNIFE, BOOTSTRAP = {"method": "jackknife"}, {"method": "bootstrap"}
NEGATIVE = {
    "replicates": ["negative1..negative8"],
    "replication": {"method": "successive_differences"},
}
SINGLE = {"strata": ["stratum"], "clusters": ["cluster"]}


def two_stages(first):
    return {"clusters": ["district", "id"], "population": [first, "schools"]}


DESIGNS = {
    "stratified": (STRATIFIED, BY_TYPE),
    "two_stage": (TWO_STAGE, two_stages("districts")),
    "two_stage_few": (TWO_STAGE, two_stages("few")),
    "certainty": (STRATIFIED, SINGLE | {"single_cluster": "certainty"}),
    "average": (STRATIFIED, SINGLE | {"single_cluster": "average"}),
}


def total_error(data, **spec):
    return replicated_errors(weighted(data, **spec), data["score"])[0]


@pytest.mark.parametrize(
    ("case", "spec"),
    [
        ("stratified", {"design": BY_TYPE}),
        ("raked", {"design": BY_TYPE, "totals": RAKED}),
        ("clusters", {"design": {"clusters": ["district"]}}),
        ("nonresponse", {"design": {"strata": ["type"], "clusters": ["district"]}, **ADJUSTED}),
        ("fay", {"replicates": ["fay1..fay8"], "replication": {"method": "brr", "fay": 0.3}}),
        ("negative", NEGATIVE),
        ("negative_adjusted", NEGATIVE | ADJUSTED),
    ],
)
def test_standard_errors_of_a_total_and_a_mean_match_r_survey(case, spec):
    result = weighted(STRATIFIED, **{"replication": JACKKNIFE, **spec})
    expected = FROM_R.loc[case]
    assert result.columns["final_weight"] @ STRATIFIED["score"] == pytest.approx(expected["total"])
    errors = replicated_errors(result, STRATIFIED["score"])
    assert_allclose(errors, expected[["total_se", "mean_se"]], rtol=1e-6)


@pytest.mark.parametrize("case", DESIGNS)
def test_the_jackknife_of_a_total_is_the_design_s_formula(case):
    data, design = DESIGNS[case]
    error = total_error(data, design=design, replication=JACKKNIFE)
    assert error == pytest.approx(FROM_R["total_se"][case])


@pytest.mark.parametrize("case", DESIGNS)
def test_the_bootstrap_comes_near_the_design_s_formula_with_no_negative_weight(case):
    data, design = DESIGNS[case]
    result = weighted(data, design=design, replication=BOOTSTRAP | {"count": 3000})
    error = replicated_errors(result, data["score"])[0]
    assert error == pytest.approx(FROM_R["total_se"][case], rel=0.04)
    assert np.min(result.replicates.weights) >= 0


@pytest.mark.parametrize("case", ["stratified", "two_stage_few"])
def test_the_grouped_jackknife_is_right_on_average(case):
    data, design = DESIGNS[case]
    options = [JACKKNIFE | {"count": 30, "seed": seed} for seed in range(60)]
    variance = np.mean([total_error(data, design=design, replication=o) ** 2 for o in options])
    assert variance**0.5 == pytest.approx(FROM_R["total_se"][case], rel=0.04)


@pytest.mark.parametrize(
    ("method", "rel"), [(JACKKNIFE, 1e-9), (BOOTSTRAP | {"count": 3000}, 0.04)]
)
def test_a_single_cluster_is_centred_on_the_mean_of_all(method, rel):
    data = pd.DataFrame({"stratum": list("aabc"), "weight": 2.0, "score": [1, 3, 10, 2]})
    design = {"strata": ["stratum"], "single_cluster": "centre"}
    expected = (2 - 6) ** 2 + (20 - 8) ** 2 + (4 - 8) ** 2
    assert total_error(data, design=design, replication=method) == pytest.approx(expected**0.5, rel)


@pytest.mark.parametrize(
    "method", [JACKKNIFE, JACKKNIFE | {"count": 20}, BOOTSTRAP | {"count": 20}]
)
def test_take_all_units_keep_their_weight_and_rows_may_come_in_any_order(method):
    data = STRATIFIED.assign(large=(STRATIFIED["before"] > 800) * 1)
    data.loc[data["large"] == 1, ["weight", "responded"]] = 1
    spec = {"id": "id", "design": BY_TYPE | {"take_all": "large"}, "replication": method}
    first, second = (
        np.array(weighted(d, **spec, **ADJUSTED).replicates.weights) for d in (data, data[::-1])
    )
    assert (first[:, data["large"] == 1] == 1).all()
    assert_allclose(first, second[:, ::-1], rtol=1e-6)


@pytest.mark.parametrize("method", [JACKKNIFE, BOOTSTRAP | {"count": 2000}])
@pytest.mark.parametrize("population", [200, 250])
def test_non_response_adds_variance_even_to_a_census(method, population):
    data = STRATIFIED.assign(weight=population / 200, schools=population)
    scores = data["score"][data["responded"] == 1]
    # The respondents are a simple random sample of the population.
    expected = population * np.sqrt((1 / len(scores) - 1 / population) * scores.var())
    spec = {"design": {"population": ["schools"]}, "nonresponse": {"response": "responded"}}
    error = total_error(data, **spec, keep_unit_weights=False, replication=method)
    assert error == pytest.approx(expected, rel=0.08)


def test_a_class_that_a_replicate_would_empty_brings_in_fay_s_factor():
    data = STRATIFIED.assign(rare=(STRATIFIED.index < 2) * 1)
    spec = {"design": BY_TYPE, "totals": {"margins": [{"variable": "rare", "total": 90}]}}
    result = weighted(data, **spec, replication=BOOTSTRAP | {"count": 100})
    assert np.min(result.replicates.weights) > 0
    spec["design"] = {"strata": ["type"]}
    result = weighted(data, **spec, replication=BOOTSTRAP | {"count": 100})
    assert "Fay's factor 0.5" in result.notices[0] and result.replicates.method.scale == 0.04
    with pytest.raises(CannotCalibrate, match=r'Replicate "replicate_\d+".*rare'):
        weighted(data, **spec, replication=BOOTSTRAP | {"fay": 0})


def test_without_a_column_of_weights_the_design_gives_them():
    result = weighted(TWO_STAGE.drop(columns="weight"), design=two_stages("districts"))
    assert_allclose(result.columns["final_weight"], TWO_STAGE["weight"], rtol=1e-5)


def test_a_range_keeps_its_leading_zeros_and_its_ending():
    names = replicate_columns(["w08..w10", "r9_final..r10_final", "a..b"])
    assert names == ["w08", "w09", "w10", "r9_final", "r10_final", "a..b"]


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ({"replication": {"method": "brr"}}, "List any that the file has"),
        ({"replication": JACKKNIFE | {"scale": 1}}, "scale: It has no effect"),
        ({"replication": BOOTSTRAP | {"fay": 1}}, "below 1"),
        ({"replication": JACKKNIFE, "design": SINGLE}, "Only one unit was sampled"),
        ({"replicates": ["fay1..fay8"], "replication": JACKKNIFE}, r"0\.875 without strata"),
        ({"replicates": ["fay1..fay8"], "replication": {"scales": [1, 1]}}, "needs 8 numbers"),
        ({"replicates": ["fay1..fay8"], "replication": {}}, "or else `scale`"),
        ({"replicates": ["fay1..fay8"], "replication": {"method": "brr"}}, r"looks like 0\.3"),
        ({"replicates": ["fay8..fay1"]}, "count upward"),
        ({"replicates": ["chance", "responded"], "replication": BOOTSTRAP}, "not factors"),
    ],
)
def test_a_faulty_spec_is_refused_by_name(spec, message):
    with pytest.raises(InvalidSpec, match=message):
        weighted(STRATIFIED, **spec)


def test_an_empty_replicate_weight_and_too_many_weights_are_refused():
    with pytest.raises(InvalidValue, match="row 1, negative2: the replicate weight is empty"):
        weighted(STRATIFIED.assign(negative2=np.nan), **NEGATIVE)
    with pytest.raises(LimitExceeded, match="count to 5,000 or less"):
        weighted({"weight": np.full(20_000, 2.0)}, replication=BOOTSTRAP | {"count": 10_000})
