import json
import re

import pytest
from click.testing import CliRunner

from emendo.cli.main import cli
from tests.support import load, spec_for


@pytest.fixture
def files(tmp_path, monkeypatch):
    """Two specs of one name, and a true file that was saved in another way."""
    monkeypatch.chdir(tmp_path)
    raw = load("businesses-raw")[["id", "register", "turnover"]].iloc[:600]
    raw.to_csv("raw.csv", index=False)
    load("businesses-true").iloc[700::-1].to_csv("true.csv", index=False, sep=";")
    for name, threshold in (("strict", 0.01), ("loose", 0.9)):
        step = {"targets": ["turnover"], "covariates": ["register"]}
        spec = spec_for(raw, {**step, "robust_tree": {"threshold": threshold}})
        (tmp_path / f"{name}.json").write_text(json.dumps(spec))
    return tmp_path


def evaluate(line):
    return CliRunner().invoke(cli, ["evaluate", *line.split()])


def test_specs_are_printed_side_by_side_and_written_as_json(files):
    result = evaluate("strict.json loose.json raw.csv --truth true.csv --details -o out.json")
    assert result.exit_code == 0, result.output
    written = json.loads((files / "out.json").read_text())["evaluations"]
    strict, loose = (each["variables"][0]["detection"] for each in written)
    assert strict["r2"] < loose["r2"] and "Detection by threshold" in result.stdout
    for label, found in (("strict", strict), ("loose", loose)):
        cells = f"turnover +{label}.json +{found['errors']} +{found['flagged']} +{found['r1']:.3f}"
        assert re.search(cells, result.stdout)


def test_without_a_true_file_values_are_masked(files):
    result = evaluate("strict.json raw.csv --repeats 2 --rate 0.25 --seed 0")
    assert "masks 25.0% of them" in result.stderr
    assert re.search(r"Estimates over the repeats\n.*\nturnover +total +m ", result.stdout)


def test_an_error_names_the_file_that_has_it_and_nothing_is_written(files):
    lines = (files / "true.csv").read_text().splitlines()
    (files / "true.csv").write_text("\n".join([*lines, lines[1]]))
    result = evaluate("strict.json raw.csv --truth true.csv -o out.json")
    assert result.exit_code == 1 and re.search(r"Error: true\.csv, row 70\d.* id", result.stderr)
    assert not (files / "out.json").exists()
