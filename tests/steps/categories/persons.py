"""Small made-up files of persons, and a short way to fit a step to them."""

import numpy as np
import pandas as pd
from google.protobuf import json_format

from emendo.app.capture import edit_record
from emendo.steps import registry
from emendo_client.v1.capture_pb2 import EditRecordRequest
from tests.support import fit, spec_for

# Those that fill from a tree's leaves. The joint model takes any type, and has tests of its own.
IMPUTATIONS = [
    name
    for name, entry in registry.imputations_of("classification_tree").items()
    if not entry.place.startswith("imputers.joint.")
]
SEVERAL = ["joint", "extended", "by_pattern", "commonest_pattern", "separate", "in_order"]


def file_of(**columns):
    frame = pd.DataFrame(columns)
    return frame.assign(id=[f"p{row}" for row in range(len(frame))])


def workers(records=900, seed=1):
    """Work depends on age, and transport on work. Only the employed go by van."""
    random = np.random.default_rng(seed)
    age = random.integers(18, 90, records)
    employed = random.random(records) < np.where(age < 65, 0.8, 0.1)
    return file_of(
        age=age,
        region=random.choice(["N", "S", "E"], records),
        work=np.where(employed, "employed", random.choice(["home", "retired"], records)),
        transport=np.where(
            employed,
            random.choice(["van", "bus"], records),
            random.choice(["none", "bus"], records),
        ),
    )


def blanked(frame, seed=2, **shares):
    random = np.random.default_rng(seed)
    return frame.assign(
        **{name: frame[name].mask(random.random(len(frame)) < s) for name, s in shares.items()}
    )


def model_of(frame, targets, covariates, imputation=None, spec=None, step=None, **tree):
    """`tree` holds the tree's options, unless `step` names the hot deck."""
    step = {"targets": targets.split(), "covariates": covariates.split(), **(step or {})}
    step |= {"imputation": imputation} if imputation else {}
    step |= {"classification_tree": tree} if tree else {}
    return fit(spec_for(frame, step, **(spec or {})), frame)


def details(model):
    return json_format.MessageToDict(model.info.steps[0].details)


def capture(model, **record):
    return edit_record(model, json_format.ParseDict({"record": record}, EditRecordRequest())).fields
