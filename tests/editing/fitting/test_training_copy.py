"""A fit judges its table in parts, and holds little beside the table."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest

from emendo.editing.engine import guard
from emendo.editing.fitting import training_copy
from emendo.store.artefact import version_of
from tests.editing.surveys import TREE, households
from tests.support import fit, spec_for


def rents():
    """Members share a rent, which some leave empty, and which two steps judge."""
    frame, random = households(), np.random.default_rng(1)
    homes = pd.DataFrame({"home": frame.home.unique()})
    homes["rent"] = random.normal(500, 50, len(homes)).round() * np.where(homes.index % 40, 1, 100)
    frame = frame.merge(homes)
    frame.loc[random.random(len(frame)) < 0.3, "rent"] = np.nan
    variables = {"relation": {"type": "category"}, "age": {"type": "integer"}}
    variables["rent"] = {"type": "number", "per": "group"}
    steps = [
        {"targets": ["rent"], "where": "age > 45", "imputation": "donor", **TREE},
        {"targets": ["rent", "age"], "covariates": ["relation"], "imputation": "donor", **TREE},
    ]
    rules = [{"check": 'count(relation == "head") == 1'}]
    spec = {"name": "m", "id": ["home", "person"], "group": "home", "rules": rules}
    return spec | {"variables": variables, "steps": steps}, frame


def ratios(records=300, items=8):
    random = np.random.default_rng(1)
    size = random.lognormal(6, 1, records)
    values = size[:, None] * random.lognormal(0, 0.2, (records, items))
    values[random.random(values.shape) < 0.02] *= 100
    frame = pd.DataFrame(values).add_prefix("x").assign(size=size, id=range(records))
    method = {"covariates": ["size"], "hidiroglou_berthelot": {}, "imputation": "ratio"}
    steps = [{"targets": [f"x{j + k}" for k in range(4)], **method} for j in range(0, items, 4)]
    return spec_for(frame, *steps), frame


@pytest.mark.parametrize("survey", [rents, ratios])
def test_the_model_does_not_depend_on_the_size_of_the_parts(survey, monkeypatch):
    whole = fit(*survey())
    monkeypatch.setattr(training_copy, "PART_CELLS", 1)
    monkeypatch.setattr(training_copy, "PART_ROWS", 37)
    parted = fit(*survey())
    assert sum(target.flagged for step in whole.info.steps for target in step.targets) > 5
    assert parted.info == whole.info
    assert len({version_of(model.info.spec, model.arrays()) for model in (whole, parted)}) == 1


def test_a_fit_of_many_steps_takes_at_most_five_times_the_tables_memory(monkeypatch):
    monkeypatch.setattr(training_copy, "PART_CELLS", 1)
    monkeypatch.setattr(guard, "_SAMPLE_RECORDS", (100, 100))
    items, peaks = 80, []
    fit(*ratios())  # Loading the kernels takes memory too.
    for records in (2000, 4000):
        spec, frame = ratios(records, items)
        tracemalloc.start()  # The table is made from the frame after this, so it counts.
        fit(spec, frame)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] - peaks[0] <= 5 * 8 * items * 2000
