"""Small simulated surveys whose truth is known."""

import numpy as np
import pandas as pd

TREE = {"robust_tree": {"threshold": 0.1}}


def firms(n=300, seed=0):
    """Sales are about ten times the register's size, and are the sum of two parts."""
    random = np.random.default_rng(seed)
    size = random.lognormal(4, 0.8, n).round() + 5
    goods, services = (5 * size * random.lognormal(0, 0.15, (2, n))).round()
    return pd.DataFrame(
        {
            "id": [f"F{row:04}" for row in range(n)],
            "size": size,
            "region": random.choice(["N", "S"], n),
            "goods": goods,
            "services": services,
            "sales": goods + services,
        }
    )


def persons(n=600, seed=0):
    """Marital status applies from 16, and a spouse's age to the married."""
    random = np.random.default_rng(seed)
    age = random.integers(0, 80, n).astype(float)
    marital = np.where(random.random(n) < (age - 16) / 50, "married", "single").astype(object)
    marital[age < 16] = None
    return pd.DataFrame(
        {
            "id": [f"P{row:04}" for row in range(n)],
            "school": np.where(age < 16, "yes", "no"),
            "age": age,
            "marital": marital,
            "spouse_age": np.where(marital == "married", age + random.integers(0, 5, n), np.nan),
        }
    )


def households(count=300, seed=0):
    """A head, perhaps a spouse, and children who are at least 18 years younger."""
    random, rows = np.random.default_rng(seed), []
    for home in range(count):
        age = int(random.integers(25, 70))
        members = [("head", age), *[("spouse", age + 1)] * int(random.integers(2))]
        members += [("child", int(random.integers(age - 18))) for _ in range(random.integers(3))]
        rows += [(f"H{home}", str(k + 1), *member) for k, member in enumerate(members)]
    return pd.DataFrame(rows, columns=["home", "person", "relation", "age"]).astype({"age": float})


def blank(frame, column, rows):
    frame = frame.copy()
    frame.loc[frame.index[rows], column] = None
    return frame


def written_back(frame, imputed):
    """Merge the columns of `Impute` into its input, as a client does."""
    merged = frame.copy()
    for name in imputed:
        if f"{name}_changed" in imputed:
            merged[name] = merged[name].mask(imputed[f"{name}_changed"] == 1, imputed[name])
        elif name.endswith(("_status", "_reported")):
            merged[name] = imputed[name]
    return merged
