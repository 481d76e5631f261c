"""Run the code of an edit ahead of time, so that no request waits for a compiler or an import."""

import numpy as np

from emendo.editing.batch.runner import impute_table
from emendo.editing.engine.completion import complete
from emendo.editing.engine.decoding import marking_invalid
from emendo.editing.engine.detection import detect
from emendo.editing.engine.model import Model
from emendo.editing.engine.working_copy import Records
from emendo.editing.fitting.fit import fit
from emendo.records.ids import hash_id
from emendo.records.states import State
from emendo.records.table import Table

_TRIALS = 6


def warm_up() -> None:
    """Fit and use each method and imputation once, which compiles or loads its kernels."""
    from emendo.app import made_up_survey  # imported late, as it imports every method

    table = Table(made_up_survey.columns())
    for step in made_up_survey.STEPS:
        model = fit(made_up_survey.spec(step), table)
        impute_table(model, table, replace_flagged=True)
        exercise(model)


def warm_up_edits() -> None:
    """Compile what editing a table needs whatever its method: the guard, and repairs by rules."""
    from emendo.app import made_up_survey

    # The guard needs flagged values, and this method is the quickest to compile.
    step = made_up_survey.step("hidiroglou_berthelot", "mean")
    table = Table(made_up_survey.columns())
    for rules in ([], made_up_survey.RULES):
        model = fit(made_up_survey.spec(step, rules=rules), table)
        impute_table(model, table, replace_flagged=True)


def exercise(model: Model) -> None:
    """Edit made-up records that are partly missing, far too large and against the rules."""
    schema, random = model.schema, np.random.default_rng(0)
    shape = (1, len(schema.variables))
    levels = np.array([len(variable.levels) for variable in schema.variables])
    coded = np.array([variable.type.has_levels for variable in schema.variables])
    for trial in range(_TRIALS):
        values = np.floor(random.random(shape) * np.where(coded, levels, 10.0**trial))
        # Odd values in every field would keep the solver busy for a long time.
        missing = (random.random(shape) > 3 * trial / shape[1]) | (coded & (levels == 0))
        values[missing] = np.nan
        states = np.where(missing, State.MISSING, State.REPORTED).astype(np.uint8)
        origins = np.zeros(shape, np.uint8)
        marking_invalid(schema, values, states, origins)()
        keys = np.array([hash_id(str(trial))], np.uint64)
        groups = np.array([0, 1]) if schema.grouped else None
        records = Records(values, states, origins, np.ones(1), keys, np.arange(1), groups)
        complete(model, detect(schema, model.steps, records))
