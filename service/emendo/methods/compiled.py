"""Compile hot loops with numba, cache them safely on disk, and run them over blocks of rows."""

import hashlib
import os
import re
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from typing import Any, Self, TypeAlias, TypeVar, cast

import numba
import platformdirs
from filelock import FileLock
from numba.core.caching import CompileResultCacheImpl, FunctionCache

F = TypeVar("F", bound=Callable[..., Any])
T = TypeVar("T")
R = TypeVar("R")
Stage: TypeAlias = Callable[[], object]
"""Work that is bound to its arrays, and can be run again whenever they have been refilled."""

BLOCK_ROWS = 16_384
_PACKAGES = Path(__file__).resolve().parents[2]
_IMPORT = re.compile(r"^from (emendo(?:\.\w+)*) import (\([^)]*\)|.*)", re.MULTILINE)


def kernel(function: F) -> F:
    """Compile a function of scalars, arrays and named tuples of them.

    It releases the GIL, and divides by zero as NumPy does. A row must get the same result alone as
    in a batch, so kernels use scalar loops: no BLAS, `fastmath` or `prange`.
    """
    if numba.config.DISABLE_JIT:
        from emendo.methods.interpreted import interpreted

        return interpreted(function)
    compiled = numba.njit(nogil=True, error_model="numpy", no_cfunc_wrapper=True)(function)
    if cache_folder() is not None:
        compiled._cache = _SharedCache(function)
    return cast(F, compiled)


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
    with ThreadPoolExecutor(_threads()) as pool:
        return list(pool.map(work, items))


def _threads() -> int:
    asked = os.environ.get("EMENDO_THREADS", "")
    if asked.isdecimal() and int(asked) > 0:
        return int(asked)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@cache
def cache_folder() -> Path | None:
    """Return the folder of compiled code: `EMENDO_CACHE`, or else the user's cache folder.

    A folder that exists serves even if it is read-only, as in a container that was built warm.
    """
    folder = Path(os.environ.get("EMENDO_CACHE") or platformdirs.user_cache_dir("emendo"))
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError:
        return None
    return folder


@cache
def _source_digest(module: str) -> str:
    """Hash a module with all that it imports from emendo.

    numba looks at the caller's file alone, and would keep an edited callee's old code.
    """
    sources: dict[str, str] = {}
    waiting = [module]
    while waiting:
        name = waiting.pop()
        if name not in sources:
            sources[name], imported = _source(name)
            waiting.extend(imported)
    text = "".join(sources[name] for name in sorted(sources))
    return hashlib.sha256(f"{numba.__version__}{text}".encode()).hexdigest()[:16]


@cache
def _source(module: str) -> tuple[str, list[str]]:
    path = _PACKAGES.joinpath(*module.split("."))
    files = [file for file in (path.with_suffix(".py"), path / "__init__.py") if file.is_file()]
    text = files[0].read_text(encoding="utf-8") if files else ""
    imported = []
    for parent, names in _IMPORT.findall(text):
        imported += [parent, *(f"{parent}.{name}" for name in re.findall(r"\w+", names))]
    return text, imported


class _SourceLocator:
    """Tells numba to cache by the hash of the sources, whatever their path and date."""

    def __init__(self, function: Callable[..., Any], folder: Path) -> None:
        self._line = function.__code__.co_firstlineno
        self._py_file = function.__code__.co_filename
        self._digest = _source_digest(function.__module__)
        self._path = folder / f"{function.__module__}-{self._digest}"

    @classmethod
    def from_function(cls, function: Callable[..., Any], _file: str) -> Self | None:
        folder = cache_folder()
        return None if folder is None else cls(function, folder)

    def ensure_cache_path(self) -> None:
        self._path.mkdir(exist_ok=True)

    def get_cache_path(self) -> str:
        return str(self._path)

    def get_source_stamp(self) -> str:
        return self._digest

    def get_disambiguator(self) -> str:
        return str(self._line)


class _SourceKeyed(CompileResultCacheImpl):  # type: ignore[misc]
    _locator_classes = (_SourceLocator,)


class _SharedCache(FunctionCache):  # type: ignore[misc]
    """A cache that several processes may write at once, or that none can."""

    _impl_class = _SourceKeyed

    def save_overload(self, signature: object, compiled: object) -> None:
        # Unlocked, two processes could give one file name to two different signatures.
        with suppress(OSError), FileLock(f"{self.cache_path}.lock", timeout=30):
            super().save_overload(signature, compiled)
