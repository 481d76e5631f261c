"""What a clerk decided about one cell, and the checks that a decision must pass."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass
from enum import StrEnum, auto
from math import isclose, isnan
from typing import TypeAlias

from emendo.editing.spec.variables import declared_variables
from emendo.records.ids import SEPARATOR, shown
from emendo.records.numbers import parse_number
from emendo.records.states import State
from emendo.records.types.base import UNREADABLE
from emendo.records.variables import UNSEEN
from emendo_client.columns import Suffix, id_columns
from emendo_client.errors import InvalidRequest, did_you_mean
from emendo_client.v1.model_pb2 import ModelInfo
from emendo_client.v1.spec_pb2 import Spec

Cell: TypeAlias = tuple[str, str]
"""A record's id, as `records.ids.id_texts` gives it, and a variable's name."""

COLUMNS = ("variable", "decision", "value", "reported", "by", "reason", "comment")
"""The columns of a decisions file that follow `when` and the id."""
NO_ANSWER = "(empty)"
"""Stands in `reported` for a gap. An empty cell there says that the answer was not recorded."""
_DIGITS_KEPT = 1e-14  # A spreadsheet keeps 15 digits.


class Action(StrEnum):
    CONFIRM = auto()  # the respondent's answer is right
    CHANGE = auto()  # the clerk's value is right
    BLANK = auto()  # the answer is wrong, and is to be imputed
    UNDO = auto()  # the cell has no decision any more


@dataclass(frozen=True)
class Decision:
    """Values are cells as text, with numbers in plain notation."""

    id: str
    variable: str
    action: Action
    value: str = ""  # of a change
    reported: str | None = None  # the answer that was decided on: "" for a gap, None if unknown
    by: str = ""
    reason: str = ""  # why the value was listed for review
    comment: str = ""
    when: str = ""  # in UTC, as in 2026-03-01T09:30:00Z
    place: str = ""  # its file and line, for messages

    @property
    def cell(self) -> Cell:
        return self.id, self.variable

    @property
    def decided_on(self) -> str | None:
        """The answer that the clerk saw. A confirmation may give it as its value."""
        restated = self.action == Action.CONFIRM and self.value and self.reported is None
        return self.value if restated else self.reported

    @property
    def subject(self) -> str:
        return f"{self.variable[:60]} of {shown(self.id)[:60]}"

    def invalid(self, problem: str) -> InvalidRequest:
        return InvalidRequest(f"{self.place or self.subject}: {problem}", "decisions")


def by_cell(decisions: Iterable[Decision]) -> dict[Cell, list[Decision]]:
    found: dict[Cell, list[Decision]] = {}
    for decision in decisions:
        found.setdefault(decision.cell, []).append(decision)
    return found


class Decidable:
    """The cells of a survey that can have a decision. `edited` is by default every variable."""

    def __init__(self, spec: Spec, edited: Collection[str] | None = None) -> None:
        self.ids = id_columns(spec)
        if not self.ids:
            raise InvalidRequest("Decisions name records by id, but the spec has no `id`.", "id")
        self.id_headings = [f"{n}_id" if n in ("when", *COLUMNS) else n for n in self.ids]
        """What a decisions file calls the id's columns."""
        self.types = {name: each.type for name, each in declared_variables(spec).items()}
        self.edited = [name for name in spec.variables if edited is None or name in edited]
        self.group = spec.group
        self.shared = {name for name in self.edited if spec.variables[name].per == "group"}
        """The variables that have one value for a household."""
        self._spec = spec

    @classmethod
    def of_model(cls, model: ModelInfo) -> "Decidable":
        edited = [v for v in model.spec.variables if Suffix.REPORTED.of(v) in model.columns]
        return cls(model.spec, edited)

    def check(self, decision: Decision) -> None:
        """Refuse a decision that could not be applied to any file."""
        parts, name, value = decision.id.split(SEPARATOR), decision.variable, decision.value
        if len(parts) != len(self.ids) or not all(parts):
            raise decision.invalid(f"it needs the record's {' and '.join(self.ids)}.")
        if decision.action == Action.UNDO:
            return
        if name not in self.types:
            hint = did_you_mean(name, self.edited)
            raise decision.invalid(f'"{name[:60]}" is no variable of the spec.{hint}')
        if name not in self.edited:
            raise decision.invalid(f"the model never edits {name}. Correct it in the data file.")
        if decision.action == Action.CHANGE:
            if problem := self.problem(name, value):
                raise decision.invalid(problem)
        elif value and (decision.action == Action.BLANK or not self.applies(decision, value)):
            raise decision.invalid(
                f'it says {decision.action}, but has the value "{value[:60]}". Remove the value, '
                "or make the decision change."
            )

    def is_optional(self, variable: str) -> bool:
        """Whether a table may lack the variable's column."""
        declared = self._spec.variables[variable]
        return bool(declared.allow_empty or declared.formula)

    def spelt(self, variable: str, text: str) -> str:
        """Return a clerk's value as emendo writes it. A spreadsheet turns the code 01 into 1."""
        kind = self.types[variable]
        value, number = kind.read(text)[0], parse_number(text)
        if kind.has_levels and value == UNSEEN and number is not None:
            value = kind.read(number)[0]
        return kind.text(value) if kind.accepts(value) else text

    def same(self, variable: str, one: str, other: str) -> bool:
        """Tell whether two cells are the same answer, however each is spelt."""
        kind = self.types[variable]
        one, other = self.spelt(variable, one), self.spelt(variable, other)
        (first, state), (second, other_state) = kind.read(one), kind.read(other)
        if one == other or UNREADABLE in (state, other_state):
            return one == other
        if isnan(first) or isnan(second):
            return isnan(first) and isnan(second)
        if kind.has_levels and UNSEEN in (first, second):
            number = parse_number(one)
            return number is not None and number == parse_number(other)
        return isclose(first, second, rel_tol=0 if kind.has_levels else _DIGITS_KEPT)

    def applies(self, decision: Decision, answer: str) -> bool:
        """Tell whether the respondent's answer is still the one that was decided on."""
        known = decision.decided_on
        return known is None or self.same(decision.variable, known, answer)

    def on_one_answer(self, one: Decision, other: Decision) -> bool:
        return one.decided_on is None or self.applies(other, one.decided_on)

    def agree(self, one: Decision, other: Decision) -> bool:
        """Tell whether two decisions on a cell come to the same."""
        same = one.action != Action.CHANGE or self.same(one.variable, one.value, other.value)
        return one.action == other.action and same and self.on_one_answer(one, other)

    def problem(self, name: str, text: str) -> str:
        """Say why a variable cannot have a value, if it cannot."""
        kind = self.types[name]
        (value, state), variable = kind.read(self.spelt(name, text)), kind.variable
        if state == State.MISSING:
            return "a change needs a value. To have the cell imputed, make the decision blank."
        if state == State.NOT_APPLICABLE:
            return (
                f"{text} is no value, but says that {name} does not apply. Make the decision "
                "blank, and change the answer on which the question depends."
            )
        if state == UNREADABLE:
            wanted = "whole number" if kind.whole_only else variable.kind
            wanted = "date such as 2026-03-01" if kind.is_date else wanted
            return f'"{text[:60]}" is not a {wanted}, as {name} must be.'
        if kind.has_levels and value == UNSEEN and (variable.closed or variable.choices):
            hint = did_you_mean(text, variable.choices or variable.levels)
            return f'"{text[:60]}" is not a code of {name}.{hint}'
        if value < variable.minimum:
            return f"{text} is below the least {name}, {kind.text(variable.minimum)}."
        if value > variable.maximum:
            return f"{text} is above the greatest {name}, {kind.text(variable.maximum)}."
        return ""
