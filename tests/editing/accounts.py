"""Accounts under nested sums, and households under a rule with three roles."""

import numpy as np
import pandas as pd

from tests.support import spec_for


def accounts(sections=3, rows=20):
    """Four items make a subtotal, four subtotals a section, and the sections the total."""
    random = np.random.default_rng(0)
    size, columns = random.lognormal(8, 1, rows), {}
    sums = {"total": [f"section{s}" for s in range(sections)]}
    for s, section in enumerate(sums["total"]):
        sums[section] = [f"sub{s}_{t}" for t in range(4)]
        for sub in sums[section]:
            sums[sub] = [f"{sub}_{i}" for i in range(4)]
            columns |= {item: (size * random.lognormal(0, 0.6, rows)).round() for item in sums[sub]}
    for total, parts in reversed(sums.items()):
        columns[total] = sum(columns[part] for part in parts)
    frame = pd.DataFrame({"id": [f"r{row}" for row in range(rows)], **columns})
    rules = [{"name": t, "check": f"{t} == {' + '.join(parts)}"} for t, parts in sums.items()]
    bounds = {name: {"minimum": 0} for name in columns}
    return spec_for(frame, variables=bounds, rules=rules), frame, sums


def to_two_digits(frame):
    return frame.map(lambda cell: cell if isinstance(cell, str) else float(f"{cell:.2g}"))


def garbled(frame):
    """Every figure is out by up to a third, so the search for whom to blame is hopeless."""
    numbers = frame.drop(columns="id")
    noise = np.random.default_rng(1).uniform(0.7, 1.4, numbers.shape)
    return (numbers * noise).round().assign(id=frame["id"])


def roles_spec(name="roles", own=""):
    """Checking this takes the cube of the household's size, or with `own` the fourth power."""
    roles = "for a where age >= 0 for b where age >= 0 for c where age >= 0"
    return {
        "name": name,
        "id": "id",
        "group": "home",
        "variables": {"age": {"type": "number"}},
        "rules": [{"check": f"all(a.age + b.age + c.age{own} <= 900 {roles})"}],
    }


def household(size):
    members = [{"id": str(k), "age": 30} for k in range(size)]
    return {"record": {"home": "H"}, "members": members}
