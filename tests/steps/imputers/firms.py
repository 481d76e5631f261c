"""Simulated firms, and a short way to run one step on them."""

import numpy as np
import pandas as pd

from tests import support

PREVIOUS = {"y": {"previous": "last"}}


def with_ids(**columns):
    frame = pd.DataFrame(columns)
    return frame.assign(id=[f"r{row}" for row in range(len(frame))])


def firms(records=400, seed=0, spread=0.3):
    """y is in proportion to x, and each firm keeps its own level from the last period."""
    rng = np.random.default_rng(seed)
    x, region = rng.lognormal(5, 1, records), rng.choice(["N", "S"], records)
    last = x * np.where(region == "N", 2, 3) * rng.lognormal(0, spread, records)
    return with_ids(x=x, region=region, last=last, y=last * rng.lognormal(0.05, 0.05, records))


def with_gaps(frame, every=5, columns=("y",)):
    frame = frame.copy()
    frame.loc[frame.index[::every], list(columns)] = np.nan
    return frame


def step(frame, imputation="mean", options=None, **fields):
    """One step for y, with the frame's x as its covariate and a robust tree at a set threshold."""
    covariates = [name for name in ("x", "region") if name in frame]
    method = {} if "robust_regression" in fields else {"robust_tree": {"threshold": 0.1}}
    chosen = {"imputation": imputation, **({"imputation_options": options} if options else {})}
    return {"targets": ["y"], "covariates": covariates, **method, **chosen, **fields}


def fit(frame, *arguments, variables=None, weight=None, seed=1, **fields):
    weighted = {"weight": weight} if weight else {}
    one = step(frame, *arguments, **fields)
    return support.fit(
        support.spec_for(frame, one, variables=variables, seed=seed, **weighted), frame
    )


def fill(frame, *arguments, **fields):
    return support.impute(fit(frame, *arguments, **fields), frame)
