"""Add soft checks to a copy of an XLSForm: a question that appears only after an unusual answer."""

import re
from collections.abc import Iterator, Mapping
from io import BytesIO
from pathlib import Path
from typing import Any, NamedTuple

from emendo.editing.spec.messages import Messages
from emendo.workflows.offline import odk
from emendo.workflows.offline.grids import Grid
from emendo_client.errors import InvalidFile, InvalidRequest
from emendo_client.v1.spec_pb2 import Spec

_ADDED = re.compile(r"emendo_(class|confirm)_.+")
_NUMBERS = ("integer", "int", "decimal", "range")
_OTHER_HEADINGS = {"relevance": "relevant", "calculate": "calculation", "caption": "label"}
_VALUE = "\N{OBJECT REPLACEMENT CHARACTER}"


class _Question(NamedTuple):
    row: int
    kind: str
    repeats: tuple[str, ...]  # those around it, outermost first


class CheckedForm:
    """Checks from an earlier run are dropped. A cell with a formula keeps only its value."""

    def __init__(self, path: str) -> None:
        try:
            import openpyxl
            import pyxform  # noqa: F401
        except ModuleNotFoundError as error:
            raise InvalidFile(
                f'{path}: a form needs {error.name}. Run: pip install "emendo[files]"'
            ) from None
        self._path = path
        content = BytesIO(Path(path).read_bytes())
        if not content.getvalue().startswith(b"PK"):
            raise InvalidFile(f"{path}: checks can only be added to an XLSForm saved as .xlsx.")
        self._require_valid(content, "this is not a valid XLSForm")
        self._book = openpyxl.load_workbook(content, data_only=True)
        sheets = {sheet.title.strip().lower(): sheet for sheet in self._book}
        self._sheet = sheets.get("survey") or self._book.worksheets[0]
        self._columns = {_heading(c.value): c.column for c in self._sheet[1] if c.value}
        for name, question in reversed(dict(self._read()).items()):
            if _ADDED.fullmatch(name):
                self._sheet.delete_rows(question.row)
        self._questions = dict(self._read())

    def asks(self, item: str) -> bool:
        return item in self._questions and self._questions[item].kind in _NUMBERS

    def require_classes(self, grid: Grid) -> None:
        for item in filter(self.asks, grid.items):
            around = self._questions[item].repeats
            for name in grid.classes:
                if (found := self._questions.get(name)) is None:
                    problem = "is not in the form"
                elif found.repeats != around[: len(found.repeats)]:
                    problem = "is in a repeat that the item is not in"
                else:
                    continue
                raise InvalidRequest(
                    f'{self._path}: the ranges of {item} depend on "{name}", which {problem}. '
                    "Name other variables with --by."
                )

    def with_checks(self, grids: Mapping[str, Grid], spec: Spec) -> bytes:
        """Return the workbook, with two rows after the question of each item in `grids`."""
        messages = Messages(spec)
        labels = [heading for heading in self._columns if re.match("label(:|$)", heading)]
        for item in sorted(grids, key=lambda item: -self._questions[item].row):
            key, row = f"emendo_class_{item}", self._questions[item].row
            self._sheet.insert_rows(row + 1, 2)
            calculation = odk.key_expression(item, grids[item], spec)
            self._write(row + 1, type="calculate", name=key, calculation=calculation)
            self._write(
                row + 2,
                type="acknowledge",
                name=f"emendo_confirm_{item}",
                required="yes",
                relevant=odk.warning_condition(item, key, spec),
                **{heading: _message(messages, heading, item) for heading in labels or ["label"]},
            )
        self._book.save(content := BytesIO())
        self._require_valid(content, "pyxform refuses the form once the checks are added")
        return content.getvalue()

    def _read(self) -> Iterator[tuple[str, _Question]]:
        repeats: list[str] = []
        for row in range(2, self._sheet.max_row + 1):
            kind, name = (self._text(row, heading) for heading in ("type", "name"))
            kind = re.sub(r"[\s_]+", " ", kind.lower())
            if kind == "begin repeat":
                repeats.append(name)
            elif kind == "end repeat":
                del repeats[-1:]
            elif kind and name and not kind.startswith(("begin ", "end ")):
                yield name, _Question(row, kind, tuple(repeats))

    def _text(self, row: int, heading: str) -> str:
        if heading not in self._columns:
            raise InvalidFile(f'{self._path}: the first row of the survey has no "{heading}".')
        return str(self._sheet.cell(row, self._columns[heading]).value or "").strip()

    def _write(self, row: int, **cells: str) -> None:
        for heading, text in cells.items():
            if heading not in self._columns:
                self._columns[heading] = max(self._columns.values()) + 1
                self._sheet.cell(1, self._columns[heading], heading)
            self._sheet.cell(row, self._columns[heading], text).data_type = "s"  # never a formula

    def _require_valid(self, content: BytesIO, problem: str) -> None:
        from pyxform.xls2xform import convert

        try:
            convert(content.getvalue(), file_type=".xlsx")
        except Exception as error:  # pyxform passes on the errors of its file readers
            raise InvalidFile(f"{self._path}: {problem}. {error}") from None


def _heading(cell: Any) -> str:
    column, colon, language = re.sub("^bind::", "", str(cell).strip()).partition(":")
    column = column.strip().lower()
    return _OTHER_HEADINGS.get(column, column) + colon + language


def _message(messages: Messages, heading: str, item: str) -> str:
    """A heading such as `label::Français (fr)` names the language."""
    language = heading.partition(":")[2].strip(": ")
    tag = re.search(r"\(([\w-]+)\)$", language)
    wording = messages.in_language(tag[1] if tag else language)
    text = wording.field(item, ["unusual", "please_check"], value=_VALUE)
    return re.sub(r"\$\{[^}]*\}?", "...", text).replace(_VALUE, f"${{{item}}}")
