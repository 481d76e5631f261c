"""Hand a function to numba, with emendo's extensions of it or else through its public API alone.

`linking` and `cache` use numba's private classes. With a numba that `linking` was not tested on,
compiling takes about twice as long. If `cache` does not work either, every process compiles.
"""

import logging
from collections.abc import Callable
from functools import cache
from types import ModuleType
from typing import Any

import numba
from numba.extending import register_jitable

OLDEST, NEWEST = (0, 63), (0, 68)
"""The versions of numba that `linking` is tested on. A mistake there could crash the process."""

_OPTIONS = {"nopython": True, "error_model": "numpy", "no_cfunc_wrapper": True}


def as_kernel(function: Callable[..., Any], allocates: bool = True, shared: bool = False) -> Any:
    if numba.config.DISABLE_JIT:
        from emendo.methods.interpreted import interpreted

        return interpreted(function)
    options, linking = {**_OPTIONS, "nogil": True, "_nrt": allocates}, _linking()
    if linking is None:
        compiled = numba.jit(**options)(function)
    else:
        compiled = (linking.SharedKernel if shared else linking.Kernel)(function, None, options)
    if (stored := _cache()) is not None:
        compiled._cache = stored.KernelCache(function, linked=linking is not None)
    return compiled


def as_routine(function: Callable[..., Any]) -> None:
    options, linking = {**_OPTIONS, "_nrt": False}, _linking()
    if linking is None:
        register_jitable(**options)(function)
    else:
        linking.link_into_callers(function, options)


@cache
def _linking() -> ModuleType | None:
    if not OLDEST <= numba.version_info.short <= NEWEST:
        return None
    try:
        from emendo.methods.compiling import linking
    except (ImportError, AttributeError):
        return None
    return linking


@cache
def _cache() -> ModuleType | None:
    try:
        from emendo.methods.compiling import cache as stored
    except (ImportError, AttributeError):
        logging.getLogger("emendo.compiling").warning(
            "emendo cannot keep compiled code with numba %s, so every run is slow to start. "
            "Install numba %d.%d.", numba.__version__, *NEWEST,
        )  # fmt: skip
        return None
    return stored
