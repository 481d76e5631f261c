"""One survey that every pair of method and imputation can be fitted to, and a search for leaks."""

import itertools
import json
import re

import numpy as np
import pandas as pd

from emendo.records.variables import Kind
from emendo.steps import registry
from tests.interviews import edit
from tests.support import spec_for

ITEMS = {"pay": Kind.NUMBER, "rent": Kind.NUMBER, "staff": Kind.INTEGER}
ITEMS |= {"job": Kind.CATEGORY, "grade": Kind.ORDINAL}
VARIABLES = {
    "pay": {"previous": "last_pay", "minimum": 0},
    "rent": {"previous": "last_rent", "minimum": 0, "maximum": 40_000},
    "staff": {"previous": "last_staff", "type": "integer", "minimum": 1, "maximum": 50},
    "grade": {"type": "ordinal", "levels": ["low", "middle", "high"]},
}
RULES = ["total == pay + rent", "staff <= seats", 'if seats < 9 then job != "pilot"']
TEMPLATES = {"default": {"please_check": "From {low} to {high}.", "missing": "{low} {high}"}}
OPTIONS = {
    "linked": [["pay", "rent"]],
    "max_donor_uses": [1],
    "neighbours": [1],
    "residual": ["none", "normal", "observed"],
    "use_previous": [False],
    "trend": ["none"],
    "expected_trends": [[{"ratio": 1.0}]],
    "min_pairs": [1],
}
PAIRS = [(m, imputation) for m in registry.METHODS for imputation in registry.imputations_of(m)]


def survey():
    """Amounts are to the cent, and two of the jobs are words that no caller could know.

    In the class `few` one answer stands alone, and in `tied` all give the same.
    """
    random, n = np.random.default_rng(0), 141
    frame = pd.DataFrame({"id": [f"secret-id-{row}" for row in range(n)], "size": 1.0})
    frame["class"] = ["many"] * 101 + ["tied"] * 39 + ["few"]
    frame.loc[:100, "size"] = random.choice([1.0, 2.0, 3.0], 101)
    for name in ("pay", "rent"):
        amounts = (5000 * frame["size"] * random.lognormal(0, 0.2, n)).round() + 0.37
        frame[name] = amounts.mask(frame["class"] == "tied", amounts[101])
        frame[f"last_{name}"] = frame["size"] * 4000
    frame["staff"] = frame["size"] * 10 + random.integers(0, 5, n)
    frame["job"] = random.choice(["secret-baker", "secret-judge", "pilot"], n, p=[0.3, 0.2, 0.5])
    frame["grade"] = np.array(["low", "middle", "high"])[frame["size"].astype(int) - 1]
    return frame.assign(total=frame["pay"] + frame["rent"], last_staff=frame["size"] * 9, seats=99)


TRUE = survey()
SECRETS = np.unique(TRUE[["pay", "rent", "total"]])
WRONG = 7  # the row whose pay is a thousand times too large


def collected():
    """The survey with gaps in every item, alone and together, and one gross error."""
    frame = TRUE.copy()
    for start, name in enumerate(ITEMS):
        frame.loc[[*range(10 + start, 135, 12), 20, 21], name] = None
    frame.loc[WRONG, "pay"] *= 1000
    return frame.assign(total=frame["total"].where(frame.index % 5 == 0))


RAW = collected()


def spec_of(method, imputation, options=None):
    takes = registry.METHODS[method].takes
    step = {"targets": [name for name, kind in ITEMS.items() if kind in takes], method: {}}
    step |= {"imputation": imputation, "by": ["class"], "min_class_size": 1}
    parts = registry.detector_class(method), registry.imputer_class(method, imputation)
    if any("covariates" in part.step_options for part in parts):
        step["covariates"] = ["size"]
    step |= {"imputation_options": options} if options else {}
    rules = [{"check": check} for check in RULES]
    return spec_for(RAW, step, variables=VARIABLES, rules=rules, messages=TEMPLATES)


def with_each_option(method, imputation):
    for name in registry.imputer_class(method, imputation).own_options:
        if name == "use_previous" and Kind.NUMBER not in registry.METHODS[method].takes:
            continue  # only the survey's numbers have last values
        for value in OPTIONS[name]:
            yield f"{method}-{imputation}-{name}={value}", (method, imputation, {name: value})


def requests():
    """Gaps, wild answers and ordinary ones, in every class, alone and with the ranges asked for."""
    amounts = (None, None), (None, 5000), (5e6, 5000), (0, 5000), (5000, 5000), ("5,0", 5000)
    jobs = itertools.cycle([None, "secret-bakr", "other"])
    for k, (kind, (pay, rent)) in enumerate(itertools.product(("many", "tied", "few"), amounts)):
        known = {"id": f"v{k}", "class": kind, "size": 1, "last_pay": 4000, "last_rent": 4000}
        yield {"record": known | {"pay": pay, "rent": rent, "total": None, "job": next(jobs)}}
        if pay == 0:
            yield {"record": known, "ranges": True}
            yield {"record": known, "complete": True}


def leaks(model, donor_values=False):
    """Search every field of every reply, messages included, for numbers and words."""
    found = set()
    for request in requests():
        text = json.dumps(edit(model, donor_values=donor_values, **request))
        found.update(re.findall(r"secret-(?:id|baker|judge)", text))
        numbers = re.findall(r"\d+\.?\d*", re.sub(r"(?<=\d),(?=\d{3})", "", text))
        numbers = np.array(numbers, float)
        found.update(SECRETS[(np.abs(numbers[:, None] - SECRETS) < 0.3).any(axis=0)].tolist())
    return found
