import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from emendo_client.errors import (
    CannotCalibrate,
    InvalidSpec,
    InvalidTable,
    InvalidValue,
    LimitExceeded,
)
from tests.weighting.samples import DATA, SCHOOL_MARGINS, final, schools, weighted

PEOPLE = {"sex": list("FFMMFM"), "region": list("NSNSWW"), "weight": [10.0] * 6}
BOUNDS = {"min_ratio": 0.65, "max_ratio": 1.7}


def counts(variable, **codes):
    return {"variable": variable, "counts": codes}


def raked(*margins, **options):
    return {"distance": "raking", "margins": list(margins), **options}


@pytest.mark.parametrize(
    ("column", "options"),
    [
        ("linear", {}),
        ("raking", {"distance": "raking"}),
        ("logit", {"distance": "logit", **BOUNDS}),
        ("bounded_linear", BOUNDS),
    ],
)
def test_matches_r_survey_on_california_schools(column, options):
    expected = pd.read_csv(DATA / "schools-calibrated.csv")[column]
    got = final(schools(), totals={"margins": SCHOOL_MARGINS, **options})
    assert_allclose(got, expected, rtol=1e-6)


@pytest.mark.parametrize(
    ("column", "options"),
    [
        ("linear", {}),
        ("raking", {"distance": "raking"}),
        ("logit", {"distance": "logit", "min_ratio": 0.6, "max_ratio": 1.8}),
        ("bounded_raking", {"distance": "raking", "min_ratio": 0.65, "max_ratio": 1.8}),
        ("trimmed", {"min_weight": 18, "max_weight": 60}),
    ],
)
def test_matches_r_survey_with_unequal_design_weights(column, options):
    data = schools()
    got = final(data, weight="uneven", totals={"margins": SCHOOL_MARGINS, **options})
    assert_allclose(got, data[column], rtol=1e-7)
    assert options.get("min_weight", 0) <= got.min() < got.max() <= options.get("max_weight", 1e3)


def test_margins_within_classes_match_r_survey():
    data, scores = schools(), {"E": 2799206, "H": 468895, "M": 645968}
    within = [
        {"variable": "score_1999", "total": total, "within": {"type": code}}
        for code, total in scores.items()
    ]
    got = final(data, weight="uneven", totals=raked(SCHOOL_MARGINS[0], *within))
    assert_allclose(got, data["within"], rtol=1e-7)


def test_households_get_the_equal_weights_of_r_survey():
    data = schools().sample(frac=1, random_state=1)
    totals = raked(SCHOOL_MARGINS[0], {"total": 600, "households": True}, equal_within="district")
    data["got"] = final(data, totals=totals)
    assert_allclose(data["got"], data["households"], rtol=1e-7)
    assert (data.groupby("district")["got"].nunique() == 1).all()


def test_replicates_match_r_survey():
    data, names = schools(), ["rep1", "rep2", "rep3"]
    result = weighted(data, weight="uneven", replicates=names, totals=raked(*SCHOOL_MARGINS))
    for name in names:
        assert_allclose(result.columns[f"{name}_final"], data[f"{name}_final"], rtol=1e-7)


def test_a_replicate_that_cannot_be_calibrated_is_named():
    data = PEOPLE | {"r1": [20, 20, 0, 0, 20, 0]}
    with pytest.raises(CannotCalibrate, match=r'Replicate "r1".*sex=M'):
        final(data, replicates=["r1"], totals=raked(counts("sex", F=30, M=33)))


def test_trimming_scales_with_a_replicate_s_design_weight():
    data = {"weight": [2, 2, 20], "r1": [4, 4, 40]}
    result = weighted(data, replicates=["r1"], totals={"max_weight": 12})
    assert_allclose(result.columns["final_weight"], [6, 6, 12])
    assert_allclose(result.columns["r1_final"], [12, 12, 24])


def test_counts_within_classes_post_stratify():
    margins = [
        {**counts("sex", F=f, M=m), "within": {"region": region}}
        for region, f, m in (("W", 5, 6), ("N", 1, 3), ("S", 2, 4))
    ]
    assert_allclose(final(PEOPLE, totals={"margins": margins}), [1, 2, 3, 4, 5, 6])


def test_a_total_of_zero_gives_its_units_weight_zero():
    margins = counts("region", N=30, S=50, W=0), counts("sex", F=40, M=40)
    got = final(PEOPLE, totals=raked(*margins))
    assert_allclose(got, [15, 25, 15, 25, 0, 0], atol=0)
    with pytest.raises(CannotCalibrate, match="region=W must be 0 but comes to at least 2"):
        final(PEOPLE, totals=raked(*margins, min_ratio=0.1))


def test_a_count_with_no_sampled_unit_is_refused_unless_it_is_zero():
    with pytest.raises(CannotCalibrate, match=r"No record .* sex=X \(5\)"):
        final(PEOPLE, totals=raked(counts("sex", F=30, M=30, X=5)))
    assert_allclose(final(PEOPLE, totals=raked(counts("sex", F=33, M=33, X=0))), 11)


