"""What a draft makes of rule files: their formats, names, variables and refusals."""

import os
import random
import re
import tomllib
from pathlib import Path

import pandas as pd
import pytest

import emendo
from emendo_client.errors import InvalidFile
from tests import support
from tests.authoring.rule_files.imports import added_to, checks, failures, imported

FIRMS = pd.DataFrame(
    {
        "id": [f"f{k}" for k in range(40)],
        "Staff costs": [100 + 37 * k for k in range(40)],
        "other": [3 * k * k + 1 for k in range(40)],
        "size": [1, 2, 3, 2] * 10,
    }
).assign(total=lambda firms: firms["Staff costs"] + firms.other)
YAML = """\
options:
  lin.eq.eps: 2
---
rules:
- expr: a + b == total
  name: balance
  label: Adds up
  description: |
    The parts must add up
    to the total.
  meta: {severity: warning}
- expr: '!is.na(a)'
---
# Free form may follow.
b > 0
"""
XML = """<?xml version="1.0" encoding="ISO-8859-1"?>
<banffProcessor>
<edits><editid>é1</editid><modifier>FAIL</modifier>
  <leftside>a</leftside><operator>&lt;</operator><rightside>2*B</rightside></edits>
<edits><editid>e2</editid><leftside>b</leftside><operator>=</operator><rightside>1,5</rightside></edits>
</banffProcessor>"""


def test_yaml_brings_names_descriptions_severities_and_tolerances():
    draft = imported(YAML)
    balance = {"name": "balance", "check": "a + b == total", "tolerance": 2, "severity": "soft"}
    assert draft["rules"] == [
        balance | {"message": "The parts must add up to the total."},
        {"name": "V2", "check": "present(a)"},
        {"name": "V3", "check": "b > 0"},
    ]
    assert "line 5: Adds up" in draft.text
    assert "line 15: Free form may follow." in draft.text


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("a > 0; b > 0", ["a > 0", "b > 0"]),
        ("a > 0; b > 0;", ["a >= 0", "b >= 0"]),
        (
            "/* SAS */ proc errorloc edits = 'a + b = c; fail: A > 4;' id x;",
            ["a + b == c", "a <= 4"],
        ),
        ("2a:I + b = c;", ["a + b == c"]),
        (XML.encode("latin-1"), ["a >= 2 * B"]),
        ('name;rule\nr1;"region %in% c(""N"", ""S"")"\n', ['region in ["N", "S"]']),
        ("library(validate)\nv <- validate::validator(one = a > 0,\n  b < 1)", ["a > 0", "b < 1"]),
        ("if (a > 0)\n  b >\n  0 # why\n\n`x y` == 1L", ["if a > 0 then b > 0", "`x y` == 1"]),
        ("if (a > 0) {\n  b > 0\n  c > 0\n}", ["if a > 0 then b > 0 and c > 0"]),
        ("G := var_group(a, b)\nm := c + 1\n2 * m > G", ["2 * (c + 1) > a", "2 * (c + 1) > b"]),
        ("all(a > 0)\n!anyNA(b)\nmax(a) < 9", ["a > 0", "present(b)", "a < 9"]),
        ("a > 0\r\nb == 'é'\r\n".encode("utf-16"), ["a > 0", 'b == "é"']),
        ("b == 'é'".encode("cp1252"), ['b == "é"']),
    ],
)
def test_a_file_is_told_by_its_content(text, expected):
    assert checks(text) == expected


def test_an_included_file_lends_its_definitions_and_takes_the_options():
    top = "---\noptions:\n  lin.eq.eps: 3\ninclude: [sub/parts.R, lost.R]\n---\nparts > 0"
    draft = imported({"top.yaml": top, "parts.R": "parts := a + b\nparts == total"})
    assert draft["rules"] == [
        {"name": "V1", "check": "a + b > 0"},
        {"name": "V2", "check": "a + b == total", "tolerance": 3},
    ]
    assert [(x.place, x.text) for x in draft.untranslated] == [("top.yaml, line 4", "lost.R")]


