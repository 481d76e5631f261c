"""A hidden folder beside the output, through which the command and its workers pass everything.

So no record crosses Dask's own network or rests in its memory, and a task can be run twice.
"""

import secrets
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from emendo.methods.arrays import Ints
from emendo.records.spool import Entry, from_ipc, joined, taken, to_ipc
from emendo.records.table import Table
from emendo_client.errors import InvalidFile


@dataclass(frozen=True)
class Workspace:
    folder: Path

    def draft(self) -> Path:
        """Return a path that no other attempt at the same task has."""
        return self.folder / secrets.token_hex(8)

    def read(self, name: str) -> bytes:
        if not self.folder.is_dir():
            raise InvalidFile(f"{self.folder.parent}: a worker does not see this same folder.")
        return (self.folder / name).read_bytes()

    def write(self, name: str, content: bytes | memoryview) -> None:
        draft = self.draft()
        draft.write_bytes(content)
        draft.replace(self.folder / name)

    def put(self, name: str, rows: Ints, table: Table) -> None:
        """Leave some records for another task, with their rows in the whole table."""
        self.write(name, to_ipc([rows, table]))

    def in_order(self, names: Iterable[str], *more: Entry) -> tuple[Ints, Table]:
        """Join what was `put` under these names, in the order of the rows."""
        entry = joined([*more, *(from_ipc(self.read(name)) for name in names)])
        rows, table = taken(entry, np.argsort(entry[0], kind="stable"))
        return rows, table

    def deliver(self, files: Iterable[tuple[Path, Path]], output: str) -> None:
        """Move drafts to their places within the output folder: all of them, or none."""
        whole = self.draft()
        for draft, place in files:
            (whole / place).parent.mkdir(parents=True, exist_ok=True)
            if (whole / place).exists():
                raise InvalidFile(f"{output}: two files would be {place}. Rename that input.")
            draft.rename(whole / place)
        target = Path(output).resolve()
        if target.exists():
            shutil.copymode(target, whole)
        try:
            whole.rename(target)
        except FileExistsError:  # Windows replaces no folder, even an empty one.
            if any(target.iterdir()):
                raise
            _move_content(whole, target)


def _move_content(source: Path, target: Path) -> None:
    moved = []
    try:
        for entry in list(source.iterdir()):
            moved.append(entry.rename(target / entry.name))
    except BaseException:
        for entry in moved:
            entry.rename(source / entry.name)
        raise


@contextmanager
def workspace_for(output: str, data: str, audit: str | None) -> Iterator[Workspace]:
    target = Path(output).resolve()
    if output == "-" or "://" in output:
        raise InvalidFile("--cluster writes a folder that the workers also have. Name it with -o.")
    for inner, outer in ((output, data), (audit, data), (audit, output)):
        if inner and inner != "-" and Path(inner).resolve().is_relative_to(Path(outer).resolve()):
            raise InvalidFile(f"{inner}: this would become part of {outer}. Choose another place.")
    if target.exists() and (not target.is_dir() or any(target.iterdir())):
        raise InvalidFile(f"{output}: it exists. --cluster writes a new folder, or an empty one.")
    folder = target.with_name(f".emendo-{secrets.token_hex(6)}.part")
    try:
        folder.mkdir()
    except OSError as error:
        raise InvalidFile(f"{output}: cannot write there: {error.strerror}.") from None
    try:
        if target.exists():  # Whoever may not read the output may not read its drafts.
            shutil.copymode(target, folder)
        yield Workspace(folder)
    finally:
        # Dask cannot stop a task that has begun. Once the folder has moved, none can write to it.
        with suppress(OSError):  # Windows moves no folder in which a file is open.
            folder = folder.rename(folder.with_suffix(".gone"))
        shutil.rmtree(folder, ignore_errors=True)
