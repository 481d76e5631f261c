import pytest
from numpy.testing import assert_allclose

from emendo_client.errors import CannotCalibrate, InvalidSpec, InvalidValue
from tests.weighting.samples import final, weighted

FIRMS = {
    "region": list("NNNNSS"),
    "size": list("aabbaa"),
    "returned": [1, 0, 0, 0, 1, 1],
    "weight": [2, 4, 3, 3, 5, 5],
}
FINE_THEN_COARSE = {"response": "returned", "classes": [["region", "size"], ["region"], []]}


def test_respondents_take_the_weight_of_their_class():
    got = final(FIRMS, nonresponse={"response": "returned", "classes": ["region"]})
    assert_allclose(got, [12, 0, 0, 0, 5, 5])


def test_a_class_without_respondents_needs_a_coarser_one():
    with pytest.raises(CannotCalibrate, match="region=N, size=b"):
        final(FIRMS, nonresponse={"response": "returned", "classes": ["region", "size"]})
    result = weighted(FIRMS, nonresponse=FINE_THEN_COARSE)
    assert_allclose(result.columns["final_weight"], [12, 0, 0, 0, 5, 5])
    assert "region=N, size=b" in result.notices[0]


def test_what_a_class_cannot_carry_goes_to_the_coarser_one():
    capped = final(FIRMS, nonresponse={**FINE_THEN_COARSE, "max_factor": 2})
    assert_allclose(capped, [4, 0, 0, 0, 9, 9])
    few = final(FIRMS, nonresponse={**FINE_THEN_COARSE, "min_respondents": 2})
    assert_allclose(few, [2 * 22 / 12, 0, 0, 0, 5 * 22 / 12, 5 * 22 / 12])
    with pytest.raises(CannotCalibrate, match="the whole file"):
        final(FIRMS, nonresponse={**FINE_THEN_COARSE, "max_factor": 1.5})


def test_a_closed_firm_is_no_non_respondent():
    data = {"outcome": ["full", "part", "refused", None, "closed"], "weight": [5] * 5}
    codes = {"respondent_codes": ["full", "part", "ful"], "ineligible_codes": ["closed"]}
    result = weighted(data, nonresponse={"response": "outcome", **codes})
    assert_allclose(result.columns["final_weight"], [10, 10, 0, 0, 5])
    assert result.notices == ['No record has the code "ful" in outcome.']
    with pytest.raises(InvalidValue, match=r'row 1, outcome: "full" .*respondent_codes'):
        final(data, nonresponse={"response": "outcome"})


def test_items_tell_who_responded_and_an_imputation_is_no_response():
    data = {
        "sales": ["0", None, "-9.0", "7", "8", None],
        "sales_status": ["reported", None, None, "imputed", "corrected", "not_applicable"],
        "weight": [4] * 6,
    }
    got = final(data, nonresponse={"items": ["sales"], "missing_codes": ["-9"]})
    assert_allclose(got, [10, 0, 0, 0, 10, 4])


def test_a_weight_of_one_is_kept_through_all_three_stages():
    data = {"returned": [1, 0, 1, 1, 0], "weight": [1, 1, 10, 10, 10]}
    result = weighted(
        data,
        [0, 1, 1, 0, 1],
        nonresponse={"response": "returned"},
        outliers={},
        totals={"margins": [{"total": 62}]},
    )
    assert list(result.columns) == ["final_weight", "nonresponse_weight", "outlier_weight"]
    assert_allclose(result.columns["nonresponse_weight"], [1, 1, 15, 15, 0])
    assert_allclose(result.columns["outlier_weight"], [1, 1, 29, 1, 0])
    assert_allclose(result.columns["final_weight"], [1, 1, 58, 2, 0])
    assert "impute their values" in result.notices[0]


def test_each_replicate_gets_its_own_adjustment():
    data = FIRMS | {"r1": [4, 0, 6, 0, 0, 10]}
    nonresponse = {"response": "returned", "classes": ["region"]}
    result = weighted(data, replicates=["r1"], nonresponse=nonresponse)
    assert_allclose(result.columns["r1_final"], [10, 0, 0, 0, 0, 10])


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ({"nonresponse": {}}, "either `response` or `items`"),
        ({"nonresponse": {"items": ["size"], "respondent_codes": ["1"]}}, "respondent_codes"),
        ({"nonresponse": {"response": "returned", "classes": ["size", ["region"]]}}, "classes"),
        ({"nonresponse": {"response": "returned"}, "replicates": ["weight"]}, "replicates"),
    ],
)
def test_a_faulty_spec_is_refused_by_name(spec, message):
    with pytest.raises(InvalidSpec, match=message):
        final(FIRMS, **spec)
