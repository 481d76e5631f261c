import numpy as np
import pytest

from emendo_client.errors import InvalidValue
from tests.editing.surveys import TREE, blank, firms
from tests.interviews import edit, records_of
from tests.support import detect, fit, impute, spec_for

ITEMS = ["goods", "services", "sales"]
TRUE = firms(400)
RAW = blank(blank(TRUE, "goods", np.s_[::7]), "sales", np.s_[::5])
RAW.loc[::9, "services"] *= 100
RULES = [
    {"name": "adds up", "check": "sales == goods + services"},
    {"name": "mix", "check": "goods <= 3 * services", "severity": "soft"},
]
RULES[0] |= {"message": "The parts do not add up.", "translations": {"fr": "Le total est faux."}}
MESSAGES = {"fr": {"too_high": "{label} : {value} est trop haut.", "thousands_separator": " "}}
MESSAGES["fr"] |= {"please_check": ""}
VARIABLES = {
    "goods": {"label": "sales of goods", "translations": {"fr": "biens"}, "missing_codes": ["-9"]},
    "region": {"levels": ["N", "S"]},
    "new": {"type": "integer", "maximum": 5, "allow_empty": True},
}
STEP = {"targets": ITEMS, "covariates": ["size", "region"], "imputation": "donor", **TREE}
FIRM = {"id": "new", "size": 60, "region": "N"}


@pytest.fixture(scope="module")
def model():
    steps = STEP, {"targets": ["new"], **TREE}
    return fit(spec_for(TRUE, *steps, variables=VARIABLES, rules=RULES, messages=MESSAGES), RAW)


def test_a_complete_record_gets_what_the_file_gets(model):
    found, filled = detect(model, RAW), impute(model, RAW, replace_flagged=True)
    for row, record in enumerate(records_of(RAW[:150])):
        fields = edit(model, record)["fields"]
        for item in ITEMS:
            assert fields[item]["flagged"] == found[f"{item}_flag"][row]
            assert fields[item]["suggested"] == filled[item][row]


def test_zero_null_and_an_absent_key_are_three_things(model):
    fields = edit(model, FIRM | {"goods": 0, "services": None})["fields"]
    assert fields["goods"]["reason"] == "unusual_zero"
    assert fields["services"]["reason"] == "missing" and fields["services"]["suggested"] > 0
    assert "sales" not in fields


def test_complete_turns_absent_keys_into_gaps(model):
    fields = edit(model, FIRM | {"goods": 300, "services": 290}, complete=True)["fields"]
    assert (fields["sales"]["reason"], fields["sales"]["suggested"]) == ("missing", 590)


def test_a_range_is_offered_for_a_question_not_yet_asked(model):
    sales = edit(model, FIRM, ranges=True)["fields"]["sales"]
    assert sales["low"] < 600 < sales["high"] < 6000
    assert (sales["reason"], sales["suggested"]) == ("not_asked", None)


@pytest.mark.parametrize("answer", ["twelve", "inf", True, [1], 1e300])
def test_an_invalid_answer_spoils_only_its_own_field(model, answer):
    fields = edit(model, FIRM | {"goods": answer, "services": 300_000})["fields"]
    assert (fields["goods"]["reason"], fields["goods"]["warning_key"]) == ("invalid", "")
    assert fields["services"]["reason"] == "too_high"


def test_numbers_in_text_and_missing_codes_read_as_in_a_file(model):
    assert edit(model, FIRM | {"goods": " 300 "}) == edit(model, FIRM | {"goods": 300})
    assert edit(model, FIRM | {"goods": -9}) == edit(model, FIRM | {"goods": None})


def test_a_code_outside_the_list_is_invalid_and_a_strange_key_is_named(model):
    reply = edit(model, FIRM | {"region": "X", "Goods": 1})
    assert reply["fields"]["region"]["message"].startswith('"X" is not a valid answer for region')
    assert reply["ignored_keys"] == ["Goods"]


def test_a_confirmed_warning_returns_when_the_answer_changes(model):
    key = edit(model, FIRM | {"goods": 45_120})["fields"]["goods"]["warning_key"]
    confirmed = edit(model, FIRM | {"goods": 45_120}, acknowledged=[key])["fields"]["goods"]
    assert (confirmed["flagged"], confirmed["reason"]) == (False, "acknowledged")
    assert confirmed["suggested"] == 45_120
    assert edit(model, FIRM | {"goods": 451_200}, acknowledged=[key])["fields"]["goods"]["flagged"]


