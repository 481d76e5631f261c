"""`impute` on its own output, with the same model, gives the same file."""

import shutil

import pytest

from tests.compatibility.release import CENSUS, HERE, ITEMS, STEPS, read
from tests.support import spec_for

pytestmark = pytest.mark.full

FLAGS = pytest.mark.parametrize("flag", ["", "--replace-flagged"])


def assert_reruns_change_nothing(workspace, model, data, flag):
    workspace.run(f"impute {model} {data} {flag} -o first.csv")
    first = workspace.rows("first.csv")
    assert any("imputed" in row.values() for row in first)
    workspace.run(f"impute {model} first.csv {flag} -o again.csv")
    assert [(a, b) for a, b in zip(first, workspace.rows("again.csv"), strict=True) if a != b] == []
    assert workspace.read("again.csv") == workspace.read("first.csv")


@FLAGS
def test_households_with_skips(workspace, flag):
    for name in ("census.toml", "persons.csv"):
        shutil.copy(CENSUS / name, name)
    workspace.run("fit census.toml persons.csv")
    assert_reruns_change_nothing(workspace, "census", "persons.csv", flag)


@FLAGS
@pytest.mark.parametrize("step", STEPS)
def test_every_method(workspace, step, flag):
    firms = read(HERE / "0.1.0" / "firms.csv")
    firms["item1_status"] = ["suspect" if row % 30 == 4 else "" for row in range(len(firms))]
    firms.loc[7::40, "item2"] = -5
    firms.to_csv("firms.csv", index=False)
    variables = {item: {"previous": f"last_{item}", "minimum": 0} for item in ITEMS}
    variables["export"] = {"applicable_if": 'owner == "yes"'}
    rules = [{"check": "item1 + item2 == item3", "tolerance": 1e-6}]
    workspace.fit(spec_for(firms, STEPS[step], variables=variables, rules=rules), "firms.csv")
    assert_reruns_change_nothing(workspace, "m", "firms.csv", flag)