@pytest.mark.parametrize(
    ("rule", "reason"),
    [
        ("is_unique(a, b)", "compares records with each other"),
        ("a < 10 * median(a)", "figure of all the records"),
        ("a <= max(a, b)", "write pmin, pmax"),
        ("region %in% codes$region", "other data"),
        ("0.9 == TRUE", "names no variable"),
        ("born < Sys.Date()", "clock"),
        ('region %in% c("N", NA)', "can never fail"),
        ('grepl("(?=a)", code, perl = TRUE)', "no lookaround"),
        ('if (a > 0)\n  system("touch ran")', "system()"),
        ('z == "high"', "of type category"),
    ],
)
def test_what_cannot_be_translated_is_listed_and_kept_as_a_comment(rule, reason):
    draft = imported(f"z > 0\n\n{rule}\n")
    (part,) = draft.untranslated
    assert (part.place, part.text) == ("rules.txt, line 3", rule)
    assert reason in part.reason
    assert all(f"#   {line}\n" in draft.text for line in rule.splitlines())
    assert any(notice.startswith("rules.txt, line 3: not translated") for notice in draft.notices)
    assert len(support.fit(dict(draft)).schema.rules) == 1


@pytest.mark.parametrize(
    ("text", "said"),
    [
        (b"PK\x03\x04\x00\x00", "rules.txt: it is not text"),
        ("# nothing\n", "rules.txt: it has no rules"),
        ("id,a\n1,2\n", "line 1: this is not valid R"),
        ("a > 0\n\nb > (1 +\n2\n", "line 3: this expression of R is not finished"),
        ("rules:\n- expr: a > 0\n- expr: a >> 1\n", "line 3: this is not valid R"),
        ("rules:\n- expr: !is.na(a)\n", "line 2: YAML takes a leading !"),
        ("rules:\n- expr: a > 0\n  expr: b > 0\n", 'line 3: "expr" is given twice'),
        ("rules:\n- expr: 'a > 0\n", "not valid YAML"),
        ("rules: []\noption: {}\n", 'Did you mean "options"'),
        ("a + b = c;\na / 2 <= b;", "line 2: 'a / 2 <= b' is not an edit of Banff"),
        ("fail: a = b;", "asks for values to differ"),
        ("<a>\n<b></a>", "line 2: this is not valid XML"),
        ('<!DOCTYPE a [<!ENTITY b "c">]><a/>', "DOCTYPE"),
        ("a > 0\n" + "!" * 500 + "a", "line 2: this rule has more than"),
        ("a > 0\n" + "exp(" * 45 + "a" + ")" * 45 + " > 0", "line 2: A rule may be nested"),
        (f"rules:\n- &r {{expr: a{' ' * 9000} > 0}}\n" + "- *r\n" * 999, "at most 10,000 rules"),
        ("a %in% c(1:999999999)", "line 1: this rule has more than"),
        ("m := a\n" + "m := m + m\n" * 60, "this rule has more than"),
        ("G := var_group(a, b, c)\n" + "G + " * 30 + "G > 0", "line 2: with this rule"),
        ("xor(" * 40 + "a > 0" + ", b > 0)" * 40, "line 1: this rule has more than"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_a_bad_file_is_refused_with_the_place(text, said):
    with pytest.raises(InvalidFile, match=re.escape(said)):
        imported(text)


def test_a_name_that_the_data_lack_is_refused():
    said = 'line 2: "totl" is not a column or a question. Did you mean "total"? Nor are vat.'
    with pytest.raises(InvalidFile, match=re.escape(said)):
        imported("other > 0\ntotl > vat", FIRMS)


def test_the_files_own_sum_replaces_the_guessed_one():
    assert imported("other > 0", FIRMS)["rules"][0]["name"] == "total adds up"
    assert checks("Staff.costs + other == total", FIRMS) == ["`Staff costs` + other == total"]
    assert len(checks("if (size > 1) total - other == Staff.costs", FIRMS)) == 1
    assert checks("STAFF_COSTS + OTHER = TOTAL;", FIRMS) == ["`Staff costs` + other == total"]


def test_a_guessed_category_becomes_the_number_that_a_rule_needs():
    spec = """[variables]
kids = { type = "category" }
care = { type = "number", applicable_if = 'kids in ["1", "2"]' }
rating = { type = "ordinal", levels = ["1", "2", "3"] }
"""
    draft = added_to(spec, "kids == 1 | rating > 2\nkids < 20")
    assert draft["variables"]["care"]["applicable_if"] == "kids in [1, 2]"
    frame = pd.DataFrame({"kids": [1, 25], "care": [5, None], "rating": ["1", "3"]})
    assert failures(draft, frame).values.tolist() == [[False, False], [False, True]]


def test_a_unique_id_and_a_type_need_no_rule():
    draft = imported("is_unique(id)\nis.numeric(other)\n!is.na(id)", FIRMS.drop(columns="total"))
    assert not draft.untranslated
    assert draft["rules"] == [{"name": "V3", "check": "present(id)"}]
    assert not failures(draft, FIRMS).any(axis=None)


def test_rules_on_aggregates_become_rules_on_estimates(workspace):
    rules = "mean(other) > 1000\nsum(other) / sum(total) < 0.5\nany(other > 1e6)\n"
    rules += "mean(size == 2) == 0.5"
    draft = imported(rules, FIRMS)
    spec = tomllib.loads(draft.estimates)
    assert '# check = "mean_other > 1000"' in draft.text
    with emendo.local("sqlite:///store.db") as client:
        failed = client.estimate(spec, FIRMS).table.failed_rules.dropna()
    assert FIRMS.other.mean() > 1000 and FIRMS.other.sum() / FIRMS.total.sum() > 0.5
    assert {name for names in failed for name in names.split("; ") if name} == {"V2", "V3"}


@pytest.mark.full
def test_a_command_takes_rules_to_a_file_of_failures(workspace):
    FIRMS.to_csv("in.csv", index=False)
    Path("rules.R").write_text("if (size > 2) other < 4000\n")
    assert (
        "read as validate's: 1 of 1 rule"
        in workspace.run("init in.csv --rules rules.R -o spec.toml").stdout
    )
    workspace.run("fit spec.toml in.csv")
    workspace.run("detect in in.csv -o found.csv")
    assert list(pd.read_csv("found.csv").dropna(subset="failed_rules").id) == ["f38"]


@pytest.mark.parametrize("seed", range(int(os.environ.get("RULE_SEEDS", "4"))))
def test_a_garbled_file_is_refused_or_gives_a_draft_that_fits(seed):
    rng = random.Random(seed)
    lines = (support.DATA / "rule_files" / "rules.R").read_text().splitlines()[1:]
    lines += ["sum(a[b > 0]) / nrow(.) > quantile(a, 0.9)", "G := var_group(a, b); G > 0"]
    pieces = re.findall(r'"[^"]*"|[\w.]+|\S', " ".join(lines)) + list("\n\\'`{}[]#\x7f")
    others = [YAML, XML, "a + b = c;\nfail: 2 * a > -1;", 'name,rule\nr,"a > 0"\n']
    for _ in range(100):
        text = rng.choice(others) if rng.random() < 0.3 else rng.choice(lines)
        parts = re.findall(r'"[^"]*"|[\w.]+|\s+|.', text)
        for _ in range(rng.randint(1, 2)):
            at = rng.randrange(len(parts))
            parts[at : at + rng.randrange(2)] = rng.choices(
                pieces, k=rng.randrange(2) or len(parts) < 3
            )
        try:
            draft = imported("".join(parts))
        except InvalidFile as error:
            assert error.message.startswith("rules.txt")
        else:
            soft = [rule | {"severity": "soft"} for rule in draft.get("rules", ())]
            assert len(support.fit({**draft, "rules": soft}).schema.rules) == len(soft)


def test_python_takes_a_frame_and_the_path_of_a_rule_file(workspace):
    Path("edits").write_text("fail: other > 4000;")
    with emendo.local("sqlite:///store.db") as client:
        assert client.draft(FIRMS, rules="edits")["rules"][-1]["check"] == "other <= 4000"
