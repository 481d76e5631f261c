import json

import numpy as np
import pytest

from emendo_client import load_spec
from emendo_client.columns import named_columns
from emendo_client.errors import InvalidFile, InvalidSpec
from emendo_client.v1.spec_pb2 import Spec, Variable
from emendo_client.v1.weights_pb2 import WeightsSpec

TOML = 'name = "m"\nseed = 0\n[variables]\n"âge" = { type = "number", missing_codes = [-9] }\n'
OPTIONS = {"name": "m", "seed": 0, "variables": {"âge": {"type": "number", "missingCodes": ["-9"]}}}
RIGHT = Spec(name="m", seed=0, variables={"âge": Variable(type="number", missing_codes=["-9"])})


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("text", [TOML, json.dumps(OPTIONS, indent=1, ensure_ascii=False)])
def test_a_spec_file_is_read_however_it_was_saved(tmp_path, text, newline, encoding):
    path = tmp_path / "spec.txt"
    path.write_bytes(text.replace("\n", newline).encode(encoding))
    assert load_spec(path, Spec) == RIGHT


def test_numpy_values_and_numeric_keys_are_taken():
    margin = {"variable": "size", "counts": {np.int64(1): np.int64(40)}}
    spec = load_spec({"replicates": np.array(["a"]), "totals": {"margins": [margin]}}, WeightsSpec)
    assert spec.replicates == ["a"] and spec.totals.margins[0].counts == {"1": 40}


@pytest.mark.parametrize(
    ("options", "path", "said"),
    [
        ({"steps": [{}, {"covariate": []}]}, "steps[1].covariate", 'Did you mean "covariates"?'),
        ({"variables": {"x": {"tpye": "number"}}}, "variables.x.tpye", 'Did you mean "type"?'),
        ({"repair": {"zzz": 1}}, "repair.zzz", "The options here are time_limit"),
        ({"steps": [{"targets": "x"}]}, "steps[0].targets", "expected a list"),
        ({"steps": {"targets": ["x"]}}, "steps", "expected a list"),
        ({"variables": {"x": "number"}}, "variables.x", "expected a table"),
        ({"seed": -1}, "seed", "whole number from 0"),
        ({"seed": 1.5}, "seed", "whole number"),
        ({"name": True}, "name", "expected text"),
        ({"rules": [{"tolerance": float("nan")}]}, "rules[0].tolerance", "expected a number"),
        ({"variables": {"x": {"allow_empty": "no"}}}, "variables.x.allow_empty", "true or false"),
        ({"steps": [{"automatic": {}, "robust_tree": {}}]}, "steps[0].robust_tree", "not both"),
    ],
)
def test_a_mistake_is_named_by_its_path(options, path, said):
    with pytest.raises(InvalidSpec) as refusal:
        load_spec(options, Spec)
    assert refusal.value.field == path and said in refusal.value.message


@pytest.mark.parametrize(
    ("content", "said"),
    [
        ('name = "m"\nseed = \n', "line 2"),
        ("name = “m”\n", "curly quotes"),
        ('{"seed": 1, "seed": 2}', '"seed" is given 2 times'),
        (" \n", "empty"),
        ("x" * (4 * 2**20 + 1), "at most 4 MiB"),
    ],
    ids=range(5),
)
def test_a_broken_file_is_refused_by_name(tmp_path, content, said):
    (tmp_path / "spec.toml").write_text(content, encoding="utf-8")
    with pytest.raises(InvalidFile, match=r"spec\.toml: ") as refusal:
        load_spec(tmp_path / "spec.toml", Spec)
    assert said in refusal.value.message


def test_a_spec_names_its_columns_wherever_they_stand():
    variables = {"x": {"type": "number", "previous": "x0", "label": "address"}}
    spec = load_spec({"name": "name", "id": ["a", "b"], "variables": variables}, Spec)
    named = set(named_columns(spec))
    assert {"a", "b", "x", "x0", "x_status", "x0_status", "x_reported"} <= named
    assert not {"name", "address"} & named


def test_a_file_that_keeps_accents_apart_from_their_letters_has_the_usual_codes(tmp_path):
    (tmp_path / "spec.toml").write_bytes('variables.x.levels = ["Su\u0308d"]'.encode())
    assert load_spec(tmp_path / "spec.toml", Spec).variables["x"].levels == ["S\u00fcd"]
