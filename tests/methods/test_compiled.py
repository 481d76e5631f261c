import pickle
import subprocess
import sys
from pathlib import Path

import pytest

from emendo.app.made_up_survey import STEPS
from tests.processes import environment

# More than one block of rows, so that the work is really shared.
FIT_AND_IMPUTE = """
import hashlib
from emendo.app.made_up_survey import STEPS, columns, spec
from emendo.records.table import Table
from emendo.editing.fitting import fit as fitting
from emendo.app import made_up_survey
from emendo.editing.batch import runner as tables

made_up_survey.RECORDS = 20_000
table = Table(columns())
for step in [*STEPS, {**STEPS[0], "imputation": "nearest_neighbour"}]:
    model = fitting.fit(spec(step), table)
    edited = tables.impute_table(model, table, replace_flagged=True)[step["targets"][0]]
    arrays = [*model.arrays().values(), getattr(edited, "indices", edited)]
    print(hashlib.sha256(b"".join(array.tobytes() for array in arrays)).hexdigest())
"""


@pytest.mark.full
def test_models_and_edits_do_not_depend_on_the_number_of_threads():
    def digests(threads):
        settings = environment(EMENDO_THREADS=threads, OPENBLAS_NUM_THREADS=threads)
        command, root = [sys.executable, "-c", FIT_AND_IMPUTE], Path(__file__).parents[2]
        return subprocess.check_output(command, env=settings, cwd=root, text=True).split()

    alone = digests(1)
    assert len(set(alone)) == len(STEPS) + 1 and digests(3) == alone


# The automatic editor would take a minute to fit as Python, so its steps use compiled fits.
EDIT_SAMPLES = """
import pickle, sys
from emendo.editing.fitting import fit as fitting
from emendo.app import made_up_survey
from emendo.editing.batch import runner as tables
from emendo.editing.engine.model import Model, ModelInfo
from emendo.records.table import Table

made_up_survey.RECORDS = 40
table, given = Table(made_up_survey.columns()), pickle.load(sys.stdin.buffer)
loaded = {k: Model.load(ModelInfo.FromString(info), arrays) for k, (info, arrays) in given.items()}
steps = list(enumerate(made_up_survey.STEPS))
models = [loaded.get(k) or fitting.fit(made_up_survey.spec(step), table) for k, step in steps]
edited = [tables.impute_table(model, table, replace_flagged=True) for model in models]
columns = [each[step["targets"][0]] for each, step in zip(edited, made_up_survey.STEPS)]
slow = [k for k, step in steps if step.keys() & {"automatic", "joint"}]
automatic = {k: (models[k].info.SerializeToString(), models[k].arrays()) for k in slow}
pickle.dump((automatic, [getattr(c, "indices", c) for c in columns]), sys.stdout.buffer)
"""


@pytest.mark.full
def test_kernels_give_the_same_edits_with_compiling_turned_off():
    def run(models, **variables):
        command = [sys.executable, "-W", "error::RuntimeWarning", "-c", EDIT_SAMPLES]
        given, settings = pickle.dumps(models), environment(**variables)
        return pickle.loads(subprocess.check_output(command, input=given, env=settings))

    automatic, compiled = run({})
    _, interpreted = run(automatic, NUMBA_DISABLE_JIT=1)
    for column, expected in zip(interpreted, compiled, strict=True):
        assert column == pytest.approx(expected, rel=1e-6, nan_ok=True)
