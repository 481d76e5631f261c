"""The image's cache must hold every kernel, including those that are added later."""

import ast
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


def all_modules():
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
            yield importlib.import_module(module.name)


def all_kernels():
    for module in all_modules():
        yield from (member for member in vars(module).values() if isinstance(member, Dispatcher))


def is_compiled(member):
    """Tell a kernel, or a routine that is compiled into kernels."""
    return isinstance(member, Dispatcher) or hasattr(member, "callee")


def named_in_python(module):
    """Yield the kernels and routines that a module's plain Python names."""
    members = vars(module)
    for statement in ast.parse(inspect.getsource(module)).body:
        if isinstance(statement, ast.FunctionDef) and is_compiled(members.get(statement.name)):
            continue
        for node in ast.walk(statement):
            named = members.get(node.id) if isinstance(node, ast.Name) else None
            if isinstance(node, ast.Attribute) and isinstance(node.value, ast.Name):
                owner = members.get(node.value.id)
                named = vars(owner).get(node.attr) if inspect.ismodule(owner) else None
            if is_compiled(named):
                yield named


def called_from_python():
    """Each of these is compiled by itself, even if another kernel holds a copy of it."""
    waiting, found = [f for module in all_modules() for f in named_in_python(module)], set()
    while waiting:
        if (function := waiting.pop()) not in found:
            found.add(function)
            if not isinstance(function, Dispatcher):  # From Python, a routine runs as Python.
                waiting += filter(is_compiled, callees(function))
    return {function for function in found if isinstance(function, Dispatcher)}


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
    reached -= {kernel for kernel in called_from_python() if not kernel.signatures}
    return len(kernels), sorted(f"{k.__module__}.{k.__name__}" for k in kernels - reached)


@pytest.mark.full
def test_precompiling_reaches_every_kernel():
    # In a new process, where no other test has loaded any.
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        count, left_out = pool.submit(kernels_left_out).result()
    assert count > 50 and left_out == []
