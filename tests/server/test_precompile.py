"""The image's cache must hold every kernel, including those that are added later."""

import importlib
import inspect
import multiprocessing
import pkgutil
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import pytest
from numba.core.dispatcher import Dispatcher

import emendo
from emendo.server.precompile import precompile


def all_kernels():
    for package in (
        "methods",
        "records",
        "rules",
        "steps",
        "editing",
        "review",
        "weighting",
        "evaluation",
    ):
        folder = str(Path(emendo.__file__).with_name(package))
        for module in pkgutil.walk_packages([folder], f"emendo.{package}."):
            members = vars(importlib.import_module(module.name)).values()
            yield from (member for member in members if isinstance(member, Dispatcher))


def callees(function):
    """Return the functions that a function names, directly or as those of a module."""
    code = getattr(function, "py_func", function)
    names = code.__code__.co_names
    found = [code.__globals__.get(name) for name in names]
    found += [vars(m).get(name) for m in found if inspect.ismodule(m) for name in names]
    return [f for f in found if isinstance(f, Dispatcher) or inspect.isfunction(f)]


def kernels_left_out():
    precompile()
    kernels = set(all_kernels())
    waiting, reached = [kernel for kernel in kernels if kernel.signatures], set()
    while waiting:
        if (function := waiting.pop()) not in reached:
            reached.add(function)
            waiting += callees(function)
    return len(kernels), sorted(f"{k.__module__}.{k.__name__}" for k in kernels - reached)


@pytest.mark.full
def test_precompiling_reaches_every_kernel():
    # In a new process, where no other test has loaded any.
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        count, left_out = pool.submit(kernels_left_out).result()
    assert count > 50 and left_out == []
