import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from emendo_client.errors import InvalidValue
from tests.weighting.samples import final, weighted

BY_HOUSEHOLD = {"response": "responded", "household": "home"}
# 45 households of four responded, and each of the ten that refused has one row.
ROSTER = pd.DataFrame(
    {"home": [*np.repeat(range(45), 4), *range(45, 55)], "responded": [1] * 180 + [0] * 10}
).assign(weight=100.0)


def test_a_refusing_household_counts_as_much_as_one_that_responded():
    assert_allclose(final(ROSTER, nonresponse=BY_HOUSEHOLD), ROSTER["responded"] * 100 * 55 / 45)


def test_counting_rows_gets_a_notice_where_the_spec_knows_of_households():
    result = weighted(ROSTER, nonresponse={"response": "responded"}, design={"clusters": ["home"]})
    assert 'nonresponse.household = "home"' in result.notices[0]


def test_members_who_did_not_respond_are_made_up_for_next_within_max_factor():
    data = ROSTER.assign(responded=ROSTER["responded"] * (ROSTER.index % 12 != 0))
    expected = data["responded"] * 100 * 55 / 45 * 180 / 165
    assert_allclose(final(data, nonresponse=BY_HOUSEHOLD), expected)
    data["area"] = (data["home"] % 3 == 0) & (data["home"] < 52)
    capped = final(data, nonresponse=BY_HOUSEHOLD | {"classes": [["area"], []], "max_factor": 1.4})
    assert capped.max() == pytest.approx(140)


def test_a_household_s_number_may_start_again_in_each_cluster_of_the_design():
    data = ROSTER.assign(area=ROSTER["home"] // 11, home=ROSTER["home"] % 11)
    spec = {"design": {"clusters": ["area", "home"]}, "nonresponse": BY_HOUSEHOLD}
    assert_allclose(final(data, **spec), final(ROSTER, nonresponse=BY_HOUSEHOLD))


def test_a_class_must_be_the_same_for_all_members():
    with pytest.raises(InvalidValue, match="sex: the members of home=0 differ"):
        final(ROSTER.assign(sex=ROSTER.index % 2), nonresponse=BY_HOUSEHOLD | {"classes": ["sex"]})
