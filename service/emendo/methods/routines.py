"""Compile code that allocates nothing, so that it need not count references to its arrays.

Some kernels pass a dozen arrays to each of many small routines. Counting references to them
would take most of the time, both to compile and to run.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

from numba.extending import is_jitted, register_jitable

from emendo.methods.compiled import kernel

F = TypeVar("F", bound=Callable[..., Any])


def lean_kernel(function: F) -> F:
    compiled: Any = kernel(function)
    if is_jitted(compiled):
        compiled.targetoptions["_nrt"] = False
    return cast(F, compiled)


def routine(function: F) -> F:
    """Compile a function into the kernels that call it. Called from Python, it runs as Python."""
    options = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}
    return cast(F, register_jitable(**options)(function))
