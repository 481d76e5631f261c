"""Ordinary mistakes get a notice or an error, and the right input gets none."""

import tomllib

import numpy as np
import pandas as pd
import pytest

import emendo
from emendo_client.errors import InvalidRequest
from tests.estimation.samples import MARGINS, STRATIFIED, TYPES, cells, of, run, sample

SIZE = 40
FIRMS = pd.DataFrame(
    {
        "w": [2.0, 8] * (SIZE // 2),
        "size": ["L", "S"] * (SIZE // 2),
        "y": np.arange(100.0, 100 + SIZE),
        "x": 10.0,
        "returned": [0, 0, 1, 1, 1, 1, 1, 1] * (SIZE // 8),
    }
)
EDITED = FIRMS.assign(
    y=FIRMS.y.where(FIRMS.returned == 1),
    y_status=np.where(FIRMS.returned == 1, "reported", "not_applicable"),
)
SPEC = {"weight": "w", "design": {"strata": ["size"]}}
TOTAL = SPEC | of("total")


def said(spec, *tables, **options):
    return " ".join(run(spec, *tables, **options).notices)


@pytest.fixture
def client(tmp_path):
    with emendo.local(str(tmp_path / "store.db"), on_notice=lambda notice: None) as opened:
        yield opened


def test_a_total_says_how_much_weight_it_leaves_out():
    assert "y does not apply: 10, with 25.0% of the weight" in said(TOTAL, EDITED)
    assert not said(TOTAL | {"nonresponse": {"response": "returned"}}, EDITED)
    assert not said(SPEC | of("mean"), EDITED)
    raw = EDITED.drop(columns="y_status")
    assert "they have 25.0% of the weight" in said(SPEC | of("total", omit_missing=True), raw)


def test_reversed_response_codes_are_noticed():
    spec = TOTAL | {"nonresponse": {"response": "returned", "respondent_codes": ["0"]}}
    assert "0% of the respondents have a value of y, and 100%" in said(spec, EDITED)


def test_a_ratio_says_when_it_is_not_that_of_the_two_totals():
    ratio = SPEC | of("ratio", denominator="x")
    assert "the x of the records to which y does not apply: 10" in said(ratio, EDITED)
    assert not said(ratio, EDITED.assign(x_status=EDITED.y_status))


@pytest.mark.parametrize("weights", [FIRMS.w / 5, 1 / FIRMS.w])
def test_scaled_weights_are_noticed_in_a_total_alone(weights):
    assert "a total is not the population's" in said(TOTAL, FIRMS.assign(w=weights))
    assert not said(SPEC | of("mean"), FIRMS.assign(w=weights))
    assert not said(TOTAL, FIRMS.assign(w=1.0))


def test_known_totals_of_the_wrong_code_are_noticed():
    schools, spec = sample("stratified"), STRATIFIED | of("mean", "last")
    swapped = TYPES | {"counts": {"E": 755, "H": 4421, "M": 1018}}
    found = said(spec | {"totals": {"margins": [swapped]}}, schools)
    assert "type=E is 755, and was estimated at 4,421" in found and "type=M" not in found
    assert not said(spec | {"totals": {"margins": MARGINS}}, schools)


@pytest.mark.parametrize(
    ("replication", "last", "noticed"),
    [
        ({"scale": (SIZE - 1) / SIZE}, SIZE, False),
        ({"scale": (SIZE - 1) / SIZE}, 10, True),
        ({"method": "bootstrap"}, SIZE, True),
        ({"scale": 4.0}, SIZE, True),
    ],
)
def test_a_jackknife_under_another_scale_is_noticed(replication, last, noticed):
    kept = (1 - np.eye(SIZE)) * SIZE / (SIZE - 1)
    firms = FIRMS.assign(**{f"r{k + 1}": FIRMS.w * kept[k] for k in range(SIZE)})
    spec = {"weight": "w", "replicates": [f"r1..r{last}"], "replication": replication}
    assert ("the replicates vary" in said(spec | of("mean"), firms)) == noticed


def test_codes_that_are_spelt_in_two_ways_are_noticed():
    mixed = FIRMS.assign(size=["L", "S", "l", "S"] * 10, sex=["1", "1.0", "2", "2"] * 10)
    found = said(SPEC | of("mean", by=["sex"]), mixed)
    assert 'size count as different ones: "L" and "l".' in found
    assert 'sex count as different ones: "1" and "1.0".' in found
    last = FIRMS.assign(size=FIRMS["size"].str.lower())
    assert '"S" and "s"' in said(SPEC | of("mean", by=["size"]), FIRMS, previous=last)


def test_a_space_after_a_code_makes_no_second_stratum():
    spec = {"design": {"strata": ["size"], "population": ["firms"]}} | of("total", "x")
    firms = FIRMS.assign(size=["L", "S", "L ", "S"] * 10, firms=FIRMS.w * 20)
    assert cells(spec, firms).estimate[0] == pytest.approx(10 * (40 + 160))


def test_imputed_values_in_a_condition_or_a_margin_are_noticed():
    firms = FIRMS.assign(y_status=["imputed", "reported"] * 20)
    margins = {"totals": {"margins": [{"variable": "y", "total": 24_000}]}}
    for spec in (of("total", "x", where="y > 110"), of("total", "x") | margins):
        assert "imputed or corrected in: y." in said(SPEC | spec, firms)


def test_two_periods_that_are_pooled_are_noticed():
    assert "use --previous" in said(TOTAL, FIRMS, FIRMS.assign(y=FIRMS.y + 1))
    assert not said(TOTAL, FIRMS, FIRMS.assign(y=FIRMS.y + (FIRMS.returned == 0)))


@pytest.mark.parametrize("place", range(3))
def test_a_raw_file_among_imputations_is_refused_by_name(client, tmp_path, place):
    paths = [tmp_path / f"m{k}.csv" for k in range(3)]
    for k, path in enumerate(paths):
        (EDITED.drop(columns="y_status") if k == place else EDITED).to_csv(path, index=False)
    with pytest.raises(InvalidRequest, match=rf'"y_status" in .*, but not in \S*m{place}.csv'):
        client.estimate(SPEC | of("mean", omit_missing=True), *paths)


def test_a_list_of_imputations_is_told_how_to_give_them(client):
    with pytest.raises(InvalidRequest, match=r"estimate\(spec, \*tables\)"):
        client.estimate(TOTAL, [FIRMS, FIRMS])


def test_true_and_false_count_as_1_and_0(client, tmp_path):
    firms = FIRMS.assign(y=FIRMS["size"] == "L")
    firms.assign(y=firms.y.astype(str).str.upper()).to_csv(tmp_path / "r.csv", index=False)
    for table in (firms, tmp_path / "r.csv"):
        assert client.estimate(SPEC | of("mean"), table).table.estimate[0] == pytest.approx(0.2)


def test_a_weight_below_1_is_named_as_it_stands():
    spec = {"weight": "w", "design": {"probability": ["1/w"]}} | of("mean")
    with pytest.raises(InvalidRequest, match=r'row 1, w: 0.4 is below 1, so "1/w" is no'):
        run(spec, FIRMS.assign(w=FIRMS.w / 5))


@pytest.mark.parametrize(("statistic", "code"), [("mean", -99), ("total", 9999), ("share", "NA")])
def test_an_undeclared_missing_code_is_noticed(statistic, code):
    answers = FIRMS["size"].replace("L", "large") if statistic == "share" else FIRMS.y
    firms = FIRMS.assign(y=answers.where(FIRMS.returned == 1, code))
    spec = SPEC | of(statistic, omit_missing=True)
    assert f"values of y count as answers: {code}." in said(spec, firms)
    assert "count as answers" not in said(spec | {"missing_codes": [code]}, firms)


def test_drafted_estimates_use_the_columns_of_the_design(client):
    persons = FIRMS.assign(stratum=np.repeat([1, 2], 20), psu=np.repeat([1, 2, 3, 4] * 2, 5))
    spec = tomllib.loads(client.draft(persons, name="persons").estimates)
    assert (spec["design"]["strata"], spec["design"]["clusters"]) == (["stratum"], ["psu"])
    table = client.estimate(spec, persons).table
    assert table.degrees_of_freedom.max() == 8 - 2 and "stratum" not in set(table.variable)


def test_households_that_the_design_lacks_are_noticed():
    persons = FIRMS.assign(home=np.arange(SIZE) // 2, size="L")
    spec = SPEC | of("mean") | {"nonresponse": {"response": "returned", "household": "home"}}
    assert 'set clusters = ["home"]' in said(spec, persons)
    assert not said(spec | {"design": {"clusters": ["home"]}}, persons)
