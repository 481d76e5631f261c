"""A questionnaire, in the same terms whichever system it was written for."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from enum import StrEnum
from typing import TypeAlias

Texts: TypeAlias = Mapping[str, str]
"""One text by language tag. The key "" has it in the default language."""


class Untranslatable(Exception):
    """The rule language cannot say this. The message is the reason, as a sentence."""


class Kind(StrEnum):
    """The first five are types of variable too."""

    INTEGER = "integer"
    NUMBER = "number"
    CATEGORY = "category"
    MULTIPLE = "multiple"
    DATE = "date"
    DATE_TIME = "a date with a time"
    TEXT = "free text"
    CALCULATED = "a calculated or hidden value"
    OTHER = "no answer that can be edited"
    NOTE = "a note"


@dataclass(frozen=True)
class Expression:
    text: str
    place: str  # the file, the row and the column


@dataclass(frozen=True)
class Constraint:
    expression: Expression
    messages: Texts = field(default_factory=dict)
    name: str = "{} constraint"  # of the rule, with {} for the question's
    on_blanks: bool = False  # it is also checked if the question is left blank
    is_soft: bool = False


@dataclass(frozen=True)
class Choice:
    code: str
    labels: Texts = field(default_factory=dict)
    columns: Mapping[str, str] = field(default_factory=dict)  # what a choice filter can read
    is_earlier: bool = False  # only the data have it


@dataclass(frozen=True)
class Group:
    name: str
    place: str
    relevance: Sequence[Expression] = ()
    is_repeat: bool = False
    count: Expression | None = None


@dataclass(frozen=True, eq=False)
class Question:
    name: str
    kind: Kind
    place: str
    groups: Sequence[Group] = ()  # outermost first
    labels: Texts = field(default_factory=dict)
    choices: Sequence[Choice] = ()  # none if they are in another file
    required: bool | Expression = False
    relevance: Sequence[Expression] = ()
    constraints: Sequence[Constraint] = ()
    calculation: Expression | None = None
    choice_filter: Expression | None = None
    recorded: str = ""  # the XLSForm type, if the device records it: today, start and so on

    @property
    def repeats(self) -> tuple[str, ...]:
        return tuple(group.name for group in self.groups if group.is_repeat)

    @property
    def section(self) -> str:
        return "/".join(group.name for group in self.groups if group.name)

    @property
    def conditions(self) -> list[Expression]:
        """Its groups' relevance and its own. It is asked if all of them hold."""
        return [*(each for group in self.groups for each in group.relevance), *self.relevance]

    def expressions(self) -> Iterator[Expression]:
        yield from self.conditions
        yield from (constraint.expression for constraint in self.constraints)
        others = (self.required, self.calculation, self.choice_filter)
        for each in (*others, *(group.count for group in self.groups)):
            if isinstance(each, Expression):
                yield each


@dataclass(frozen=True)
class Form:
    name: str  # of its file
    is_xlsform: bool
    questions: Sequence[Question]
    unread: Sequence[str] = ()  # the columns or properties that only concern how it is shown
    other_names: Sequence[str] = ()  # what else an expression may name
    unsupported: Sequence[tuple[Expression, str]] = ()  # each with the reason
