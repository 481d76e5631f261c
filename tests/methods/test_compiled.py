import subprocess
import sys
from pathlib import Path

import pytest

from tests.processes import environment

# Several blocks of rows, so that the work is really shared.
FIT_AND_IMPUTE = """
import hashlib
from emendo.editing.samples import STEPS, _spec, _survey
from emendo.editing import fitting, samples, tables

samples.RECORDS = 40_000
table = _survey()
for step in [*STEPS, {**STEPS[0], "imputation": "nearest_neighbour"}]:
    model = fitting.fit(_spec(step), table)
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
    assert len(set(alone)) == 8 and digests(3) == alone


def test_the_code_can_be_imported_with_compiling_turned_off():
    command = [sys.executable, "-c", "import emendo.editing.fitting"]
    subprocess.run(command, env=environment(NUMBA_DISABLE_JIT=1), check=True)
