import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from emendo_client.errors import InvalidSpec
from tests.weighting.samples import DATA, final, weighted

SALES = {"variables": ["sales"]}


def utilities(seed):
    """Twenty utilities from each of three classes of size."""
    data = pd.read_csv(DATA / "utilities-true.csv")
    data["size"] = np.searchsorted(data["register"].quantile([0.5, 0.85]), data["register"])
    data["weight"] = data.groupby("size")["id"].transform("size") / 20
    return data.groupby("size").sample(20, random_state=seed).reset_index(drop=True)


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("sign", [1, -1])
def test_the_total_is_that_of_beaumont_haziza_and_ruiz_gazen(seed, sign):
    data = utilities(seed).assign(sales=lambda d: sign * d["other"])
    means = data.groupby("size")["sales"].transform("mean")
    bias = 20 / 19 * (data["weight"] - 1) * (data["sales"] - means)
    expected = data["weight"] @ data["sales"] - (bias.min() + bias.max()) / 2
    data["got"] = final(data, design={"strata": ["size"]}, winsorisation=SALES)
    assert data["got"] @ data["sales"] == pytest.approx(expected)
    sums = data.groupby("size")[["got", "weight"]].sum()
    assert_allclose(sums["got"], sums["weight"])
    assert data["got"].min() >= 1


def test_a_given_limit_cuts_the_bias_to_it_and_the_notice_names_the_firm():
    data = {
        "id": list("abcdef"),
        "weight": [11] * 4 + [1, 11],
        "sales": [10, 10, 10, 1010, 9e9, None],
    }
    result = weighted(data, id="id", winsorisation=SALES | {"max_influence": 4000})
    # The bias of d is 10 x 1,000. The take-all firm and the closed one take no part.
    assert_allclose(result.columns["final_weight"], [13, 13, 13, 5, 1, 11])
    assert "d from 11.00 to 5.00" in result.notices[0]


def test_a_value_in_proportion_to_the_auxiliary_is_left_alone():
    data = {"weight": [10] * 5, "register": [1, 2, 3, 4, 100], "sales": [2, 4, 6, 8, 200]}
    assert_allclose(final(data, winsorisation=SALES | {"auxiliary": "register"}), 10)
    assert final(data, winsorisation=SALES)[4] < 7


def test_each_domain_and_each_variable_is_protected_as_if_alone():
    data = pd.concat([utilities(0).assign(year=1), utilities(1).assign(year=2)], ignore_index=True)
    options = {"variables": ["other"], "strata": ["size", "year"]}
    apart = [final(part, winsorisation=options) for _, part in data.groupby("year")]
    assert_allclose(final(data, winsorisation=options | {"by": ["year"]}), np.concatenate(apart))
    both = final(data, winsorisation=options | {"variables": ["other", "industrial"]})
    for name in ("other", "industrial"):
        alone = final(data, winsorisation=options | {"variables": [name]})
        cut = alone < data["weight"]
        assert cut.any() and (both[cut] <= alone[cut]).all()


def test_a_record_alone_in_its_stratum_is_named():
    data = {"weight": [5, 5, 5], "size": list("aab"), "sales": [1, 1, 900]}
    result = weighted(data, winsorisation=SALES | {"strata": ["size"]})
    assert_allclose(result.columns["final_weight"], 5)
    assert "size=b" in result.notices[0]


@pytest.mark.parametrize(
    ("options", "message"),
    [({}, "must list"), ({"variables": ["other", "total"], "max_influence": 5}, "no effect")],
)
def test_a_faulty_spec_is_refused_by_name(options, message):
    with pytest.raises(InvalidSpec, match=message):
        final(utilities(0), winsorisation=options)
