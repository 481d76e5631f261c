"""Kernels are right from a fresh, stale, damaged or unusable cache, and on any numba."""

import json
import subprocess
import sys

import pytest

from emendo.methods.compiling import shipped
from tests.processes import environment

PARTS = """
from emendo.methods.routines import routine, shared_kernel

FACTOR = 2.0

@routine
def scaled(x, least):
    if x < 0:
        raise ValueError("negative")
    return max(FACTOR * x, least)

@shared_kernel
def total(values):
    found = 0.0
    for x in values:
        found += scaled(x, 3.0)
    return found
"""
KERNELS = """
import numpy as np
from emendo.methods.compiled import kernel
from . import parts

@kernel
def times(x, count):
    return x * count

@kernel
def multiples(values):
    out = np.empty(2)
    out[0], out[1] = times(parts.total(values), 1), times(parts.total(values), 10)
    return out
"""
RUN = """
import json, sys
import numba, numpy as np
from numba.core import event
{before}
from lab import kernels, parts

with event.install_recorder("numba:compile") as heard:
    result = kernels.multiples(np.array([1.0, 4.0])).tolist()
try:
    kernels.multiples(np.array([-1.0]))
except ValueError as error:
    result.append(str(error))
{after}
functions = [e.data["dispatcher"].py_func for _, e in heard.buffer if e.is_start]
print(json.dumps([result, sorted(f.__name__ for f in functions if f.__module__[:4] == "lab.")]))
"""
RIGHT, EVERYTHING = [11, 110, "negative"], ["multiples", "scaled", "times", "total"]


@pytest.fixture
def run(tmp_path):
    """Return a new process's result, and the functions that it compiled."""
    (tmp_path / "lab").mkdir()
    for name, text in {"__init__": "", "parts": PARTS, "kernels": KERNELS}.items():
        (tmp_path / "lab" / f"{name}.py").write_text(text)

    def in_new_process(before="", after="", **variables):
        settings = environment(**{"EMENDO_CACHE": tmp_path / "cache", **variables})
        command = [sys.executable, "-B", "-c", RUN.format(before=before, after=after)]
        return json.loads(subprocess.check_output(command, cwd=tmp_path, env=settings))

    return in_new_process


def test_each_function_is_compiled_once_and_again_after_its_callee_is_edited(run, tmp_path):
    assert run() == [RIGHT, EVERYTHING]
    assert run() == [RIGHT, []]
    (tmp_path / "lab" / "parts.py").write_text(PARTS.replace("2.0", "5.0"))
    assert run() == [[25, 250, "negative"], EVERYTHING]


@pytest.mark.full
def test_a_damaged_file_is_compiled_again_and_still_serves_its_stored_callers(run, tmp_path):
    run()
    (file,) = (tmp_path / "cache").glob("*/total-*")
    content = bytearray(file.read_bytes())
    content[len(content) // 4] ^= 1
    file.write_bytes(content)
    # Compiling something else first makes numba give the function another symbol.
    assert run(before="numba.njit(lambda: 0)()") == [RIGHT, ["scaled", "total"]]
    assert run() == [RIGHT, []]


@pytest.mark.full
def test_code_compiled_with_other_settings_is_not_used(run):
    run()
    assert run(NUMBA_BOUNDSCHECK=1) == [RIGHT, EVERYTHING]


@pytest.mark.full
def test_shipped_code_is_used_while_the_source_and_the_processor_suit_it(run, tmp_path):
    folder = tmp_path / "shipped"
    run(EMENDO_CACHE=folder, NUMBA_CPU_NAME=shipped.PROCESSOR, NUMBA_CPU_FEATURES="")
    installed = "from emendo.methods.compiling import shipped; "
    installed += f"shipped.FOLDER = type(shipped.FOLDER)({str(folder)!r})"
    assert run(installed) == [RIGHT, []] and not (tmp_path / "cache").exists()
    if shipped.PROCESSOR == "x86-64-v3":
        assert run(installed, NUMBA_ENABLE_AVX=0) == [RIGHT, EVERYTHING]
    (tmp_path / "lab" / "parts.py").write_text(PARTS.replace("2.0", "5.0"))
    assert run(installed) == [[25, 250, "negative"], EVERYTHING]


@pytest.mark.full
def test_a_cache_that_cannot_be_written_is_no_error(run, tmp_path):
    assert run(EMENDO_CACHE=tmp_path / "lab" / "parts.py" / "cache") == [RIGHT, EVERYTHING]


@pytest.mark.full
def test_other_code_in_the_process_can_still_use_numba(run):
    own = "numba.njit(nogil=True, error_model='numpy', no_cfunc_wrapper=True)"
    own += "(lambda n: max(len(np.empty(n)) * 1.0, kernels.times(2.0, n)))"
    assert run(after=f"result.append({own}(3))")[0] == [*RIGHT, 6]


@pytest.mark.full
def test_an_untested_numba_compiles_in_its_own_way_and_keeps_the_result(run):
    newer = "numba.version_info = numba.version_info._replace(short=(9, 0))"
    plain = "assert 'emendo.methods.compiling.linking' not in sys.modules"
    assert run(newer, plain)[0] == RIGHT
    assert run(newer, plain) == [RIGHT, []]


@pytest.mark.full
def test_a_numba_whose_private_classes_have_moved_still_gives_the_answer(run, tmp_path):
    moved = "import numba.core.ccallback; "
    moved += "del numba.core.caching.NullCache, numba.core.codegen.JITCodeLibrary"
    assert run(moved)[0] == RIGHT and not (tmp_path / "cache").exists()
