"""Read an XLSForm. pyxform checks it, and resolves its many spellings."""

import io
import re
import zipfile
import zlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any

from pyxform.aliases import yes_no
from pyxform.errors import PyXFormError
from pyxform.xls2json import workbook_to_json
from pyxform.xls2json_backends import DefinitionData

from emendo.authoring.forms.form import (
    Choice,
    Constraint,
    Expression,
    Form,
    Group,
    Kind,
    Question,
    Texts,
)
from emendo.formats import workbook
from emendo_client.cells import tidy
from emendo_client.errors import InvalidFile

_ROW, _SEARCHES = "emendo_row", "emendo_searches"  # columns that pyxform passes on
# The other columns concern how a question is shown, and a fault in them is of no matter here.
_READ = re.compile(
    r"(type|name|label|caption|relevant|relevance|required|calculation|calculate|choice_filter"
    r"|constraint(_message)?|repeat_count|trigger|disabled|parameters|bind)_?(:.*)?"
)
_IS_TEXT = re.compile(r"label|caption|constraint.message", re.IGNORECASE)
_SHOWN = "\ue000{"  # hides a text's references from pyxform, since a wrong one does no harm here
_RECORDED = {"today": Kind.DATE, "start": Kind.DATE_TIME, "end": Kind.DATE_TIME}
_KINDS = {
    **dict.fromkeys(("integer", "int"), Kind.INTEGER),
    **dict.fromkeys(("decimal", "range"), Kind.NUMBER),
    **dict.fromkeys(("select one", "select one external", "acknowledge", "trigger"), Kind.CATEGORY),
    **dict.fromkeys(("text", "string", "barcode"), Kind.TEXT),
    **dict.fromkeys(("calculate", "hidden", "hidden string", "hidden int"), Kind.CALCULATED),
    "select all that apply": Kind.MULTIPLE,
    "date": Kind.DATE,
    "datetime": Kind.DATE_TIME,
    "note": Kind.NOTE,
    **_RECORDED,
}
_OTHERS = re.compile(
    r"time|(hidden |start-|background-)?geo\w+|photo|(background-)?audio|video|file|rank|osm.*"
    r"|(device|subscriber|case)id|simserial|phonenumber|username|email|(xml|csv)-external"
    r"|(text|audio) audit|comments|speed violations.*|sensor_\w+|enumerator|calculate_here"
)
_ANSWERS = re.compile(r"select.(one|multiple) |(integer|decimal|range|text|date)$")
_LARGEST_UNPACKED, _MOST_CELLS = 200 * 2**20, 10_000_000
_FILLED_CELL = re.compile(rb'<c r="([A-Z]{1,3})([0-9]{1,9})"[^<>/]*>')
_BROKEN = (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, ValueError)
_ADDED_BY_RANGES = ("emendo_class_", "emendo_confirm_")


def read(name: str, content: bytes) -> Form:
    _refuse_if_vast(name, content)
    sheets = workbook.text_sheets(
        name, content, ("survey", "choices", "external_choices", "settings")
    )
    if "survey" not in sheets:
        raise InvalidFile(f'{name}: it is not an XLSForm, since it has no sheet "survey".')
    tables = {title: _records(name, title, grid) for title, grid in sheets.items()}
    survey, unread = _survey(tables["survey"], bool(tables.get("external_choices")))
    nameless = list(_without_names(name, survey))
    given = next(iter(tables.get("settings", [])), {})
    settings = {"allow_choice_duplicates": "yes"}
    settings |= {key: given[key] for key in ("default_language",) if key in given}
    tables |= {"survey": survey, "settings": [settings]}
    headers = {
        f"{title}_header": [dict.fromkeys(key for row in rows for key in row)]
        for title, rows in tables.items()
    }
    try:
        found = workbook_to_json(DefinitionData(**tables, **headers))
    except PyXFormError as error:
        problem = re.sub(r"\[row : (\d+)\]", r"In row \1:", " ".join(str(error).split()))
        raise InvalidFile(f"{name}: it is not a valid XLSForm. {problem[:500]}") from None
    except (AttributeError, KeyError, TypeError, ValueError, IndexError):
        problem = "Its columns' names are not an XLSForm's, or some contradict others."
        raise InvalidFile(f"{name}: pyxform cannot read it. {problem}") from None
    reader = _Reader(name, found, tables.get("external_choices", []))
    questions = list(reader.questions(found["children"], ()))
    return Form(name, True, questions, unread, unsupported=nameless + reader.unsupported)


