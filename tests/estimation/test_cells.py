"""Which records count in a cell, what is said about it, and what is refused."""

import numpy as np
import pytest

from emendo_client.errors import InvalidRequest
from tests.estimation.samples import cells, of, run

FIRMS = {
    "id": list("abcdef"),
    "w": [2.0, 2, 2, 5, 5, 5],
    "size": list("LLLSSS"),
    "firms": [6, 6, 6, 15, 15, 15],
    "region": list("NNSNNN"),
    "y": [100.0, 20, 30, 4, 6, 2],
}
SPEC = {"id": "id", "weight": "w", "design": {"strata": ["size"], "population": ["firms"]}}


def test_an_empty_domain_is_an_empty_cell():
    got = cells(SPEC | of("total", by=["size", "region"]), FIRMS)
    assert list(got["size"] + got.region) == ["LN", "LS", "SN", "SS"]
    np.testing.assert_array_equal(got.estimate, [240, 60, 60, np.nan])
    assert (got.records[3], got.marks[3]) == (0, "empty")


@pytest.mark.parametrize("statistic", ["total", "mean", "share", "quantile"])
@pytest.mark.parametrize("by", [[], ["region"]])
def test_an_estimate_that_no_record_meets_is_empty(statistic, by):
    got = cells(SPEC | of(statistic, where="y < 0", by=by), FIRMS)
    assert len(got) and got.estimate.isna().all() and set(got.marks) == {"empty"}


def test_a_column_that_applies_to_nobody_gives_no_rows_and_a_notice():
    firms = FIRMS | {"region_status": "not_applicable"}
    for estimate in (of("share", "region"), of("mean", by=["region"])):
        done = run(SPEC | estimate, firms)
        assert not len(done.table) and "No record has the codes" in done.notices[0]


def test_nested_columns_give_only_the_pairs_that_exist():
    got = cells(SPEC | of("total", by=["size", "id"]), FIRMS)
    assert list(got["size"] + got.id) == ["La", "Lb", "Lc", "Sd", "Se", "Sf"]


def test_domains_whose_codes_are_numbers_are_in_their_order():
    got = cells(SPEC | of("total", "", by=["firms"]), FIRMS)
    assert list(zip(got.firms, got.estimate, strict=True)) == [("6", 6), ("15", 15)]


@pytest.mark.parametrize("where", ['region == "N"', "y != 30", 'y > 50 or region in ["N", "W"]'])
def test_where_is_a_domain_and_not_a_subset_of_the_sample(where):
    north, selected = (
        cells(SPEC | of("total", **o), FIRMS) for o in ({"by": ["region"]}, {"where": where})
    )
    assert selected.standard_error[0] == pytest.approx(north.standard_error[0])


def test_a_gap_matters_only_in_a_record_that_counts():
    firms = FIRMS | {"y": [100, 20, np.nan, np.nan, 6, np.nan], "w": [2, 2, 2, 0, 5, 5]}
    firms["y_status"] = ["reported"] * 5 + ["not_applicable"]
    got = cells(SPEC | of("mean", where='region == "N"'), firms)
    assert (got.estimate[0], got.records[0]) == (pytest.approx(270 / 9), 3)


def test_codes_for_missing_and_not_applicable_are_no_amounts():
    codes = {"missing_codes": [-9], "not_applicable_codes": [-8]}
    firms = FIRMS | {"y": [-9, -8, 30, 4, 6, 2]}
    done = run(SPEC | codes | of("total", omit_missing=True), firms)
    assert done.table["estimate"][0] == 120
    assert '"total of y" leaves out records that lack a value: 1.' in done.notices[1]


def test_a_multiple_choice_answer_has_a_share_for_each_choice():
    firms = FIRMS | {"y": ["web shop", "shop", "web", "shop", "stall shop", "stall"]}
    got = cells(SPEC | of("share", separator=" "), firms)
    assert list(got.category_code) == ["shop", "stall", "web"]
    np.testing.assert_allclose(got.estimate, np.array([14, 10, 4]) / 21)


def test_a_share_of_0_has_the_exact_binomial_limit_unless_it_is_a_census():
    rows = {"y": ["no"] * 20 + ["yes"], "domain": ["a"] * 20 + ["b"], "n": 21}
    got = cells(of("share", by=["domain"]), rows)
    assert (got.low[1], got.high[1]) == pytest.approx((0, 0.1684335))  # R's binom.test(0, 20)
    census = cells({"design": {"population": ["n"]}} | of("share", by=["domain"]), rows)
    assert list(census.low) == list(census.high) == [1, 0, 0, 1]


def test_a_mean_within_one_cluster_has_no_standard_error():
    spec = {"weight": "w", "design": {"clusters": ["size"]}} | of("mean", by=["region"])
    got = cells(spec, FIRMS | {"region": list("NSSNNN")})
    assert got.standard_error[0] > 0 and np.isnan(got.standard_error[1])
    assert ["one_cluster" in marks for marks in got.marks] == [False, True]


