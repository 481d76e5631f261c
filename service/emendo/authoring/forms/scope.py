"""What the names in an expression stand for, as seen from one question."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

from emendo.authoring.drafting.writing import in_rule
from emendo.authoring.forms import arithmetic
from emendo.authoring.forms import conditions as c
from emendo.authoring.forms import values as v
from emendo.authoring.forms.conditions import Among, Answered, Comparison, Condition
from emendo.authoring.forms.form import Kind, Question, Untranslatable
from emendo.authoring.forms.plan import Plan
from emendo.authoring.forms.values import Number, Outcome, Selection, Text, Value
from emendo.formats.exports import MEMBER


@dataclass(frozen=True)
class Scope:
    """In a rule, a gap is a blank, as it is in the form. In a skip or a formula, it is unknown
    until it has been imputed, so that the questions that depend on it can then be imputed too.

    `calculated` gives the value to use for a calculation, or None if that is read from a column.
    """

    plan: Plan
    question: Question
    calculated: Callable[[Question, bool], Value | None]
    is_rule: bool = False
    is_answered: bool = False  # the question itself is taken to have an answer
    choice: Mapping[str, Value] | None = None  # in a choice filter, the choice's columns
    over: str = ""  # within an aggregate, the question or repeat that it runs over

    @property
    def own_name(self) -> str:
        return self.over or self.question.name

    @property
    def outermost(self) -> "Scope":
        return replace(self, over="")

    def _find(self, name: str) -> Question:
        if (question := self.plan.find(name, self.question)) is None:
            raise Untranslatable(f"It reads {name[:60]}, which is not one answer.")
        if not self.plan.is_in_records(question):
            raise Untranslatable(
                f"It reads the repeat {question.repeats[-1]}, which is not edited."
            )
        return question

    def value_of(self, name: str) -> Value:
        question = self._find(name)
        if question.repeats and not (self.question.repeats or self.over):
            raise Untranslatable(f"It reads {name} outside its repeat, as if that had one entry.")
        if question.kind == Kind.NOTE:
            return v.always("")
        is_own = self.is_answered and question is self.question
        found = question.calculation and not is_own and self.calculated(question, self.is_rule)
        return found or self.variable(question)

    def answered(self, question: Question) -> Answered | None:
        """Return the test that a question has an answer, or None if it must have."""
        plan, name = self.plan, self.plan.names[question]
        if (self.is_answered and question is self.question and not self.over) or question.recorded:
            return None
        # A gap that stands for a code, or for a column that is lacking, is no blank of the form.
        lacking = plan.columns is not None and not plan.column(question)
        is_required = question.required is True and plan.is_asked(question)
        can_be_gap = is_required or bool(question.calculation)
        tests_gap = self.is_rule and can_be_gap and not plan.missing_codes(question) and not lacking
        tests_skip = bool(not is_required or question.conditions or question.repeats)
        return Answered(name, tests_gap, tests_skip) if tests_gap or tests_skip else None

    def variable(self, question: Question, number: Number | None = None) -> Value:
        """Return a question's value as its column has it. A formula gives its `number`."""
        name, kind = self.plan.names[question], self.plan.type_of(question)
        if "`" in name:
            raise Untranslatable(f"A rule cannot name {name[:60]}.")
        answered = self.answered(question)
        blank = [(c.negated(answered), "")] if answered else []
        levels = tuple(dict.fromkeys(choice.code for choice in question.choices))
        outcome: Outcome
        if number:
            outcome = number
        elif kind == Kind.CATEGORY and levels and question.kind == Kind.CATEGORY:
            cases = [(Among(name, frozenset([code]), levels, answered), code) for code in levels]
            return Value((*cases, *blank), name)
        elif kind in (Kind.CATEGORY, Kind.MULTIPLE):
            outcome = Text(name) if kind == Kind.CATEGORY else Selection(name, levels)
        else:
            is_date, has_time = kind == Kind.DATE, question.kind == Kind.DATE_TIME
            codes = self.plan.missing_codes(question)
            outcome = Number(in_rule(name), 2, is_date, kind != Kind.NUMBER, has_time, name, codes)
        return Value(((answered or c.TRUE, outcome), *blank))

    def same_codes(self, left: Value, right: Value) -> Condition:
        """Compare two questions that have lists of choices. Two blanks are equal."""
        blanks = v.is_blank(left), v.is_blank(right)
        same = v.comparison("==", in_rule(left.name), in_rule(right.name), left.name, right.name)
        return c.any_of(c.all_of(*map(c.negated, blanks), same), c.all_of(*blanks))

    def choice_labels(self, name: str) -> dict[str, str]:
        if not (choices := self._find(name).choices):
            raise Untranslatable("It looks up a value in another table.")
        return {choice.code: choice.labels.get("", "") for choice in choices}

    def today(self, has_time: bool = False) -> Value:
        name = self.plan.today_name
        return v.always(Number(in_rule(name), 2, True, True, has_time, name))

    def position(self) -> Value:
        if not (self.question.repeats or self.over) or not self.plan.has_position:
            raise Untranslatable("It needs the position of an entry in a repeat.")
        return v.always(Number(MEMBER, is_whole=True, name=MEMBER))

    @property
    def is_member(self) -> Condition:
        """A household with no members has one record, whose position is 0."""
        return v.comparison(">", MEMBER, "0") if self.plan.has_position else c.TRUE

    def is_repeated(self, name: str) -> bool:
        question = self.plan.find(name, self.question)
        return name in self.plan.repeats or bool(question and question.repeats)

    def among_members(self, name: str) -> "Scope":
        if name in self.plan.repeats and name != self.plan.repeat:
            raise Untranslatable(f"It reads the repeat {name}, which is not edited.")
        if self.over or (name != self.plan.repeat and not self._find(name).repeats):
            raise Untranslatable("It reads the entries of a repeat in a way that a rule cannot.")
        return replace(self, over=name)

    def some_member(self, test: Condition) -> Condition:
        counted = f"count({c.written(test, is_skip=True)})"
        return c.FALSE if test == c.FALSE else Comparison(f"{counted} > 0", f"{counted} == 0")

    def aggregate(self, function: str, selected: Condition, numbers: Value | None = None) -> Value:
        """A sum passes over blanks, and the least or greatest of no numbers is NaN."""
        if numbers is None:
            return v.always(Number(f"count({c.written(selected, is_skip=True)})", is_whole=True))
        number, defined = v.collapsed(numbers)
        number = arithmetic.in_days(number) if function == "sum" else number
        where = c.all_of(selected, defined)
        text = f"{function}({number.text} where {c.written(where, is_skip=True)})"
        result = v.always(replace(number, text=text, binding=2, name="", missing_codes=frozenset()))
        if function == "sum":
            return result
        return v.chosen(self.some_member(where), result, v.always(math.nan))