@pytest.mark.parametrize("distance", ["linear", "raking", "logit"])
def test_narrow_bounds_are_refused_naming_the_margins(distance):
    totals = raked(counts("sex", F=36, M=30), distance=distance, min_ratio=0.99, max_ratio=1.01)
    with pytest.raises(CannotCalibrate, match=r"sex=F must be 36 but .* at most 30\.3") as error:
        final(PEOPLE, totals=totals)
    assert "sex=M" not in str(error.value)


@pytest.mark.parametrize("distance", ["linear", "raking"])
def test_totals_that_conflict_only_together_are_named(distance):
    data = PEOPLE | {"woman": [1, 1, 0, 0, 1, 0], "age": [5, 9, 3, 3, 1, 8]}
    numbers = {"variable": "woman", "total": 31}, {"variable": "age", "total": 300}
    with pytest.raises(CannotCalibrate, match="together") as error:
        final(data, totals=raked(counts("sex", F=30, M=30), *numbers, distance=distance))
    assert "sex=F (comes to 30.5" in str(error.value) and "woman" in str(error.value)
    assert "age" not in str(error.value) and "sex=M" not in str(error.value)


def test_grand_totals_must_agree():
    sex = counts("sex", F=33, M=33)
    assert_allclose(final(PEOPLE, totals=raked(sex, counts("region", N=22, S=22, W=22))), 11)
    with pytest.raises(CannotCalibrate, match="sex gives 66 and region gives 67"):
        final(PEOPLE, totals=raked(sex, counts("region", N=22, S=22, W=23)))


def test_a_tolerance_admits_rounded_totals():
    margins = counts("sex", F=33000, M=33000), counts("region", N=22000, S=22000, W=22001)
    assert_allclose(final(PEOPLE, totals=raked(*margins, tolerance=1e-4)), 11000, rtol=2e-4)


@pytest.mark.parametrize("options", [{}, {"distance": "raking"}, {"distance": "logit", **BOUNDS}])
def test_totals_already_met_leave_the_weights_unchanged(options):
    data = PEOPLE | {"weight": [0.1, 0.2, 3.3, 4.4, 0.3, 7.7]}
    got = final(data, totals={"margins": [counts("sex", F=0.6, M=15.4)], **options})
    assert got.tolist() == data["weight"]


@pytest.mark.parametrize(("weight", "problem"), [(np.nan, "empty"), (-2, "negative")])
def test_a_bad_design_weight_is_refused_naming_the_row(weight, problem):
    data = PEOPLE | {"weight": [10, 10, weight, 10, 10, 10]}
    with pytest.raises(InvalidValue, match=f"row 3, weight: .*{problem}"):
        final(data, totals=raked({"total": 70}))


def test_fixed_weights_and_weights_of_one_are_kept():
    data = {"weight": [1, 3, 10, 10], "certain": ["no", "YES", "no", "no"]}
    assert_allclose(final(data, fixed="certain", totals=raked({"total": 48})), [1, 3, 22, 22])
    got = final(data, keep_unit_weights=False, totals=raked({"total": 48}))
    assert_allclose(got, [2, 6, 20, 20])
    with pytest.raises(CannotCalibrate, match="keep_unit_weights"):
        final({"weight": [1, 1]}, totals=raked({"total": 4}))


def test_without_design_weights_every_record_is_adjusted():
    assert_allclose(final({"sex": list("FFM")}, totals=raked(counts("sex", F=4, M=5))), [2, 2, 5])


def test_a_household_shares_the_mean_weight_of_its_weighted_members():
    data = {"home": list("aaabbc"), "weight": [2, 4, 0, 1, 1, 6]}
    result = weighted(data, totals=raked({"total": 26}, equal_within="home"))
    assert_allclose(result.columns["final_weight"], [6, 6, 0, 1, 1, 12])
    assert "mean weight" in result.notices[0]
    with pytest.raises(CannotCalibrate, match="row 4"):
        final(data | {"weight": [2, 4, 0, 1, 3, 6]}, totals=raked(equal_within="home"))


def test_households_are_counted_only_by_what_their_members_share():
    data = {"home": list("aab"), "tenure": list("oor"), "weight": [5, 5, 5]}
    totals = raked({**counts("tenure", o=7, r=8), "households": True}, equal_within="home")
    assert_allclose(final(data, totals=totals), [7, 7, 8])
    with pytest.raises(InvalidValue, match="members of home=a differ"):
        final(data | {"tenure": list("orr")}, totals=totals)


def test_an_unlisted_code_is_refused_unless_the_margin_is_partial():
    margin = counts("region", N=30, S=40)
    with pytest.raises(InvalidValue, match='row 5, region: "W" has no count'):
        final(PEOPLE, totals=raked(margin))
    got = final(PEOPLE, totals=raked({**margin, "partial": True}))
    assert_allclose(got, [15, 20, 15, 20, 10, 10])