def test_cells_are_marked_at_the_specs_limits():
    total = SPEC | of("total")
    got = cells(total, FIRMS)
    assert got.largest_share[0] == pytest.approx(200 / 360)
    assert got.marks[0] == "few_records dominant_unit"
    eased = {"marks": {"min_records": 6, "max_share": 0.6, "max_cv": 0.1}}
    assert cells(total | eased, FIRMS).marks[0] == "high_cv"


def test_one_imputation_gives_the_imputed_share_and_says_what_is_left_out():
    firms = FIRMS | {"y_status": ["reported", "imputed", "held", "corrected", "manual", ""]}
    done = run(SPEC | of("total"), firms)
    assert done.table["imputed_share"][0] == pytest.approx(60 / 360)
    assert "held, suspect or unresolved: 1." in done.notices[0]
    assert "leave out the variance due to imputation" in done.notices[1]
    again = firms | {"y": [100.0, 25, 30, 4, 6, 2]}
    assert len(run(SPEC | of("total"), firms, again).notices) == 1
    assert (
        "since the files have the same values" in run(SPEC | of("total"), firms, firms).notices[1]
    )


def test_a_code_that_only_one_imputation_has_is_pooled_with_zeros():
    files = [FIRMS | {"y": [*"aaaaa", last]} for last in "ab"]
    assert cells(SPEC | of("share"), *files).estimate[1] == pytest.approx(5 / 21 / 2)


def test_part_of_a_sample_is_noticed():
    part = {name: column[:2] + column[3:5] for name, column in FIRMS.items()}
    assert (
        "The weights sum to 14, but the design implies 21"
        in run(SPEC | of("total"), part).notices[0]
    )


def changed(name, row, value):
    return {name: [value if k == row else cell for k, cell in enumerate(FIRMS[name])]}


def design(**options):
    return {"design": SPEC["design"] | options}


@pytest.mark.parametrize(
    ("options", "columns", "message"),
    [
        (
            {},
            {"firms": [2, 2, 2, 15, 15, 15]},
            "population of 2 is smaller than its sample of 3, in size=L",
        ),
        ({}, {"firms": 0.5}, "Sampling fractions go in `probability`"),
        ({}, changed("firms", 1, 7), "row 2, firms: it is 7 here and 6 for another record"),
        ({}, changed("firms", 1, np.nan), "row 2, firms: the cell is empty"),
        (
            {},
            changed("size", 4, ""),
            "row 5, size: the cell is empty, and every record needs a stratum",
        ),
        ({}, changed("y", 2, np.nan), r"row 3, y: the cell is empty, and estimates\[0\] needs it"),
        ({"missing_codes": [30]}, {}, 'row 3, y: "30" means missing'),
        (of("total", by=["region"]), changed("region", 0, ""), "row 1, region: the cell is empty"),
        (of("total", "w", where="y > 5"), changed("y", 2, np.nan), "row 3, y: the cell is empty"),
        (of("total", "region"), {}, 'row 1, region: "N" is not a number'),
        ({}, changed("w", 0, -1), "row 1, w: -1 is negative"),
        ({}, changed("id", 1, "a"), 'id "a"'),
        (design(strata=["size", "region"]), {}, "Only one unit was sampled.* size=L, region=S"),
        (design(population=["firms", "firms"]), {}, "It has 2 columns, one for each stage"),
        (design(probability=["w"]), {}, "Give either it or `population`"),
        ({"design": {"probability": ["w"]}}, {}, "row 1, w: 2 is no inclusion probability"),
        (design(single_cluster="center"), {}, 'Did you mean "centre"'),
        (of("total", "yy"), {}, 'no column "yy"'),
        (of("total", where="regoin == 1"), {}, 'no column "regoin". Did you mean "region"'),
        (of("ratio"), {}, "denominator: A ratio needs it"),
        (of("mean", denominator="w"), {}, "denominator: It has no effect on a mean"),
        (of("median"), {}, 'Write "quantile"'),
        (of("quantile", quantiles=[50]), {}, "lie between 0 and 1"),
        (of("total", by=["low"]), {}, 'emendo writes a column named "low"'),
        ({"estimates": of("total")["estimates"] * 2}, {}, r"also the name of estimates\[0\]"),
        ({"estimates": []}, {}, "estimates: The spec needs"),
        ({"confidence": 95}, {}, "confidence: 95 is not allowed"),
        ({"replicates": ["y", "firms"]}, {}, "Say how the replicates were made"),
    ],
)
def test_bad_input_is_refused_by_name(options, columns, message):
    with pytest.raises(InvalidRequest, match=message):
        run(SPEC | of("total") | options, FIRMS | columns)


def test_imputations_must_hold_the_same_records():
    with pytest.raises(InvalidRequest, match="In imputation 2: row 1, id: the id is not that of"):
        run(SPEC | of("total"), FIRMS, FIRMS | {"id": list("bacdef")})
    edited = FIRMS | {"y_status": ["imputed"] + ["reported"] * 5}
    with pytest.raises(InvalidRequest, match="row 3, y: the reported value is not that of"):
        run(SPEC | of("total"), edited, edited | {"y": [99, 20, 31, 4, 6, 2]})
