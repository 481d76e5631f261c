"""Compile code that allocates nothing, so that it need not count references to its arrays.

Some kernels pass a dozen arrays to each of many small routines. Counting references to them
would take most of the time, both to compile and to run.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

from emendo.methods.compiling.decorating import as_kernel, as_routine

F = TypeVar("F", bound=Callable[..., Any])


def lean_kernel(function: F) -> F:
    return cast(F, as_kernel(function, allocates=False))


def shared_kernel(function: F) -> F:
    """Compile a large lean kernel once. Other kernels call its machine code, and hold no copy."""
    return cast(F, as_kernel(function, allocates=False, shared=True))


def routine(function: F) -> F:
    """Compile a function into the kernels that call it. Called from Python, it runs as Python."""
    as_routine(function)
    return function