def test_codes_that_lost_their_leading_zero_as_numbers_still_match():
    margin = {"variable": "size", "counts": {"01": 4, "10": 9}}
    assert_allclose(final({"size": [1, 10], "weight": [3, 3]}, totals=raked(margin)), [4, 9])


@pytest.mark.parametrize(
    ("cells", "margin"),
    [
        ([1, None, 1], {"variable": "x", "total": 8}),
        (["a", None, "a"], {**counts("x", a=8), "partial": True}),
        (["a", None, "a"], {"total": 8, "within": {"x": "a"}}),
    ],
)
def test_an_empty_cell_is_refused_only_in_a_weighted_record(cells, margin):
    assert_allclose(final({"x": cells, "weight": [2, 0, 2]}, totals=raked(margin)), [4, 0, 4])
    with pytest.raises(InvalidValue, match="row 2, x: the cell is empty"):
        final({"x": cells, "weight": [2, 2, 2]}, totals=raked(margin))


def test_a_question_that_does_not_apply_adds_nothing_to_a_total():
    data = {"x": [2, -8, None], "x_status": ["imputed", *["not_applicable"] * 2], "weight": [3] * 3}
    assert_allclose(final(data, totals=raked({"variable": "x", "total": 10})), [5, 3, 3])


def test_negative_weights_get_a_notice():
    margins = [{"total": 30}, {"variable": "x", "total": 100}]
    result = weighted({"x": [1, 2, 3], "weight": [10] * 3}, totals={"margins": margins})
    assert_allclose(result.columns["final_weight"], [-10, 10, 30])
    assert result.notices[0].startswith("Negative final weights: 1.")


def test_diagnostics_give_margins_ratios_and_kish_s_effect():
    diagnostics = weighted(PEOPLE, totals=raked(counts("sex", M=90, F=30))).diagnostics
    design, totals = diagnostics.stages
    men = diagnostics.margins[1]
    assert (men.margin, men.target, men.before, men.records) == ("sex=M", 90, 30, 3)
    assert (design.design_effect, design.sum) == (1, 60)
    figures = [men.after, totals.min_ratio, totals.max_ratio, totals.design_effect]
    assert figures == pytest.approx([90, 1, 3, 1.25])


def test_thousands_of_totals_within_classes_are_met():
    rng = np.random.default_rng(1)
    data = pd.DataFrame({"area": np.repeat(np.arange(400), 30).astype(str), "weight": 5.0})
    data["sex"], data["age"] = np.tile(list("FM"), 6000), np.tile(list("abc"), 4000)
    data["true"] = rng.uniform(2, 12, len(data))
    known = {name: data.groupby(["area", name])["true"].sum() for name in ("sex", "age")}
    margins = [
        {**counts(name, **sums[area].to_dict()), "within": {"area": area}}
        for name, sums in known.items()
        for area in data["area"].unique()
    ]
    data["got"] = final(data, totals=raked(*margins))
    for name, sums in known.items():
        assert_allclose(data.groupby(["area", name])["got"].sum(), sums, rtol=1e-8)


@pytest.mark.parametrize(
    ("totals", "error", "message"),
    [
        (raked({"total": 9}, distance="rakeing"), InvalidSpec, 'mean "raking"'),
        (raked({"total": 9}, distance="logit", max_ratio=2), InvalidSpec, "min_ratio"),
        (raked({"total": 9}, distance="logit", min_ratio=1, max_ratio=2), InvalidSpec, "below 1"),
        (raked({"total": 9}, min_ratio=2, max_ratio=1), InvalidSpec, "max_ratio"),
        (raked(), InvalidSpec, "totals.margins"),
        (raked({"variable": "sex"}), InvalidSpec, "either `counts` or `total`"),
        (raked(counts("sex", F=-1, M=3)), InvalidSpec, '"F" cannot be -1'),
        (raked({"total": "NaN"}), InvalidSpec, r"margins\[0\].total"),
        (raked({"total": 9, "households": True}), InvalidSpec, "without equal_within"),
        (raked(counts("sexe", F=1)), InvalidTable, 'mean "sex"'),
        (raked({"total": 60}, min_ratio=0.9, max_weight=5), CannotCalibrate, "row 1"),
        (raked(counts("sex", **dict.fromkeys(map(str, range(20_001)), 1))), LimitExceeded, "20,"),
    ],
)
def test_a_faulty_spec_is_refused_by_name(totals, error, message):
    with pytest.raises(error, match=message):
        final(PEOPLE, totals=totals)


@pytest.mark.parametrize("records", [200, 12])
@pytest.mark.parametrize(("unit", "noticed"), [(1, False), (1000, True), (1 / 31, True)])
def test_totals_in_another_unit_than_the_weights_are_noticed(records, unit, noticed):
    people = {"sex": list("FM") * (records // 2), "weight": [50.0 * unit] * records}
    totals = {"margins": [counts("sex", F=27 * records, M=22 * records)]}
    found = " ".join(weighted(people, totals=totals).notices)
    assert (f"far from the sample's estimates: sex=F is {27 * records:,}," in found) == noticed
