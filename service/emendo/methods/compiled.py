"""Compile hot loops with numba, cache them safely on disk, and run them over blocks of rows."""

import os
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any, TypeAlias, TypeVar, cast

from emendo.methods.compiling.decorating import as_kernel

F = TypeVar("F", bound=Callable[..., Any])
T = TypeVar("T")
R = TypeVar("R")
Stage: TypeAlias = Callable[[], object]
"""Work that is bound to its arrays, and can be run again whenever they have been refilled."""

BLOCK_ROWS = 16_384


def kernel(function: F) -> F:
    """Compile a function of scalars, arrays and named tuples of them.

    It releases the GIL, and divides by zero as NumPy does. A row must get the same result alone as
    in a batch, so kernels use scalar loops: no BLAS, `fastmath` or `prange`. Loops also compile far
    sooner than array expressions, assignments of arrays to slices, and NumPy's sorts.
    """
    return cast(F, as_kernel(function))


def in_blocks(work: Callable[[int, int], R], rows: int, size: int = BLOCK_ROWS) -> list[R]:
    """Call `work(start, stop)` on fixed blocks of rows, and return the results in order.

    The blocks do not depend on the number of threads, so sums over them do not either.
    """
    if rows <= size:
        return [work(0, rows)]
    return in_parallel(lambda start: work(start, min(start + size, rows)), range(0, rows, size))


def over_blocks(work: Callable[[int, int], object], rows: int, size: int = BLOCK_ROWS) -> Stage:
    """Bind `in_blocks`, for work that returns nothing."""
    return partial(work, 0, rows) if rows <= size else partial(in_blocks, work, rows, size)


def in_parallel(work: Callable[[T], R], items: Iterable[T]) -> list[R]:
    """Map `work` over the items on all cores, or on `EMENDO_THREADS` of them."""
    with ThreadPoolExecutor(thread_count()) as pool:
        return list(pool.map(work, items))


def thread_count() -> int:
    """Return how many cores this process may use."""
    asked = os.environ.get("EMENDO_THREADS", "")
    if asked.isdecimal() and int(asked) > 0:
        return int(asked)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
