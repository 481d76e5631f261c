"""How a table holds a date or a multiple-choice answer, which the service takes as one text.

Files and frames share this. Each form looks at the table's cells, and then writes new ones alike.
"""

from collections.abc import Collection, Iterable, Mapping, Sequence

from emendo_client import choices
from emendo_client.dates import ISO_FORMAT, DateFormat
from emendo_client.errors import InvalidTable
from emendo_client.v1.spec_pb2 import Variable


class DateForm:
    """The service writes ISO 8601. A column that is in the `date_format` gets that instead."""

    def __init__(self, variable: Variable) -> None:
        self._format, self._has_own, self._has_iso = DateFormat(variable.date_format), False, False

    def observe(self, cells: Iterable[str]) -> None:
        for cell in () if self._has_own else cells:
            self._has_own |= self._format.matches(cell)
            self._has_iso |= ISO_FORMAT.matches(cell)

    def written(self, cell: str) -> str:
        day = ISO_FORMAT.read(cell) if self._has_own or not self._has_iso else None
        return self._format.write(day) if day else cell


class ChoicesForm:
    """`indicators` gives the column of each choice that has one."""

    def __init__(self, name: str, variable: Variable, columns: Collection[str]) -> None:
        self._name, self._choices = name, list(variable.levels)
        self._codes = {*variable.missing_codes, *variable.not_applicable_codes}
        self.has_text = name in columns
        self._mark, self._ticks = "", ("0", "1")
        names = max(
            choices.indicator_names(name, self._choices),
            key=lambda each: sum(column in columns for column in each.values()),
        )
        found = {choice: column for choice, column in names.items() if column in columns}
        # A lone `sources_other` is the text of "other, please specify".
        self.indicators = found if len(found) > 1 or found == names else {}
        self._complete = self.indicators == names
        if self.indicators and not self._complete and not self.has_text:
            lacking = next(column for column in names.values() if column not in columns)
            raise InvalidTable(
                f'{name} has a column for each choice, but "{lacking}" is lacking. Add it, or '
                "remove the choice from the levels.",
                name,
            )

    def observe(self, cells: Iterable[str]) -> None:
        marks = (choices.mark_in(cell, self._choices) for cell in cells)
        self._mark = self._mark or next(filter(None, marks), "")

    def observe_indicator(self, cells: Iterable[str]) -> None:
        ticks = (choices.ticks_like(cell) for cell in cells if choices.is_ticked(cell) is not None)
        self._ticks = next(ticks, self._ticks)

    def written(self, cell: str) -> str:
        selected = choices.split(cell, self._choices) if self._mark else None
        return choices.joined(selected, self._choices, self._mark) if selected else cell

    def answer(self, text: str, cells: Sequence[str]) -> str:
        """Return one record's answer from its text and its indicators, or raise ValueError."""
        if len(given := set(cells) - {""}) == 1 and given <= self._codes:
            return self._agreed(text, set()) or given.pop()
        ticked = set()
        for (choice, column), cell in zip(self.indicators.items(), cells, strict=True):
            if (tick := choices.is_ticked(cell)) is None and cell:
                advice = (
                    "A missing code must be in all of a record's columns, and in missing_codes."
                )
                raise ValueError(f'{column} has "{cell[:60]}", which is neither 1 nor 0. {advice}')
            if tick:
                ticked.add(choice)
        if not given:
            return text
        # Exports fill the indicators of a question that was not answered with zeros.
        if self.has_text and (text or not ticked or not self._complete):
            return self._agreed(text, ticked)
        return choices.joined(ticked, self._choices, choices.usual_mark(self._choices))

    def _agreed(self, text: str, ticked: set[str]) -> str:
        selected = choices.split(text, self._choices)
        if selected is None and text and text not in self._codes:
            return text  # The service finds it invalid.
        for choice, column in self.indicators.items():
            if (choice in ticked) != (choice in (selected or ())):
                state = "is" if choice in ticked else "is not"
                raise ValueError(
                    f'it is "{text[:60]}", but {column} {state} ticked. Correct one of the two.'
                )
        return text

    def listed(self, answer: str) -> list[str] | None:
        selected = choices.split(answer, self._choices)
        return None if selected is None else [c for c in self._choices if c in selected]

    def indicator(self, choice: str, answer: str) -> str:
        """Return a choice's cell for a new answer."""
        if (selected := choices.split(answer, self._choices)) is None:
            return answer if answer in self._codes else ""
        return self._ticks[choice in selected]


def forms_of(
    variables: Mapping[str, Variable], columns: Collection[str]
) -> dict[str, DateForm | ChoicesForm]:
    """Return the form of each variable that a table with these columns may hold in its own way."""
    forms: dict[str, DateForm | ChoicesForm] = {}
    for name, variable in sorted(variables.items()):
        if variable.type == "multiple" and variable.levels:
            free = {column for column in columns if column == name or column not in variables}
            if (form := ChoicesForm(name, variable, free)).has_text or form.indicators:
                forms[name] = form
        elif variable.type == "date" and name in columns:
            try:
                forms[name] = DateForm(variable)
            except ValueError:
                continue  # It has no format, or one that the service refuses.
    return forms
