"""Run the code of an edit ahead of time, so that no request waits for a compiler or an import."""

import numpy as np

from emendo.app.made_up_survey import fit_samples
from emendo.editing.engine.completion import complete
from emendo.editing.engine.decoding import marking_invalid
from emendo.editing.engine.detection import detect
from emendo.editing.engine.model import Model
from emendo.editing.engine.working_copy import Records
from emendo.records.ids import hash_id
from emendo.records.states import State

_TRIALS = 6


def warm_up() -> None:
    """Compile every kernel, or find it compiled, and load those that every edit needs."""
    for model in fit_samples():
        exercise(model)


def exercise(model: Model) -> None:
    """Edit made-up records that are partly missing, wild and against the rules."""
    schema, random = model.schema, np.random.default_rng(0)
    shape = (1, len(schema.variables))
    levels = np.array([len(variable.levels) for variable in schema.variables])
    numeric = np.array([variable.is_numeric for variable in schema.variables])
    for trial in range(_TRIALS):
        values = np.floor(random.random(shape) * np.where(numeric, 10.0**trial, levels))
        # Wild values in every field would keep the solver busy for a long time.
        missing = (random.random(shape) > 3 * trial / shape[1]) | (~numeric & (levels == 0))
        values[missing] = np.nan
        states = np.where(missing, State.MISSING, State.REPORTED).astype(np.uint8)
        origins = np.zeros(shape, np.uint8)
        marking_invalid(schema, values, states, origins)()
        keys = np.array([hash_id(str(trial))], np.uint64)
        groups = np.array([0, 1]) if schema.grouped else None
        records = Records(values, states, origins, np.ones(1), keys, np.arange(1), groups)
        complete(model, detect(schema, model.steps, records))
