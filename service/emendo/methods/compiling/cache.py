"""Keep compiled kernels on disk, in one file for each kernel and its arguments' types.

Several processes may write at once, or none may be able to. A file that cannot be used is compiled
again. This uses numba's private classes: see `decorating.py`.
"""

import hashlib
import logging
import os
import pickle
import sys
import uuid
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
import platformdirs
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.serialize import dumps

from emendo.methods.compiling import shipped, sources

_LOG = logging.getLogger("emendo.compiling")
_SETTINGS = (
    "BOUNDSCHECK", "DEBUG_JIT", "DEBUG_NRT", "DEBUGINFO_DEFAULT", "LLVM_REFPRUNE_FLAGS",
    "LLVM_REFPRUNE_PASS", "LOOP_VECTORIZE", "OPT", "SLP_VECTORIZE", "USING_SVML",
)  # fmt: skip
"""Those of numba's settings that change the code."""
_CHECKSUM_BYTES = 32


@cache
def cache_folder() -> Path:
    """Return the folder of compiled code: `EMENDO_CACHE`, or else the user's cache folder."""
    return Path(os.environ.get("EMENDO_CACHE") or platformdirs.user_cache_dir("emendo")).absolute()


class KernelCache(NullCache):  # type: ignore[misc]
    def __init__(self, function: Callable[..., Any], linked: bool) -> None:
        """`linked` says that `linking` compiles the kernel."""
        self._function, self._linked = function, linked

    def load_overload(self, signature: Any, context: Any) -> Any:
        with suppress(Exception):
            if not self._linked:
                context.refresh()  # It imports all that the compiler knows, in half a second.
            for path in self._places(signature, context):
                if (parts := _read(path, signature)) is not None:
                    return CompileResult._rebuild(context, *parts)
        _LOG.debug("Compiling %s.%s", self._function.__module__, self._function.__qualname__)
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        try:
            path = next(self._places(signature, compiled.target_context), None)
            if path is None or compiled.library.has_dynamic_globals:
                return
            content = dumps((signature, compiled._replace(type_annotation="")._reduce()))
        except (AttributeError, TypeError, ValueError) as error:  # from a numba that has changed
            _LOG.warning("The compiled %s cannot be kept: %s", self._function.__name__, error)
            return
        unfinished = path.with_suffix(f".{uuid.uuid4().hex[:8]}")
        with suppress(OSError):
            path.parent.mkdir(parents=True, exist_ok=True)
            unfinished.write_bytes(hashlib.sha256(content).digest() + content)
            unfinished.replace(path)
        with suppress(OSError):
            unfinished.unlink(missing_ok=True)

    def _places(self, signature: Any, context: Any) -> Iterator[Path]:
        """Give the kernel's file in the cache folder, and then the one that a wheel may bring."""
        function = self._function
        if function.__closure__ or (digest := sources.digest(function.__module__)) is None:
            return
        system, processor, features = context.codegen().magic_tuple()
        folders = {cache_folder(): (processor, features)}
        if shipped.runs_on(features):
            folders[shipped.FOLDER] = (shipped.PROCESSOR, "")
        for folder, compiled_for in folders.items():
            all_else = (
                sys.implementation.cache_tag,
                [library.__version__ for library in (numba, llvmlite, np)],
                [getattr(numba.config, name, None) for name in _SETTINGS],
                (system, *compiled_for),
                self._linked,
                function.__code__.co_firstlineno,
                signature,
            )
            key = hashlib.sha256(repr(all_else).encode()).hexdigest()[:16]
            yield folder / f"{function.__module__}-{digest}" / f"{function.__name__}-{key}.bin"


def _read(path: Path, signature: Any) -> Any:
    """Return a stored kernel's parts, or None if the file is absent or damaged."""
    with suppress(OSError):
        stored = path.read_bytes()
        checksum, content = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
        if hashlib.sha256(content).digest() == checksum:
            types, parts = pickle.loads(content)
            return parts if types == signature else None
    return None
