import random

import numpy as np
import pytest

from emendo.records.variables import Kind, Variable
from emendo.rules.syntax import MAX_NESTING, literal_codes
from emendo_client.errors import InvalidRule, InvalidSpec
from tests.rules.cases import GRID, SMALL, Survey, category, numbers, random_test

VARIABLES = [*numbers("staff wages"), category("region", "N S"), *SMALL]


def refusal(*rules, grouped=False):
    with pytest.raises(InvalidSpec) as caught:
        Survey(VARIABLES, *rules, grouped=grouped)
    return caught.value


def test_a_syntax_error_points_to_its_place():
    error = refusal("staff > 0", "wages <= * staff")
    assert isinstance(error, InvalidRule)
    assert error.field == "rules[1].check"
    assert str(error).splitlines() == [
        "rules[1].check, character 10: Expected a variable, a number or a code, but found *.",
        "    wages <= * staff",
        "             ^",
    ]


@pytest.mark.parametrize(
    ("rule", "advice"),
    [
        ("", "the rule ends"),
        ("staff = 1", "Write =="),
        ("staff <> 1", "Write !="),
        ("staff > 0 & wages > 0", 'Write "and"'),
        ("staff > 0 AND wages > 0", "lower case"),
        ("staff ** 2 > 1", "x ^ 2"),
        ("(staff > 0", '")"'),
        ('region == "N', "never closed"),
        ("if staff > 0 wages > 0", '"then"'),
        ("staff costs > 0", "backticks"),
        ("staff < 1e999", "too large"),
        ("staff / 0 < 1", "divides by zero"),
        ("staf > 0", 'Did you mean "staff"?'),
        ("abss(staff) > 0", 'Did you mean "abs"?'),
        ('region == "n"', 'Did you mean "N"?'),
        ("region == N", "put a code in quotes"),
        ("region + 1 > 0", "is a category"),
        ('region < "S"', "has no order"),
        ('staff == "1"', "only be compared with a category"),
        ('region in ("N", "S")', "square brackets"),
        ("staff + wages", "A condition is needed"),
        ("(staff > 0) + 1 > 0", "A number is needed"),
        ("1 < 2", "names no variable"),
        ("count(staff > 0) == 1", "needs a group"),
        ("sum(staff, wages) > 0", "Within a record, use +"),
        ("boss.wages > 0", '"boss" is not a role'),
        ('__import__("os") > 0', "is not a function"),
    ],
)
def test_a_mistake_is_explained(rule, advice):
    assert advice in str(refusal(rule))


@pytest.mark.parametrize(
    ("rule", "cause"),
    [
        ("staff + " * 5000 + "1 > 0", "at most 20,000 characters"),
        ("(" * 5000 + "staff > 0" + ")" * 5000, "nested at most"),
        ("not " * 4000 + "staff > 0", "nested at most"),
        ("-" * 4000 + "staff > 0", "nested at most"),
        ("if " * 35 + "a > 0" + " then b > 0 else c > 0" * 35, "too intricate"),
        ("all(a > 0 for p for q for r for s)", "at most 3 roles"),
    ],
    ids=range(6),
)
def test_a_rule_past_a_limit_is_refused(rule, cause):
    assert cause in str(refusal(rule, grouped=True))


def test_the_longest_and_deepest_rules_work():
    depth = MAX_NESTING - 1
    deep = "1 + 1 * max(0, " * depth + "x" + ")" * depth + f" == {depth + 2}"
    for rule in (deep, "x + " * 4000 + "x == 8002"):
        survey = Survey(numbers("x"), rule)
        assert [survey.outcome(2), survey.outcome(3)] == ["PASS", "FAIL"]
        assert survey.blamed(3) == ["x"]


@pytest.mark.parametrize(
    ("rules", "field"),
    [
        ([{"check": "a > 0", "tolerance": -1}], "rules[0].tolerance"),
        ([{"check": 'k == "x"', "tolerance": 1}], "rules[0].tolerance"),
        ([{"check": "a > 0", "severity": "Hard"}], "rules[0].severity"),
        ([{"check": "a > 0", "message": "x" * 251}], "rules[0].message"),
        ([{"check": "a > 0", "translations": {"fr": "x" * 251}}], "rules[0].translations.fr"),
        ([{"check": "a <= b + c", "prorate": 0.1}], "rules[0].prorate"),
        ([{"check": "a == b + c", "prorate": 0.1, "severity": "soft"}], "rules[0].prorate"),
        ([{"check": "a > 0", "name": "n"}, {"check": "b > 0", "name": "n"}], "rules[1].name"),
    ],
)
def test_a_bad_option_is_refused_by_name(rules, field):
    assert refusal(*rules).field == field


def test_literal_codes_are_found_as_written():
    kinds = {"size": Kind.CATEGORY, "home region": Kind.ORDINAL, "staff": Kind.NUMBER}
    variables = {name: Variable(name, kind) for name, kind in kinds.items()}
    text = 'if 01 == size or size in [-9, "x"] then any(p.`home region` > "N" for p) and staff == 3'
    assert literal_codes(text, variables, "") == {"size": ["01", "-9", "x"], "home region": ["N"]}


def test_no_text_gives_an_internal_error():
    rng = random.Random(1)
    pieces = """a b k o m p.a this.o `a` "x" "low" 0 1e308 - + * / ( ) [ ] , == < != in not if then
        else and or where for p abs( min( sum( count( all( any( present( missing( applicable(
        . é ' \0"""
    pieces, accepted = pieces.split(), 0
    states = np.random.default_rng(1).choice([0, 0, 6, 7, 8], (6, 6)).astype(np.uint8)
    for _ in range(1500):
        words = random_test(rng, rng.randrange(2))[0].replace("(", "( ").replace(")", " )").split()
        if rng.random() < 0.3:
            words = [rng.choice(["all(", "any(", "0 < count("]), *words, "for p", ")"]
        for _ in range(rng.randint(1, 2)):
            at = rng.randrange(len(words))
            words[at : at + rng.randrange(2)] = [rng.choice(pieces)]
        try:
            survey = Survey(SMALL, " ".join(words), grouped=True)
            survey.rules.review()
        except InvalidRule:
            continue
        accepted += 1
        values = np.where(states > 0, np.nan, GRID[::400])
        assert survey.rules.check(values, states, np.array([0, 2, 6])).max() <= 2
        survey.repairer.localise(values, states, np.ones(values.shape))
        survey.repairer.deduce(values, states.copy())
        survey.repairer.adjust(values, states, states == 0)
    assert accepted > 30
