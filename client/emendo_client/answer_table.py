"""A caller's table whose dates or multiple-choice answers are in a form of its own."""

from collections.abc import Collection, Mapping
from functools import cache
from typing import Any

from emendo_client.answer_forms import ChoicesForm, DateForm, forms_of
from emendo_client.caller_table import CallerTable, Changes, Columns, Encoder
from emendo_client.cells import Cell, answer, text
from emendo_client.errors import InvalidValue
from emendo_client.v1.spec_pb2 import Spec


def for_specs(records: CallerTable, *specs: Spec) -> CallerTable:
    """Return the table with one text for each of these specs' answers."""
    variables = {name: variable for spec in specs for name, variable in spec.variables.items()}
    previous = {variable.previous: variable for variable in variables.values() if variable.previous}
    forms = forms_of(previous | variables, records.names)
    return _AnswerTable(records, forms) if forms else records


class _AnswerTable(CallerTable):
    def __init__(self, records: CallerTable, forms: Mapping[str, DateForm | ChoicesForm]) -> None:
        self._records, self._forms, self.rows = records, forms, records.rows
        self.names = list(dict.fromkeys([*records.names, *forms]))
        self._answers: dict[str, list[str]] = {}
        for name, form in forms.items():
            texts = self._texts(name) if name in records.names else [""] * self.rows
            form.observe(dict.fromkeys(texts))
            if isinstance(form, ChoicesForm) and form.indicators:
                self._answers[name] = self._joined(name, form, texts)

    def _texts(self, name: str) -> list[str]:
        return [text(answer(value, name)) for value in self._records.values(name)]

    def _joined(self, name: str, form: ChoicesForm, texts: list[str]) -> list[str]:
        columns, read, answers = (
            [*map(self._texts, form.indicators.values())],
            cache(form.answer),
            [],
        )
        form.observe_indicator(cell for column in columns for cell in column)
        for row, (given, *cells) in enumerate(zip(texts, *columns, strict=True), 1):
            try:
                answers.append(read(given, tuple(cells)))
            except ValueError as problem:
                raise InvalidValue.with_rows(row, f", {name}: {problem}", field=name) from None
        return answers

    def values(self, name: str) -> list[Any]:
        return self._answers[name] if name in self._answers else self._records.values(name)

    def encoder(self, name: str) -> Encoder:
        return super().encoder(name) if name in self._answers else self._records.encoder(name)

    def shaped(self, columns: Columns) -> Any:
        return self._records.shaped(columns)

    def aligned(self, columns: Columns, kept: Collection[str]) -> Any:
        return self._records.aligned(columns, kept)

    def edited(self, changes: Changes, added: Columns) -> Any:
        own: dict[str, Mapping[int, Cell]] = dict(changes)
        for name in changes.keys() & self._forms.keys():
            form, new = self._forms[name], {row: text(c) for row, c in own.pop(name).items()}
            if name in self._records.names:
                own[name] = {row: form.written(cell) or None for row, cell in new.items()}
            if isinstance(form, ChoicesForm):
                for choice, column in form.indicators.items():
                    own[column] = {row: form.indicator(choice, c) or None for row, c in new.items()}
        return self._records.edited(own, added)
