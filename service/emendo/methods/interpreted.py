"""Run kernels as plain Python, for a debugger or a coverage tool: `NUMBA_DISABLE_JIT=1`."""

from collections.abc import Callable
from contextvars import ContextVar
from functools import wraps
from typing import Any, TypeVar, cast

import numpy as np

F = TypeVar("F", bound=Callable[..., Any])

_IN_KERNEL = ContextVar("in_kernel", default=False)


class _Record(np.void):  # type: ignore[misc]
    """Unlike `np.record`, it lets a field such as `mean` hide NumPy's method of that name."""

    def __getattribute__(self, name: str) -> Any:
        fields = super().__getattribute__("dtype").fields
        return self[name] if name in fields else super().__getattribute__(name)

    def __setattr__(self, name: str, value: Any) -> None:
        self[name] = value


def interpreted(function: F) -> F:
    """As in compiled code, a record's fields are attributes, and overflow gives no warning."""
    for name in function.__code__.co_names:
        if isinstance(layout := function.__globals__.get(name), np.dtype) and layout.names:
            function.__globals__[name] = np.dtype((_Record, layout))

    @wraps(function)
    def run(*arguments: Any, **named: Any) -> Any:
        if _IN_KERNEL.get():
            return function(*arguments, **named)
        entered = _IN_KERNEL.set(True)
        try:
            with np.errstate(all="ignore"):
                return function(*map(_with_attributes, arguments), **named)
        finally:
            _IN_KERNEL.reset(entered)

    return cast(F, run)


def _with_attributes(value: Any) -> Any:
    if isinstance(value, tuple):
        return getattr(value, "_make", tuple)(map(_with_attributes, value))
    if isinstance(value, np.ndarray) and value.dtype.names:
        return value.view((_Record, value.dtype))
    return value
