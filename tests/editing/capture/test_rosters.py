"""Households during the interview: a growing roster, rules that name members, confirmations."""

from functools import cache

import pytest

import emendo
from tests.editing.surveys import TREE, households
from tests.interviews import edit
from tests.support import fit

VARIABLES = {
    "relation": {"type": "category", "levels": ["head", "spouse", "child"]},
    "age": {"type": "integer", "minimum": 0},
}
SPEC = {"name": "m", "id": ["home", "person"], "group": "home", "variables": VARIABLES}
ONE_HEAD = {"check": 'count(relation == "head") == 1', "message": "Name one head."}
PARENT = 'all(age <= min(age where relation == "head") - 15 where relation == "child")'
HEAD, SPOUSE, CHILD = (
    {"relation": relation, "age": age}
    for relation, age in (("head", 40), ("spouse", 41), ("child", 9))
)


@cache
def fitted():
    steps = [{"targets": ["age"], "by": ["relation"], "zeros": "pooled", **TREE}]
    soft = {"name": "old", "check": "age < 100", "severity": "soft"}
    return fit(SPEC | {"steps": steps, "rules": [ONE_HEAD, soft]}, households())


def replies(model, *members, **options):
    return edit(model, {"home": "new"}, members=list(members), **options)["members"]


def warnings(members):
    fields = [f for member in members for f in member["fields"].values() if f["flagged"]]
    return [each["message"] for each in (*fields, *(r for m in members for r in m["failed_rules"]))]


def test_a_roster_that_starts_with_the_spouse_fails_only_once_it_is_complete():
    for listed in ([SPOUSE], [SPOUSE, CHILD], [SPOUSE, CHILD, {}], [SPOUSE, CHILD, HEAD]):
        members = replies(fitted(), *listed)
        assert not warnings(members) and not any(member["unresolved"] for member in members)
        assert members[0]["fields"]["relation"]["suggested"] == "spouse"
    for option in ("complete", "roster_complete"):
        members = replies(fitted(), SPOUSE, CHILD, **{option: True})
        assert [rule["name"] for rule in members[0]["failed_rules"]] == [ONE_HEAD["check"]]


@pytest.mark.parametrize(
    ("check", "could_be_mended"),
    [
        ('any(relation == "head")', True),
        ("count(age >= 0) == 30", True),
        ("count(age >= 0) <= 1", False),
        ("max(age) >= 60", True),
        ("max(age) <= 30", False),
        ("min(age) <= 5", True),
        ("min(age) >= 18", False),
        ("sum(age) == 90", True),
        ("sum(age) <= 45", False),
        ("sum(age - 20) <= 0", True),
        ("all(age >= 18)", False),
        ("not all(age >= 5)", True),
        ('if relation == "child" then any(age >= this.age + 40)', True),
        ("all(a.age <= b.age + 20 for a for b)", False),
    ],
)
def test_a_rule_waits_only_if_more_members_could_mend_it(check, could_be_mended):
    model = fit(SPEC | {"rules": [{"check": check, "severity": "soft"}]})
    assert warnings(replies(model, SPOUSE, CHILD, roster_complete=True))
    assert bool(warnings(replies(model, SPOUSE, CHILD))) != could_be_mended


def test_a_question_is_not_closed_for_want_of_members_who_are_yet_to_be_listed():
    care = {"type": "number", "applicable_if": 'count(relation == "child") > 0'}
    model, parent = fit(SPEC | {"variables": VARIABLES | {"care": care}}), HEAD | {"care": 5}
    assert not warnings(replies(model, parent))
    listed = replies(model, parent, roster_complete=True)
    assert listed[0]["fields"]["care"]["reason"] == "should_be_skipped"


def test_two_heads_get_the_rules_own_message_which_names_them_both():
    members = replies(fitted(), HEAD, CHILD, HEAD | {"age": 41})
    assert any(member["fields"]["relation"]["flagged"] for member in members)
    assert set(warnings(members)) == {"Name one head. Members concerned: 1, 3."}
    assert [member["failed_rules"][0]["members"] for member in members] == [[0, 2]] * 3


@pytest.mark.parametrize(
    ("check", "listed", "named"),
    [
        (ONE_HEAD["check"], [HEAD, HEAD, CHILD, HEAD], [0, 1, 3]),
        (ONE_HEAD["check"], [SPOUSE, CHILD], []),
        (ONE_HEAD["check"], [HEAD, HEAD, *[CHILD] * 40], []),
        (PARENT, [SPOUSE, HEAD, CHILD, CHILD | {"age": 30}, CHILD | {"age": 28}], [1, 3, 4]),
        ('all(age <= this.age + 31 where relation == "spouse")', [HEAD, SPOUSE, CHILD], [1, 2]),
    ],
)
def test_a_rule_names_the_members_whose_answers_make_it_fail(check, listed, named):
    members = replies(fit(SPEC | {"rules": [{"check": check}]}), *listed, complete=True)
    assert members[-1]["failed_rules"][0]["members"] == named


@pytest.mark.parametrize("ids", [("1", "2"), ("", ""), ("1", "1")])
def test_one_members_confirmation_does_not_cover_anothers_equal_answer(ids):
    twins = [CHILD | {"person": person, "age": 950} for person in ids]
    first = replies(fitted(), *twins)[0]
    keys = [first["fields"]["age"]["warning_key"], first["failed_rules"][0]["warning_key"]]
    first, second = replies(fitted(), *twins, acknowledged=keys)
    assert first["fields"]["age"]["reason"] == "acknowledged" and not first["failed_rules"]
    assert second["fields"]["age"]["flagged"] and second["failed_rules"]


def test_a_confirmation_follows_a_members_id_and_covers_all_for_a_shared_answer():
    one, two = (CHILD | {"person": person, "age": 950} for person in "12")
    key = replies(fitted(), one, two)[0]["fields"]["age"]["warning_key"]
    reordered = replies(fitted(), two, one, acknowledged=[key])
    assert [member["fields"]["age"]["flagged"] for member in reordered] == [True, False]
    shared, children = {"age": 950}, [{"relation": "child"}] * 2
    key = edit(fitted(), shared, members=children)["members"][0]["fields"]["age"]["warning_key"]
    members = edit(fitted(), shared, members=children, acknowledged=[key])["members"]
    assert [member["fields"]["age"]["reason"] for member in members] == ["acknowledged"] * 2


def test_the_client_closes_a_roster_and_reads_what_was_meant(tmp_path):
    with emendo.local(f"sqlite:///{tmp_path / 'store.db'}") as client:
        client.fit(SPEC | {"rules": [ONE_HEAD]})
        typed = client.edit("m", {}, members=[{"relation": "Spouse", "age": 41}]).members[0]
        assert (typed.fields["relation"].meant, typed.fields["age"].meant) == ("spouse", None)
        assert not client.edit("m", {}, members=[SPOUSE]).members[0].failed_rules
        assert client.edit("m", {}, members=[SPOUSE], roster_complete=True).members[0].failed_rules
