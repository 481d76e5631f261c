"""Compile the many small functions that make up the editor's one kernel."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

from numba.extending import register_jitable

F = TypeVar("F", bound=Callable[..., Any])


def subroutine(function: F) -> F:
    """Let kernels call a function that makes no array. Called from Python, it runs as Python.

    It counts no references to its arrays, so the many calls in the inner loops are cheap.
    """
    return cast(F, register_jitable(_nrt=False, error_model="numpy")(function))