def _refuse_if_vast(name: str, content: bytes) -> None:
    """A small file can unpack to much, or have a far cell that makes its sheet's grid vast."""
    # Whatever is no sound archive is left to the workbook's reader, which names the fault.
    with suppress(*_BROKEN), zipfile.ZipFile(io.BytesIO(content)) as archive:
        if sum(entry.file_size for entry in archive.infolist()) > _LARGEST_UNPACKED:
            raise InvalidFile(
                f"{name}: a form may unpack to at most {_LARGEST_UNPACKED >> 20} MiB."
            )
        for part in (each for each in archive.namelist() if "worksheets/" in each):
            cells = _FILLED_CELL.findall(archive.read(part))
            last = max((column for column, _ in cells), key=lambda c: (len(c), c), default=b"")
            width = sum((letter - 64) * 26**k for k, letter in enumerate(reversed(last)))
            if width * (height := max((int(row) for _, row in cells), default=0)) > _MOST_CELLS:
                problem = f"a sheet reaches to column {last.decode()} and row {height:,}"
                raise InvalidFile(f"{name}: {problem}, and may span {_MOST_CELLS:,} cells.")


def _records(name: str, title: str, grid: Sequence[Sequence[str]]) -> list[dict[str, str]]:
    header = [cell.strip() for cell in (grid[0] if grid else ())]
    for column in header:
        if column and header.count(column) > 1 and (title != "survey" or _is_read(column)):
            raise InvalidFile(f'{name}, sheet {title}: two columns are named "{column}".')
    cells = (zip(header, map(str.strip, row), strict=True) for row in grid[1:])
    return [
        {
            c: cell.replace("${", _SHOWN) if _IS_TEXT.match(c) else cell
            for c, cell in row
            if c and cell
        }
        for row in cells
    ]


def _is_read(column: str) -> bool:
    return bool(_READ.fullmatch(re.sub(r"\s+", "_", column.lower())))


def _survey(
    rows: list[dict[str, str]], has_external: bool
) -> tuple[list[dict[str, str]], list[str]]:
    """Keep the columns that bear on the data, and number the rows. Also return the others."""
    unread = [re.split(" ?:", key)[0] for row in rows for key in row if not _is_read(key)]
    kept = []
    for number, row in enumerate(rows, 2):
        searches = {_SEARCHES: "yes"} if "search(" in row.get("appearance", "") else {}
        row = {k.lower() if k.isalpha() else k: cell for k, cell in row.items() if _is_read(k)}
        if (kind := row.get("type", "")) != "range":
            row.pop("parameters", None)
        if row.pop("trigger", None):  # It gives a first value, which can then be changed.
            row.pop("calculation", None)
            unread.append("trigger")
        if kind.startswith("select_one_external ") and not has_external:
            row["type"] = "select_one_from_file choices.csv"
        if kind == "calculate" and not row.keys() & {"calculation", "calculate"}:
            row["type"] = "hidden"
        kept.append(row | searches | {_ROW: str(number)} if kind else row)
    return kept, list(dict.fromkeys(unread))


def _without_names(name: str, rows: list[dict[str, str]]) -> Iterator[tuple[Expression, str]]:
    """Empty the rows of questions that have no name. Kobo makes one up, which nothing can read."""
    if any("name" in row for row in rows):
        for row in rows:
            if "name" not in row and _ANSWERS.match(kind := row.get("type", "")):
                place = f"{name}, row {row[_ROW]}, type"
                yield (
                    Expression(kind, place),
                    "The question has no name, so its column is only copied.",
                )
                row.clear()


