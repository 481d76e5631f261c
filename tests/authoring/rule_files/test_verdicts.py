"""A translated rule fails exactly the records that validate or Banff fails."""

import os
from pathlib import Path

import pandas as pd
import pytest

from tests import support
from tests.authoring.rule_files.imports import added_to, failures, imported

FOLDER = Path(os.environ.get("RULE_FILES", support.DATA / "rule_files"))  # for a longer search
HEADERS = {
    "default": "raise: none",
    "wide": "lin.eq.eps: 0.5\n  lin.ineq.eps: 1",
    "strict": "na.value: FALSE",
}


def read(name):
    return pd.read_csv(FOLDER / name, dtype=str, keep_default_na=False)


def rule_file(options):
    return f"---\noptions:\n  {HEADERS[options]}\n---\n{(FOLDER / 'rules.R').read_text()}"


def disagreements(draft, options):
    expected = read("validate.csv").set_index(["options", "rule"]).verdicts[options]
    records, written = read("records.csv"), {r["name"]: r["check"] for r in draft["rules"]}
    failed = failures(draft, records)
    assert len(failed.columns) + len(draft.untranslated) == len(expected)
    assert all("NA must count as FALSE" in part.reason for part in draft.untranslated)
    assert options == "strict" or not draft.untranslated
    wrong = {name: failed[name] != [x == "F" for x in expected[name]] for name in failed}
    return {written[name]: list(records.id[rows])[:3] for name, rows in wrong.items() if rows.any()}


@pytest.mark.parametrize("options", HEADERS)
def test_rules_give_validates_verdicts_without_data_to_draft_from(options):
    assert disagreements(imported(rule_file(options)), options) == {}


@pytest.mark.full
@pytest.mark.parametrize("options", HEADERS)
def test_rules_give_validates_verdicts_where_blanks_do_not_apply(options):
    types = imported(rule_file(options))["variables"]
    lines = [f'{name} = {{ type = "{v["type"]}", optional = true }}' for name, v in types.items()]
    spec = "\n".join(["[variables]", *lines, 'home = { type = "category" }', ""])
    assert disagreements(added_to(spec, rule_file(options)), options) == {}


def test_rules_give_validates_verdicts_with_the_types_that_data_suggest():
    assert disagreements(imported(rule_file("default"), read("records.csv")), "default") == {}


def test_edits_give_banffs_verdicts():
    expected = read("banff.csv")
    failed = failures(imported((FOLDER / "edits.txt").read_text()), expected[["a", "b", "total"]])
    assert failed.equals(expected.filter(like="edit") == "F")