def test_a_soft_rule_can_be_acknowledged_and_a_hard_one_cannot(model):
    record = FIRM | {"goods": 1000, "services": 300, "sales": 600}
    hard, soft = edit(model, record)["failed_rules"]
    assert (hard["name"], hard["warning_key"], soft["name"]) == ("adds up", "", "mix")
    again = edit(model, record, acknowledged=[soft["warning_key"], ""])
    assert [rule["name"] for rule in again["failed_rules"]] == ["adds up"]
    changed = edit(model, record | {"goods": 1001}, acknowledged=[soft["warning_key"]])
    assert len(changed["failed_rules"]) == 2


def test_messages_come_in_the_respondents_language(model):
    record = FIRM | {"goods": 4_512_000, "services": 300, "sales": 600}
    english, french = (edit(model, record, language=tag) for tag in ("de", "fr-CA"))
    assert english["fields"]["goods"]["message"] == (
        "Sales of goods 4,512,000 is much higher than expected. Did you mean 300?"
    )
    assert french["fields"]["goods"]["message"].startswith("Biens : 4 512 000 est trop haut.")
    assert [reply["failed_rules"][0]["message"] for reply in (english, french)] == [
        "The parts do not add up.",
        "Le total est faux.",
    ]


def test_a_new_question_is_checked_by_its_type_alone_and_says_so(model):
    valid, invalid = (edit(model, FIRM | {"new": n})["fields"]["new"] for n in (3, 6))
    assert (valid["checked"], valid["message"]) == (False, "No model checked new.")
    assert invalid["reason"] == "invalid"


def test_donors_can_be_kept_from_the_caller(model):
    record = FIRM | {"goods": None, "services": 300, "sales": None}
    assert {edit(model, record)["fields"][item]["donor"] for item in ITEMS} != {""}
    nameless = edit(model, record, show_donors=False)["fields"]
    assert nameless["goods"]["suggested"] and {nameless[item]["donor"] for item in ITEMS} == {""}
    hidden = edit(model, record, donor_values=False)["fields"]
    assert [hidden[item].get("suggested") for item in ITEMS] == [None, 300, None]


@pytest.mark.parametrize("padded", ["Z1 ", " Z1", "Z1\xa0", "\ufeffZ1"])
def test_a_padded_id_draws_the_donor_that_it_draws_in_a_file(model, padded):
    gaps = TRUE[:20].assign(goods=np.nan, sales=np.nan)
    ids = [padded.replace("1", str(row)) for row in range(20)]
    expected = impute(model, gaps.assign(id=[f"Z{row}" for row in range(20)]))["goods"].tolist()
    assert impute(model, gaps.assign(id=ids))["goods"].tolist() == expected
    replies = [edit(model, record) for record in records_of(gaps.assign(id=ids))]
    assert [reply["fields"]["goods"]["suggested"] for reply in replies] == expected


@pytest.mark.parametrize("empty", [None, "", " "])
def test_an_empty_design_weight_is_refused_as_in_a_file(empty):
    frame = TRUE.assign(w=2.0)
    weighted = fit(spec_for(frame, STEP, weight="w"), frame)
    with pytest.raises(InvalidValue, match="w: the design weight is empty"):
        edit(weighted, FIRM | {"w": empty})
    assert not edit(weighted, FIRM | {"goods": 300})["fields"]["goods"]["flagged"]


def test_an_id_that_json_has_rounded_is_refused(model):
    with pytest.raises(InvalidValue, match="Send it as text"):
        edit(model, {"id": 12345678901234567890})


@pytest.mark.parametrize("blank", [None, ""])
@pytest.mark.parametrize("name", ["goods", "region"])
def test_a_null_follows_the_empty_code_as_an_empty_cell_does(name, blank):
    steps = {"targets": ["goods"], "covariates": ["size"]}, {"targets": ["region"]}
    skipped = {name: {"not_applicable_codes": [""]}}
    model = fit(spec_for(TRUE, *steps, variables=skipped), TRUE)
    in_file = impute(model, TRUE[:1].assign(**{name: None}))[f"{name}_status"][0]
    field = edit(model, records_of(TRUE[:1])[0] | {name: blank})["fields"][name]
    assert field["reason"] == in_file == "not_applicable" and field["suggested"] is None