class _Reader:
    def __init__(
        self, name: str, survey: Mapping[str, Any], external: list[dict[str, str]]
    ) -> None:
        self._name, self._default = name, survey.get("default_language")
        self._lists: dict[str, list[dict[str, Any]]] = dict(survey.get("choices", {}))
        self._external = external
        self._row = "2"
        self.unsupported: list[tuple[Expression, str]] = []

    def questions(
        self, rows: list[dict[str, Any]], groups: tuple[Group, ...]
    ) -> Iterator[Question]:
        counts = {row["name"]: row for row in rows if _ROW not in row}  # pyxform's own rows
        for row in rows:
            self._row = row.get(_ROW, self._row)
            if row["name"].startswith(_ADDED_BY_RANGES) or (
                _ROW not in row and row["type"] != "text"
            ):
                continue
            place = f"{self._name}, row {self._row} ({row['name']})"
            if "children" not in row:
                yield self._question(row, place, groups)
                continue
            if len(groups) > 50:
                raise InvalidFile(f"{place}: groups may be nested at most 50 deep.")
            if count := row.get("control", {}).get("jr:count"):
                count = counts.get(count[2:-1], {}).get("bind", {}).get("calculate", count)
            count = Expression(count, f"{place}, repeat_count") if count else None
            relevance = _listed(_expression(row, "relevant", place))
            group = Group(row["name"], place, relevance, row["type"] != "group", count)
            yield from self.questions(row["children"], (*groups, group))

    def _question(self, row: dict[str, Any], place: str, groups: tuple[Group, ...]) -> Question:
        written, bind = row["type"].lower(), row.get("bind", {})
        kind, calculation = _KINDS.get(written, Kind.OTHER), _expression(row, "calculate", place)
        if kind == Kind.OTHER and not _OTHERS.fullmatch(written):
            reason = "This type of question is not known, so its column is only copied."
            self.unsupported.append((Expression(row["type"], f"{place}, type"), reason))
        if written == "calculate_here" and calculation:
            kind, calculation = (
                Kind.CALCULATED,
                Expression(f"once({calculation.text})", calculation.place),
            )
        messages = self._texts(bind.get("jr:constraintMsg"))
        constraints = [
            Constraint(e, messages) for e in _listed(_expression(row, "constraint", place))
        ]
        if written == "range":
            ends = {"start": "1", "end": "10", "step": "1"} | row.get("parameters", {})
            low, high = sorted((ends["start"], ends["end"]), key=float)
            limits = Expression(f". >= {low} and . <= {high}", f"{place}, parameters")
            constraints.append(Constraint(limits, name="{} range"))
            kind = Kind.NUMBER if "." in "".join(ends.values()) else Kind.INTEGER
        required = _expression(row, "required", place)
        said = yes_no.get(required.text.lower()) if required else False
        filter_text = row.get("choice_filter")
        return Question(
            row["name"],
            kind,
            place,
            groups,
            self._texts(row.get("label")),
            [Choice("OK")] if written in ("acknowledge", "trigger") else self._choices(row),
            required if required and said is None else bool(said),
            _listed(_expression(row, "relevant", place)),
            constraints,
            calculation,
            Expression(filter_text, f"{place}, choice_filter") if filter_text else None,
            written if written in _RECORDED else "",
        )

    def _choices(self, row: dict[str, Any]) -> list[Choice]:
        name = row.get("list_name") or row.get("query") or row.get("itemset")
        listed = row.get("choices") or self._lists.get(name or "", [])
        if row["type"] == "select one external":
            listed = [r for r in self._external if name in (r.get("list_name"), r.get("list name"))]
        if _SEARCHES in row:
            return []  # Its list only names the columns of another file.
        found = []
        for each in listed:
            columns = {key: cell for key, cell in each.items() if isinstance(cell, str)}
            if code := tidy(columns.get("name", "")):
                columns["value"] = code
                found.append(Choice(code, self._texts(each.get("label")), columns))
        return found

    def _texts(self, given: object) -> Texts:
        every = given if isinstance(given, dict) else {"default": given}
        texts = {
            k: text.replace(_SHOWN, "${") for k, text in every.items() if isinstance(text, str)
        }
        if not texts:
            return {}
        first = texts.get(self._default or "") or next(iter(texts.values()), "")
        texts.pop("default", None)
        return {"": first, **{_tag(language): text for language, text in texts.items()}}


def _tag(language: str) -> str:
    """`French (fr)` has the tag `fr`. A language without one keeps its name."""
    return found[1] if (found := re.search(r"\(([\w-]+)\)\s*$", language)) else language


def _expression(row: Mapping[str, Any], option: str, place: str) -> Expression | None:
    column = "calculation" if option == "calculate" else option
    if not isinstance(text := row.get("bind", {}).get(option, ""), str):
        raise InvalidFile(f"{place}: {column} cannot have a column for each language.")
    if option in ("relevant", "constraint") and text in yes_no:
        text = "true()" if yes_no[text] else "false()"
    return Expression(text, f"{place}, {column}") if text else None


def _listed(expression: Expression | None) -> list[Expression]:
    return [expression] if expression else []
