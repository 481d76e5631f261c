"""Threads share a model, so no edit may change it."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from google.protobuf.message import Message

from tests.editing.surveys import blank, firms, households
from tests.support import fit, impute, spec_for


def contents(part, path, seen):
    """Yield the bytes of every array and message that a model can reach."""
    if isinstance(part, type) or id(part) in seen:
        return
    seen.add(id(part))
    if isinstance(part, np.ndarray):
        yield path, part.tobytes()
    elif isinstance(part, Message):
        yield path, part.SerializeToString(deterministic=True)
    else:
        inner = dict(enumerate(part)) if isinstance(part, tuple | list) else part
        inner = inner if isinstance(inner, dict) else getattr(part, "__dict__", {})
        for name, each in inner.items():
            yield from contents(each, f"{path}.{name}", seen)


def accounts():
    frame = blank(firms(120), "goods", np.s_[::7])
    frame.loc[::9, "services"] *= 1000
    step = {"targets": ["goods", "services", "sales"], "imputation": "donor"}
    rules = [{"check": "sales == goods + services"}, {"check": "goods <= 2 * services"}]
    return spec_for(frame, step, rules=rules), frame


def homes():
    frame = blank(households(60), "age", np.s_[::9])
    frame.loc[::7, "relation"] = "head"
    spec = {"name": "m", "id": ["home", "person"], "group": "home"}
    spec["variables"] = {"relation": {"type": "category"}, "age": {"type": "integer"}}
    spec["rules"] = [{"check": 'count(relation == "head") == 1'}]
    return spec, frame


@pytest.mark.parametrize("survey", [accounts, homes])
def test_threads_get_the_results_of_one_and_leave_the_model_as_it_was(survey):
    spec, frame = survey()
    model = fit(spec, frame)
    parts = [frame[frame.iloc[:, 0].str.endswith(digit)] for digit in "0123456789"]
    alone = [impute(model, part, replace_flagged=True) for part in parts]
    before = dict(contents(model, "model", set()))
    with ThreadPoolExecutor(5) as pool:
        together = list(pool.map(lambda part: impute(model, part, True), parts[::-1]))
    assert all(map(lambda one, other: one.equals(other), alone, together[::-1]))
    after = dict(contents(model, "model", set()))
    assert len(before) > 30
    assert [path for path in before | after if before.get(path) != after.get(path)] == []
