"""Tell what kind of form a file is, and choose the repeat whose entries are the records."""

import json
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

from emendo.authoring.forms import surveyjs
from emendo.authoring.forms.form import Form, Kind
from emendo.authoring.forms.plan import variable_names
from emendo.formats import opening
from emendo.formats.exports import MEMBER
from emendo_client.drafting import LARGEST_IMPORT
from emendo_client.errors import InvalidFile, InvalidRequest, did_you_mean
from emendo_client.v1.drafting_pb2 import ImportedFile
from emendo_client.v1.spec_pb2 import Variable

NO_REPEAT = "none"
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_MOST_QUESTIONS = 10_000


@dataclass(frozen=True)
class Questionnaire:
    form: Form
    repeat: str
    is_chosen: bool  # the user named the repeat

    @classmethod
    def read(cls, file: ImportedFile, repeat: str) -> "Questionnaire":
        form = _form(file.name or "the form", file.content)
        asked = [question for question in form.questions if question.kind != Kind.NOTE]
        if not 0 < len(asked) <= _MOST_QUESTIONS:
            problem = f"it has {len(asked):,} questions, and may have 1 to {_MOST_QUESTIONS:,}."
            raise InvalidFile(f"{form.name}: {problem}")
        sizes = Counter(question.repeats[0] for question in asked if len(question.repeats) == 1)
        if repeat and repeat not in (*sizes, NO_REPEAT):
            hint = did_you_mean(repeat, sizes) or f" Give one of: {', '.join([*sizes, NO_REPEAT])}."
            problem = f'it has no repeat "{repeat}" outside the other repeats.{hint}'
            raise InvalidRequest(f"{form.name}: {problem}", "repeat")
        chosen = repeat or max(sizes, key=sizes.__getitem__, default="")
        return cls(form, chosen if chosen in sizes else "", bool(repeat))

    def sought(self) -> dict[str, Variable]:
        """Return as much of each variable as is needed to find its columns in an export."""
        return {
            name: Variable(
                type=question.kind,
                section=question.section,
                levels=[choice.code for choice in question.choices],
                per="record" if question.repeats else "group",
            )
            for question, name in variable_names(self.form).items()
            if question.repeats in ((), (self.repeat,)) and question.kind != Kind.NOTE
        } | ({MEMBER: Variable()} if self.repeat else {})


def _form(name: str, content: bytes) -> Form:
    if not content.startswith(_WORKBOOKS):
        return surveyjs.read(name, content)
    try:
        from emendo.authoring.forms import xlsform
    except ModuleNotFoundError as error:
        problem = f'an XLSForm needs {error.name}. Run: pip install "emendo[files]"'
        raise InvalidFile(f"{name}: {problem}") from None
    return xlsform.read(name, content)


def refuse_form_as_data(data: str) -> None:
    path, kind = Path(data), ""
    if not path.is_file() or path.stat().st_size > LARGEST_IMPORT or path.suffix.lower() == ".zip":
        return
    if opening.is_workbook(data):
        from emendo.formats.workbook import text_sheets

        header = text_sheets(data, path.read_bytes(), ["survey"], rows=1).get("survey") or [[]]
        kind = "an XLSForm" if {"type", "name"} <= {c.strip().lower() for c in header[0]} else ""
    elif (content := path.read_bytes()).lstrip(b"\xef\xbb\xbf \t\r\n").startswith(b"{"):
        try:
            kind = "a SurveyJS definition" if surveyjs.is_definition(json.loads(content)) else ""
        except (ValueError, RecursionError):
            return
    if kind:
        raise InvalidFile(f"{data}: it is a form ({kind}), and not data. Give it with --form.")
