"""The decisions file: rows are only ever appended, and a later one replaces an earlier one.

emendo writes UTF-8 CSV with one line for each decision, which starts with the time. A file in any
other shape is read too. Before the first append, a delimited one is rewritten in emendo's shape.
"""

import csv
import io
import os
import re
import shutil
import threading
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

from filelock import FileLock, Timeout

from emendo.formats import opening
from emendo.formats.reading import Reading
from emendo.review import decision_rows
from emendo.review.decisions import Action, Cell, Decidable, Decision
from emendo_client.errors import InUse, InvalidFile

LOCK_SECONDS = 30
_TIME = "%Y-%m-%dT%H:%M:%SZ"
_SHAPE_OF_TIME = b"0000-00-00T00:00:00Z,"
_TAIL = 256  # bytes that must be as they were, for a file to count as only appended to


class Conflict(InUse):
    """Another clerk decided a cell first. `theirs` are the rows that the caller had not seen."""

    theirs: Sequence[Decision] = ()


class DecisionLog:
    """`rows` has every decision in order, and `latest` the one in force for each cell.

    Any number of threads and processes may read and append. A file that does not exist is empty.
    """

    def __init__(
        self, path: str | os.PathLike[str], survey: Decidable, reading: Reading | None = None
    ) -> None:
        self.name, self.survey = os.fspath(path), survey
        self._path, self._reading = Path(path).resolve(), reading or Reading()
        self._headings = decision_rows.headings(survey)
        self._mutex = threading.RLock()
        self.notices: dict[str, None] = {}
        self._stamp: tuple[int, int, int] | None = None
        self._clear()
        self.refresh()

    def refresh(self) -> list[Decision]:
        """Read what was appended since the last call, and return those rows.

        If the file was replaced or changed by hand, all its rows are read and returned again.
        """
        with self._mutex:
            before = self.rows, len(self.rows)
            try:
                self._read()
            except BaseException:
                self._clear()
                self._stamp = None
                raise
            return self.rows[before[1] if self.rows is before[0] else 0 :]

    def append(self, decisions: Iterable[Decision], seen: int | None = None) -> list[Decision]:
        """Save decisions, which are on disk when this returns. Return them with their time.

        `seen` is the length of `rows` when the clerk was shown the cells. If one of them has had a
        decision since, nothing is saved and `Conflict` is raised.
        """
        now = datetime.now(UTC).strftime(_TIME)
        decisions = [replace(each, when=each.when or now) for each in decisions]
        for decision in decisions:
            self.survey.check(decision)
        try:
            with self._mutex, FileLock(f"{self._path}.lock", LOCK_SECONDS):
                self.refresh()
                if seen is not None:
                    self._refuse_conflicts({each.cell for each in decisions}, seen)
                if not self._columns:
                    self._rewrite()
                padding = [""] * (len(self._columns) - len(self._headings))
                self._write(_lines([*decision_rows.row_of(d), *padding] for d in decisions))
                self.refresh()
                return self.rows[len(self.rows) - len(decisions) :]
        except Timeout:
            raise InUse(f"{self.name}: another program has held its lock for too long.") from None
        except OSError as error:
            advice = " If a spreadsheet has it open, close it." * isinstance(error, PermissionError)
            raise InvalidFile(f"{self.name}: not saved. {error.strerror}.{advice}") from None

    def _clear(self) -> None:
        self.rows: list[Decision] = []
        self.latest: dict[Cell, Decision] = {}
        self._columns: list[str] = []  # empty unless the file is in emendo's shape
        self._further: list[dict[str, str]] = []  # the other cells of a file in another shape
        self._is_delimited = opening.dialect_for(self.name) is not None
        self._offset, self._line, self._tail = 0, 0, b""

    def _add(self, decisions: Iterable[Decision]) -> None:
        """Only the rows in force are checked, so that a later row can put a bad one right."""
        start = len(self.rows)
        self.rows += decisions
        for decision in {each.cell: each for each in self.rows[start:]}.values():
            self.survey.check(decision)
            if decision.action == Action.UNDO:
                self.latest.pop(decision.cell, None)
            else:
                self.latest[decision.cell] = decision

    def _read(self) -> None:
        try:
            file = self._path.open("rb")
        except FileNotFoundError:
            self._clear()
            self._stamp = None
            return
        with file:
            status = os.fstat(file.fileno())
            old, self._stamp = self._stamp, (status.st_ino, status.st_size, status.st_mtime_ns)
            if old == self._stamp:
                return
            grew = old and old[0] == status.st_ino and old[1] != status.st_size
            if grew and self._tail.endswith(b"\n"):
                file.seek(self._offset - len(self._tail))
                if file.read(len(self._tail)) == self._tail and self._follow(file.read()):
                    return
            self._clear()
            file.seek(0)
            header = file.readline(2**16)
            lines = header.decode("utf-8-sig", "replace").splitlines()
            names = next(csv.reader(lines)) if len(lines) == 1 else []
            if names[: len(self._headings)] == self._headings:
                self._columns, self._offset, self._line, self._tail = names, len(header), 1, header
                if self._follow(file.read()):
                    return
                self._clear()
        if status.st_size:
            self._read_other_shape()

    def _follow(self, content: bytes) -> bool:
        """Take the next lines of a file in emendo's shape. Return False if they are not UTF-8."""
        last = content[content.rfind(b"\n") + 1 :]
        if torn := self._is_torn(last):
            content = content[: -len(last)]
        try:
            reader = csv.reader(io.StringIO(content.decode(), newline=""), strict=True)
        except UnicodeDecodeError:
            return False
        found, width, done = [], len(self._columns), 0
        try:
            for row in reader:
                place, done = f"{self.name}, line {self._line + done + 1}", reader.line_num
                if any(row[width:]):
                    problem = f"it has {len(row)} cells, but the header has {width}"
                    raise InvalidFile(f'{place}: {problem}. A cell with a "," must be in quotes.')
                cells = dict(zip(self._headings, [*row, *[""] * width], strict=False))
                found.append(decision_rows.decision_of(cells, self.survey, place))
        except csv.Error:
            place = f"{self.name}, line {self._line + done + 1}"
            raise InvalidFile(f"{place}: a quotation mark is out of place.") from None
        self._add(filter(None, found))
        self._line += reader.line_num
        self._offset += len(content)
        self._tail = (self._tail + content)[-_TAIL:]
        if torn:
            self.notices[f"Skipped line {self._line + 1}, which was never saved in full."] = None
        return True

    def _is_torn(self, line: bytes) -> bool:
        """Tell an append that was cut short from a last line that was typed without a line end."""
        start = re.sub(rb"[0-9]", b"0", line[: len(_SHAPE_OF_TIME)])
        if not line or not _SHAPE_OF_TIME.startswith(start):
            return False
        try:
            return len(next(csv.reader([line.decode()], strict=True))) < len(self._headings)
        except (csv.Error, UnicodeDecodeError):
            return True

    def _read_other_shape(self) -> None:
        expected = decision_rows.expected_columns(self.survey)
        with opening.opened(self.name, self._reading, expected, self.survey.types) as file:
            found = list(decision_rows.decisions_in(file, self.survey, self._reading.decimal))
            self._is_delimited &= file.dialect is not None
            self.notices |= file.notices
        self._further = [further for _, further in found]
        self._add(decision for decision, _ in found)

    def _refuse_conflicts(self, cells: set[Cell], seen: int) -> None:
        if theirs := [row for row in self.rows[seen:] if row.cell in cells]:
            conflict = Conflict("Someone else has decided on this value since it was shown.")
            conflict.theirs = theirs
            raise conflict

    def _rewrite(self) -> None:
        """Start the file, or put it in emendo's shape. The file as it was is kept beside it."""
        if not self._is_delimited or self.name.lower().endswith(".gz"):
            raise InvalidFile(f"{self.name}: decisions can only be appended to a .csv file.")
        further = list(self._further[0]) if self._further else []
        rows = [
            [*decision_rows.row_of(row), *map(decision_rows.as_spreadsheet_text, cells.values())]
            for row, cells in zip(self.rows, self._further, strict=True)
        ]
        with (new := Path(f"{self._path}.new")).open("wb") as file:
            file.write(_lines([[*self._headings, *further], *rows]))
            file.flush()
            os.fsync(file.fileno())
        if self._stamp and self._stamp[1]:
            shutil.copy2(self._path, f"{self._path}.before")
            shutil.copymode(self._path, new)
        new.replace(self._path)
        with suppress(OSError):  # Windows cannot open a folder, and needs no such step.
            folder = os.open(self._path.parent, os.O_RDONLY)
            try:
                os.fsync(folder)
            finally:
                os.close(folder)
        self.refresh()

    def _write(self, lines: bytes) -> None:
        """Append in place of any torn line. If that fails, leave nothing of it."""
        content = memoryview(lines if self._tail.endswith(b"\n") else b"\n" + lines)
        with self._path.open("r+b", buffering=0) as file:
            file.truncate(file.seek(self._offset))
            try:
                while content:
                    content = content[file.write(content) :]
                os.fsync(file.fileno())
            except OSError:
                file.truncate(self._offset)
                raise
        assert self._stamp is not None
        self._stamp = (self._stamp[0], -1, 0)  # A torn line may have been just as long.


def _lines(rows: Iterable[Sequence[str]]) -> bytes:
    csv.writer(text := io.StringIO(), lineterminator="\n").writerows(rows)
    return text.getvalue().encode(errors="replace")
