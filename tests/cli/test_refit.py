"""A model that starts with no data, and refits that are published only if they are no worse."""

import json

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import emendo
from emendo.cli.main import cli
from emendo_client.errors import InvalidRequest
from tests.support import spec_for

NEW = {"allow_empty": True}


def returns(count, seed=1):
    random = np.random.default_rng(seed)
    income = np.round(random.lognormal(8, 0.3, count))
    rent = np.round(income * random.lognormal(-1, 0.1, count))
    return pd.DataFrame({"id": range(count), "income": income, "rent": rent})


SPEC = spec_for(
    returns(1), {"targets": ["income", "rent"]}, variables={"income": NEW, "rent": NEW}
) | {"rules": [{"name": "rent within income", "check": "rent <= income", "severity": "soft"}]}


def refit(workspace, frame, spec=SPEC):
    frame.to_csv("in.csv", index=False)
    workspace.write("spec.json", spec)
    line = "fit spec.json in.csv --max-warning-rise 0.05"
    return CliRunner().invoke(cli, line.split(), catch_exceptions=False)


def published(workspace):
    return json.loads(workspace.run("describe m --json").stdout)["version"]


def checks(workspace):
    lines = workspace.run("describe m").stdout.splitlines()
    return {
        line.split()[0]: line.split("  ")[-1].strip() for line in lines if " automatic  " in line
    }


def test_statistical_checks_start_item_by_item_as_returns_come_in(workspace):
    workspace.fit(SPEC)
    assert checks(workspace) == {"income": "not yet", "rent": "not yet"}
    with emendo.local() as client:
        edit = client.edit("m", {"income": 10, "rent": 3_000_000})
    assert [rule.name for rule in edit.failed_rules] == ["rent within income"]
    assert not edit.fields["rent"].checked

    few_rents = returns(100)
    few_rents.loc[3:, "rent"] = np.nan
    said = refit(workspace, few_rents)
    assert said.exit_code == 0 and ["income", "added"] in (
        line.split()[:2] for line in said.stdout.splitlines()
    )
    assert checks(workspace) == {"income": "active", "rent": "not yet"}

    assert refit(workspace, returns(200)).exit_code == 0
    assert checks(workspace) == {"income": "active", "rent": "active"}
    with emendo.local() as client:
        assert client.edit("m", {"income": 3000, "rent": 1_100_000}).fields["rent"].flagged


STRICT = SPEC | {"rules": [{"name": "cheap", "check": "rent < 1200", "severity": "soft"}]}


@pytest.mark.parametrize(
    ("frame", "spec", "cause"),
    [
        (returns(200), STRICT, f"warns on {(returns(200).rent >= 1200).mean():.1%} of these"),
        (returns(200).eval("income = income * 1000"), SPEC, "flags 100% of the values of income"),
        (returns(3), SPEC, "Is the table complete?"),
        (returns(200).drop(columns="rent"), SPEC, "no answer to rent"),
        (
            returns(200).assign(rent="high"),
            spec_for(returns(1).assign(rent="high"), {"targets": ["income"]}),
            "The published version cannot read this table",
        ),
    ],
    ids=["stricter rule", "other unit", "cut short", "lost column", "other type"],
)
def test_a_doubtful_refit_is_stored_but_not_published(workspace, frame, spec, cause):
    assert refit(workspace, returns(150)).exit_code == 0  # the first version has no rival
    before = published(workspace)
    said = refit(workspace, frame, spec)
    assert said.exit_code == 3 and cause in said.stderr
    assert published(workspace) == before
    workspace.run(said.stderr.rpartition("emendo ")[2])
    assert published(workspace) != before


def test_python_gets_the_counts_of_both_versions(workspace):
    frame = returns(200)
    with emendo.local() as client:
        old = client.fit(SPEC, frame)
        found = client.fit(STRICT, frame, max_warning_rise=1).comparison
        assert found.old_version == old.version != client.get_model("m").version
        assert not client.get_model("m").HasField("comparison")
        with pytest.raises(InvalidRequest, match="share from 0 to 1"):
            client.fit(SPEC, frame, max_warning_rise=5)
    rules = {each.name: (each.new_active, each.new_warnings) for each in found.changes}
    assert rules == {"cheap": (True, (frame.rent >= 1200).sum()), "rent within income": (False, 0)}
