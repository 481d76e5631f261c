"""Output files that appear together and whole, or not at all."""

import os
import secrets
import shutil
import sys
import tempfile
from collections.abc import Iterable
from pathlib import Path
from types import TracebackType
from typing import Self

from emendo.cli import terminal
from emendo_client.errors import InvalidFile

_STANDARD = {"-", "/dev/stdout"}


class Outputs:
    """Hands out a draft for each name, and moves the drafts into place if no error is raised.

    `-` is standard output. Drafts are made at once, so an unwritable place fails before any work.
    """

    def __init__(self, *names: str | None, spared: Iterable[str | None] = ()) -> None:
        self.names = [name for name in names if name is not None]
        self._drafts: dict[str, Path] = {}
        places = [Path(name).resolve() for name in self.names]
        inputs = {Path(name).resolve() for name in spared if name and name != "-"}
        for name, place in zip(self.names, places, strict=True):
            if places.count(place) > 1:
                raise InvalidFile(f"{name}: two outputs have this name.")
            if place in inputs:
                raise InvalidFile(
                    f"{name}: this is an input, and would be lost. Choose another name."
                )

    def __enter__(self) -> Self:
        try:
            for name in self.names:
                self._drafts[name] = _draft(name)
        except BaseException:
            self._discard()
            raise
        return self

    def __getitem__(self, name: str) -> Path:
        return self._drafts[name]

    def __exit__(
        self, kind: type[BaseException] | None, error: object, trace: TracebackType | None
    ) -> None:
        try:
            for name, draft in self._drafts.items() if kind is None else ():
                _deliver(draft, name)
        finally:
            self._discard()

    def report(self, text: str) -> None:
        """Print a summary, to standard error if an output has taken standard output."""
        (terminal.tell if _STANDARD.intersection(self.names) else terminal.say)(text)

    def _discard(self) -> None:
        for draft in self._drafts.values():
            draft.unlink(missing_ok=True)


def _is_stream(name: str) -> bool:
    path = Path(name)
    return name in _STANDARD or (path.exists() and not path.is_file())


def _draft(name: str) -> Path:
    if not name or Path(name).is_dir() or name.endswith(("/", os.sep)):
        raise InvalidFile(f"{name or '.'}: this is a folder. Name a file in it.")
    if _is_stream(name):
        handle, path = tempfile.mkstemp(prefix="emendo-")
        os.close(handle)
        return Path(path)
    target = Path(name).resolve()
    if target.exists() and not os.access(target, os.W_OK):
        raise InvalidFile(f"{name}: the file is read-only.")
    draft = target.with_name(f".emendo-{secrets.token_hex(6)}.part")
    try:
        draft.touch(0o600 if target.exists() else 0o666, exist_ok=False)
    except FileNotFoundError:
        raise InvalidFile(f"{name}: the folder {Path(name).parent} does not exist.") from None
    except OSError as error:
        raise InvalidFile(f"{name}: cannot write there: {error.strerror}.") from None
    return draft


def _deliver(draft: Path, name: str) -> None:
    if not _is_stream(name):
        target = Path(name).resolve()
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)
        return
    with draft.open("rb") as content:
        if name in _STANDARD:
            shutil.copyfileobj(content, sys.stdout.buffer)
            sys.stdout.buffer.flush()
        else:
            with Path(name).open("wb") as pipe:
                shutil.copyfileobj(content, pipe)
