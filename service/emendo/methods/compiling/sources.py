"""Hash a module with all that it imports from its own package and from emendo's.

numba looks at a kernel's own file alone, and would keep an edited callee's old code.
"""

import ast
import hashlib
import re
import sys
import time
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from importlib.util import resolve_name
from pathlib import Path

_STARTED = time.time()
_IMPORT = re.compile(rb"import\b")


@cache
def digest(module: str) -> str | None:
    """Return None if the files on disk may not be the code that this process has imported."""
    followed = {"emendo", "emendo_client", module.partition(".")[0]}
    hashes: dict[str, bytes] = {}
    waiting = [module]
    while waiting:
        name = waiting.pop()
        if name in hashes or name.partition(".")[0] not in followed:
            continue
        try:
            hashes[name], imported = _read(name)
        except (OSError, SyntaxError, ImportError):
            return None
        waiting += imported
    if not hashes[module]:
        return None
    return hashlib.sha256(b"".join(hashes[name] for name in sorted(hashes))).hexdigest()[:16]


def imports(source: bytes, package: str) -> Iterator[str]:
    """Name each module that the source imports, and each imported name that might be a module."""
    for node in ast.walk(_through_last_import(source)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            parent = resolve_name("." * node.level + (node.module or ""), package)
            yield parent
            yield from (f"{parent}.{alias.name}" for alias in node.names)


def _through_last_import(source: bytes) -> ast.Module:
    """Parsing whole files would add a third of a second to every command."""
    end = source.find(b"\n\n", max((word.end() for word in _IMPORT.finditer(source)), default=0))
    with suppress(SyntaxError):
        return ast.parse(source[:end] if end > 0 else source)
    return ast.parse(source)


@cache
def _read(module: str) -> tuple[bytes, list[str]]:
    """Return the hash of a module's file, and its imports. Both are empty if it has no file."""
    if (file := _file(module)) is None:
        return b"", []
    source, status = file.read_bytes(), file.stat()
    if _STARTED < max(status.st_mtime, status.st_ctime) <= time.time():
        raise OSError(f"{file} has changed since this process started.")
    package = module if file.name == "__init__.py" else module.rpartition(".")[0]
    return hashlib.sha256(source).digest(), list(imports(source, package))


def _file(module: str) -> Path | None:
    top, *rest = module.split(".")
    if not (own := getattr(sys.modules.get(top), "__file__", None)):
        return None
    if not rest:
        return Path(own)
    if Path(own).name != "__init__.py":
        return None
    path = Path(own).parent.joinpath(*rest)
    return next((f for f in (path.with_suffix(".py"), path / "__init__.py") if f.is_file()), None)
