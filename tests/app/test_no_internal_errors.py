"""Whatever spec, table or record arrives, the answer is a result or a refusal with a reason."""

import math
from contextlib import suppress

import numpy as np
import pandas as pd
import pytest
from google.protobuf import json_format
from hypothesis import given, settings
from hypothesis import strategies as st

from emendo.app.capture import edit_record
from emendo.steps import registry
from emendo_client.errors import CannotFit, InvalidRequest
from emendo_client.v1.capture_pb2 import EditRecordRequest
from tests.interviews import edit
from tests.support import detect, fit, impute

pytestmark = pytest.mark.full

REFUSALS = (InvalidRequest, CannotFit)
NUMBERS = st.sampled_from([0.0, 0.0, 1.0, 1.0, 2.0, 7.0, -5.0, 900.0, 1e-9, 4e12, 1e29, math.nan])
CODES = st.sampled_from(["a", "a", "b", "1", "01", None])
RULES = [
    "x + y == z",
    "x >= 0",
    "y <= z",
    "x * y == z",
    'if c == "a" then x > 0',
    'c in ["a", "b"] or d != "1"',
    "x / y < 3",
]


@st.composite
def frames(draw):
    """A few awkward records, among as many ordinary ones as to let some methods fit."""
    odd, ordinary = draw(st.integers(1, 6)), draw(st.sampled_from([0, 0, 5, 60]))
    random = np.random.default_rng(ordinary)
    x, y = random.integers(1, 99, (2, ordinary)).tolist()
    columns = {"x": x, "y": y, "z": np.add(x, y).tolist(), "last": y}
    columns = {
        k: v + draw(st.lists(NUMBERS, min_size=odd, max_size=odd)) for k, v in columns.items()
    }
    for name in "cd":
        codes = random.choice(["a", "b"], ordinary).tolist()
        columns[name] = codes + draw(st.lists(CODES, min_size=odd, max_size=odd))
    weights = st.lists(st.sampled_from([1.0, 0.0, 50.0]), min_size=odd, max_size=odd)
    columns["w"] = [2.0] * ordinary + draw(weights)
    return pd.DataFrame(columns).assign(id=lambda frame: frame.index.astype(str))


@st.composite
def steps(draw):
    numeric = draw(st.booleans())
    methods = registry.methods_for(registry.NUMBERS if numeric else registry.CATEGORIES)
    method = draw(st.sampled_from(list(methods)))
    targets = draw(st.lists(st.sampled_from("xyz" if numeric else "cd"), min_size=1, unique=True))
    others = [name for name in "xyzcd" if name not in targets]
    choices = {
        "imputation": st.sampled_from(list(registry.imputations_of(method))),
        "covariates": st.lists(st.sampled_from(others), unique=True, max_size=2),
    }
    if numeric:
        choices["by"] = st.sampled_from([["c"], [["c", "d"], ["d"]]])
        choices["where"] = st.sampled_from(["x > 0", 'c == "a"'])
    if method in ("robust_tree", "robust_regression", "forward_search"):
        choices["transform"] = st.sampled_from(["none", "log", "log1p", "sqrt"])
        choices["zeros"] = st.just("pooled")
    return {"targets": targets, method: {}, **draw(st.fixed_dictionaries({}, optional=choices))}


@st.composite
def specs(draw):
    extras = {"minimum": st.just(0), "applicable_if": st.just('c != "b"')}
    variables = {
        name: {
            "type": "number",
            "previous": "last",
            **draw(st.fixed_dictionaries({}, optional=extras)),
        }
        for name in "xyz"
    }
    variables |= {name: {"type": "category"} for name in "cd"}
    checks = draw(st.lists(st.sampled_from(RULES), unique=True, max_size=3))
    roles = draw(st.fixed_dictionaries({}, optional={"weight": st.just("w")}))
    rules = [{"check": check} for check in checks]
    listed = draw(st.lists(steps(), max_size=2))
    return {
        "name": "m",
        "id": "id",
        "variables": variables,
        "steps": listed,
        "rules": rules,
        **roles,
    }


@settings(max_examples=250)
@given(specs(), frames(), frames())
def test_any_file_is_edited_or_refused_and_capture_agrees(spec, training, frame):
    try:
        model = fit(spec, training)
    except REFUSALS:
        return
    found, filled = detect(model, frame), impute(model, frame, replace_flagged=True)
    names = [name for name in "xyzcd" if f"{name}_status" in filled]
    assert not np.isinf(pd.concat([found, filled], axis=1).select_dtypes(float)).any(axis=None)
    excused = filled[[f"{name}_status" for name in names]].isin(["unresolved", "not_applicable"])
    assert (filled[names].notna().to_numpy() | excused.to_numpy()).all()
    if spec["rules"]:
        unresolved = filled.filter(like="_status").eq("unresolved").any(axis=1)
        assert (unresolved | (filled["failed_rules"] == "")).all()
    if not any(step.imputation in ("frequency", "sequential") for step in model.info.steps):
        record = frame.iloc[-1].dropna().to_dict()
        fields = edit(model, record, complete=True)["fields"]
        for name in names:
            expected = filled[name].iloc[-1]
            assert fields[name]["suggested"] == (None if pd.isna(expected) else expected)
            assert fields[name]["flagged"] == found[f"{name}_flag"].iloc[-1]


JSON = st.recursive(
    st.none() | st.booleans() | st.floats() | st.text(max_size=5) | NUMBERS | CODES,
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(st.just("k"), inner),
    max_leaves=2,
)
KEYS = st.sampled_from(["id", "w", "x", "y", "z", "c", "last", "x_status", "x_reported", "other"])


def test_any_record_is_edited_or_refused():
    random = np.random.default_rng(0)
    x, y = random.integers(1, 99, (2, 80)).astype(float)
    frame = pd.DataFrame({"x": x, "y": y, "z": x + y, "c": random.choice(["a", "b"], 80), "w": 1.0})
    variables = {name: {"type": "number"} for name in "xyz"} | {"c": {"type": "category"}}
    listed = [{"targets": ["x", "y", "z"]}, {"targets": ["c"], "covariates": ["x"]}]
    rules = [{"check": RULES[0]}, {"check": RULES[4], "severity": "soft"}]
    spec = {"name": "m", "weight": "w", "variables": variables, "steps": listed, "rules": rules}
    model = fit(spec, frame)

    @settings(max_examples=300)
    @given(st.dictionaries(KEYS, JSON | st.sampled_from(["corrected", "suspect"])), st.booleans())
    def check(record, complete):
        with suppress(*REFUSALS):
            request = EditRecordRequest(complete=complete, ranges=True)
            request.record.update(record)
            reply = edit_record(model, request)
            assert all(len(field.message) <= 250 for field in reply.fields.values())
            assert json_format.MessageToJson(reply)

    check()
