"""Output files that appear together and whole, or not at all."""

import errno
import os
import secrets
import shutil
import sys
import tempfile
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from types import TracebackType
from typing import Self

from emendo_client.errors import InvalidFile

_STANDARD = {"-", "/dev/stdout"}
_NO_ROOM = (errno.ENOSPC, errno.EFBIG, errno.EDQUOT)


class Outputs:
    """Gives a temporary `.part` file for each name, and renames those if no error is raised.

    `-` is standard output. The files are made at once, so an unwritable place fails before any
    work. `spared` are the inputs, which no output may replace.
    """

    def __init__(self, *names: str | None, spared: Iterable[str | None] = ()) -> None:
        self.names = [name for name in names if name is not None]
        self._parts: dict[str, Path] = {}
        self._latest: str | None = None  # the output being written
        places = [Path(name).resolve() for name in self.names]
        inputs = {Path(name).resolve() for name in spared if name and name != "-"}
        for name, place in zip(self.names, places, strict=True):
            if places.count(place) > 1:
                raise InvalidFile(f"{name}: two outputs have this name.")
            if place in inputs:
                problem = "this is an input, and would be lost. Choose another name."
                raise InvalidFile(f"{name}: {problem}")

    def __enter__(self) -> Self:
        try:
            for name in self.names:
                self._parts[name] = _part_path(name)
                _create(self._parts[name], name)
        except BaseException:
            self._discard()
            raise
        return self

    def __getitem__(self, name: str) -> Path:
        self._latest = name
        return self._parts[name]

    def __exit__(
        self, kind: type[BaseException] | None, error: object, trace: TracebackType | None
    ) -> None:
        try:
            if kind is None:
                _move_into_place(self._parts)
            elif self._latest and isinstance(error, OSError) and self._is_about_a_part(error):
                raise _unwritten(self._latest, error) from None
        finally:
            self._discard()

    @property
    def take_standard_output(self) -> bool:
        return not _STANDARD.isdisjoint(self.names)

    def _is_about_a_part(self, error: OSError) -> bool:
        """A full disk is reported without a file's name."""
        parts = map(str, self._parts.values())
        return str(error.filename) in parts if error.filename else error.errno in _NO_ROOM

    def _discard(self) -> None:
        for part in self._parts.values():
            with suppress(OSError):
                part.unlink()


def _is_stream(name: str) -> bool:
    path = Path(name)
    return name in _STANDARD or (path.exists() and not path.is_file())


def _part_path(name: str) -> Path:
    if not name or Path(name).is_dir() or name.endswith(("/", os.sep)):
        raise InvalidFile(f"{name or '.'}: this is a folder. Name a file in it.")
    folder = Path(tempfile.gettempdir()) if _is_stream(name) else Path(name).resolve().parent
    return folder / f".emendo-{secrets.token_hex(6)}.part"


def _create(part: Path, name: str) -> None:
    target = Path(name)
    if not _is_stream(name) and target.exists():
        if not os.access(target, os.W_OK):
            raise InvalidFile(f"{name}: the file is read-only.")
        with _naming(name):
            target.open("r+b").close()  # Windows refuses this while Excel has the file open
    try:
        part.touch(0o600 if _is_stream(name) or target.exists() else 0o666, exist_ok=False)
    except FileNotFoundError:
        raise InvalidFile(f"{name}: the folder {target.parent} does not exist.") from None
    except OSError as error:
        raise InvalidFile(f"{name}: cannot write there: {error.strerror}.") from None


def _move_into_place(parts: Mapping[str, Path]) -> None:
    """Streams go first, since only files can be taken back if a later output fails."""
    files = [name for name in parts if not _is_stream(name)]
    for name in parts:
        if name not in files:
            with _naming(name):
                _copy_to_stream(parts[name], name)
    with ExitStack() as undo:
        for name in files:
            part, target = parts[name], Path(name).resolve()
            with _naming(name):
                if not target.exists():
                    undo.callback(target.unlink, missing_ok=True)
                else:
                    shutil.copymode(target, part)
                    if name != files[-1]:
                        target.replace(old := part.with_suffix(".old"))
                        undo.callback(old.replace, target)
                part.replace(target)
        undo.pop_all()
    for name in files:
        parts[name].with_suffix(".old").unlink(missing_ok=True)


def _copy_to_stream(part: Path, name: str) -> None:
    with part.open("rb") as content:
        if name in _STANDARD:
            shutil.copyfileobj(content, sys.stdout.buffer)
            sys.stdout.buffer.flush()
        else:
            with Path(name).open("wb") as pipe:
                shutil.copyfileobj(content, pipe)


@contextmanager
def _naming(name: str) -> Iterator[None]:
    try:
        yield
    except BrokenPipeError:  # the reader has seen enough, and the command ends quietly
        raise
    except OSError as error:
        raise _unwritten(name, error) from None


def _unwritten(name: str, error: OSError) -> InvalidFile:
    held = " If it is open in a program such as Excel, close it."
    return InvalidFile(
        f"{'standard output' if name in _STANDARD else name}: it could not be written: "
        f"{error.strerror or error}.{held if isinstance(error, PermissionError) else ''}"
    )
