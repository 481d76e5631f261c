import json
import re

import pytest

from tests.commands import LEDGER


def reference(result):
    return re.search(r"\S+@[0-9a-f]+", result.stdout)[0]


def published(workspace):
    return json.loads(workspace.run("describe ledger --json").stdout)


def test_an_unpublished_fit_waits_until_it_is_published(ledger):
    newer = reference(ledger.fit({**LEDGER, "seed": 5}, "--no-publish"))
    assert "seed" not in published(ledger)["spec"]
    ledger.run(f"publish {newer}")
    assert published(ledger)["spec"]["seed"] == 5
    lines = ledger.run("list led").stdout.splitlines()[1:]
    assert len(lines) == 2
    assert [line.split()[1] for line in lines if "published" in line] == [newer.split("@")[1]]


def test_prune_and_delete_spare_versions_in_use_unless_forced(ledger):
    first = reference(ledger.run("describe ledger"))
    ledger.fit({**LEDGER, "seed": 5})
    assert f"Spared {first}" in ledger.run("prune ledger --keep 0").stderr
    assert ledger.run("prune ledger --keep 0 --force").stdout == f"Deleted {first}.\n"
    assert "force" in ledger.refusal("delete ledger")
    ledger.run("delete ledger --force")
    assert ledger.run("list").stdout == ""


def test_an_exported_model_is_imported_as_the_same_version(ledger):
    exported = reference(ledger.run("export ledger -o ledger.emendo"))
    ledger.run("delete ledger --force")
    assert reference(ledger.run("import ledger.emendo")) == exported
    assert reference(ledger.run("describe ledger")) == exported
    assert "spec.json: " in ledger.refusal("import spec.json")


def test_final_weights_are_written_stored_and_looked_up(workspace):
    margins = [{"variable": "sex", "counts": {"F": 30, "M": 50}}]
    workspace.write(
        "w.json", {"name": "w", "id": "id", "weight": "d", "totals": {"margins": margins}}
    )
    workspace.write("in.csv", "ID;sex;d\n01;F;2,5\n02;F;5\n03;M;10\n")
    workspace.run("calibrate w.json in.csv -o out.csv")
    assert workspace.column("out.csv", "ID") == ["01", "02", "03"]
    assert list(map(float, workspace.column("out.csv", "final_weight"))) == pytest.approx(
        [10, 20, 50]
    )
    assert float(workspace.run("weight w 02").stdout) == pytest.approx(20)
    assert "sex=F" in workspace.run("describe w --weights").stdout
    assert (
        workspace.run("list").stdout == "" and "published" in workspace.run("list --weights").stdout
    )


def test_a_fault_in_the_spec_names_the_spec_file(workspace):
    workspace.write("spec.json", {**LEDGER, "rules": [{"check": "good > 0"}]})
    assert "spec.json: rules[0]" in workspace.refusal("fit spec.json")


def test_steps_need_data(workspace):
    workspace.write("spec.json", {**LEDGER, "steps": [{"targets": ["goods"]}]})
    assert "The spec has steps" in workspace.refusal("fit spec.json")
