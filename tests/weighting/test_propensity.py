import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from emendo_client.errors import CannotCalibrate, InvalidValue
from tests.weighting.samples import DATA, final, weighted

SCHOOLS = pd.read_csv(DATA / "replicates/stratified.csv")


def modelled(**model):
    return {"response": "responded", "propensity": model}


def test_respondents_take_weight_by_the_odds_of_r_s_logistic_regression():
    gains = SCHOOLS["weight"] * SCHOOLS["responded"] * (1 / SCHOOLS["chance"] - 1)
    gains *= SCHOOLS["weight"] @ (1 - SCHOOLS["responded"]) / gains.sum()
    got = final(SCHOOLS, nonresponse=modelled(categories=["awards"], numbers=["meals"]))
    assert_allclose(got, SCHOOLS["weight"] * SCHOOLS["responded"] + gains, rtol=1e-7)


def test_one_category_gives_its_classes_even_if_all_of_one_responded():
    data = SCHOOLS.assign(responded=SCHOOLS["responded"] | (SCHOOLS["type"] == "H")).astype(
        {"responded": int}
    )
    classes = final(data, nonresponse={"response": "responded", "classes": ["type"]})
    assert_allclose(final(data, nonresponse=modelled(categories=["type"])), classes, rtol=1e-6)


def test_a_skewed_amount_enters_by_its_logarithm():
    data = SCHOOLS.assign(sales=np.exp(SCHOOLS["meals"] / 8))
    result = weighted(data, nonresponse=modelled(numbers=["sales"]))
    expected = final(data, nonresponse=modelled(numbers=["meals"]))
    assert_allclose(result.columns["final_weight"], expected)
    assert "the logarithm of sales" in result.notices[0]


def test_max_factor_holds_and_the_classes_keep_their_sums():
    options = modelled(numbers=["meals"]) | {"classes": ["type"], "max_factor": 1.8}
    data = SCHOOLS.assign(got=final(SCHOOLS, nonresponse=options))
    assert (data["got"] / data["weight"]).max() == pytest.approx(1.8)
    sums = data.groupby("type")[["got", "weight"]].sum()
    assert_allclose(sums["got"], sums["weight"])


def test_a_covariate_that_only_respondents_have_is_refused():
    answered = SCHOOLS["responded"] == 1
    with pytest.raises(InvalidValue, match="meals: the cell is empty"):
        final(
            SCHOOLS.assign(meals=SCHOOLS["meals"].where(answered)),
            nonresponse=modelled(numbers=["meals"]),
        )
    with pytest.raises(CannotCalibrate, match="unlike any respondent in awards"):
        final(
            SCHOOLS.assign(awards=SCHOOLS["awards"].where(answered, "-9")),
            nonresponse=modelled(categories=["awards"]),
        )
