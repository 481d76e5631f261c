"""What a form's expression comes to, as a list of cases, and the operations on such lists.

Each case has a condition and an outcome, and exactly one holds for any record. An outcome is a
constant, or a piece of the rule language that is never blank there. A blank is the constant "".
So a question with a list of choices is a list of constants, and any function of it can be computed.
"""

import math
import operator
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from datetime import date
from itertools import product
from typing import TypeAlias

from emendo.authoring.drafting.writing import in_rule
from emendo.authoring.forms import conditions as c
from emendo.authoring.forms.conditions import FALSE, TRUE, Comparison, Condition
from emendo.authoring.forms.form import Untranslatable
from emendo.rules.tokens import MAX_LENGTH
from emendo_client.cells import text as spelt

ORDERS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
OPPOSITE = {"==": "!=", "!=": "==", "<": ">=", "<=": ">", ">": "<=", ">=": "<"}
MIRRORED = {"==": "==", "!=": "!=", "<": ">", "<=": ">=", ">": "<", ">=": "<="}
_MOST_CASES = 20_000


@dataclass(frozen=True)
class Number:
    """A number or a date, in the rule language."""

    text: str
    binding: int = 2  # 0 for a sum and 1 for a product, which may need brackets
    is_date: bool = False
    is_whole: bool = False
    has_time: bool = False  # the form knows a time of day too, which the rule does not
    name: str = ""  # if it is just a variable
    missing_codes: frozenset[float] = frozenset()  # which it therefore never equals

    def within(self, binding: int) -> str:
        return self.text if self.binding >= binding else f"({self.text})"


@dataclass(frozen=True)
class Text:
    """An answer that may be any text, or the part of it from `start` to `stop`."""

    name: str
    start: int = 0
    stop: int | None = None


@dataclass(frozen=True)
class Length:
    name: str


@dataclass(frozen=True)
class Selection:
    """A multiple-choice answer."""

    name: str
    choices: tuple[str, ...]


Constant: TypeAlias = str | float | bool | date
Outcome: TypeAlias = Constant | Number | Text | Length | Selection


@dataclass(frozen=True)
class Value:
    cases: tuple[tuple[Condition, Outcome], ...]
    name: str = ""  # if it is just a question with a list of choices

    @property
    def is_tabulated(self) -> bool:
        return all(isinstance(outcome, Constant) for _, outcome in self.cases)


def always(outcome: Outcome) -> Value:
    return Value(((TRUE, outcome),))


def of_cases(cases: Iterable[tuple[Condition, Outcome]]) -> Value:
    """Drop the cases that never hold, and join those with the same outcome."""
    found: dict[str, tuple[list[Condition], Outcome]] = {}
    for condition, outcome in cases:
        if condition != FALSE:
            found.setdefault(repr(outcome), ([], outcome))[0].append(condition)
    if len(found) == 1:
        return always(found.popitem()[1][1])
    return Value(tuple((c.any_of(*conditions), outcome) for conditions, outcome in found.values()))


def truth(condition: Condition) -> Value:
    return of_cases([(condition, True), (c.negated(condition), False)])


def chosen(condition: Condition, then: Value, otherwise: Value) -> Value:
    branches = ((condition, then), (c.negated(condition), otherwise))
    return of_cases(
        (c.all_of(outer, inner), outcome)
        for outer, each in branches
        for inner, outcome in each.cases
    )


def _combinations(values: Iterable[Value]) -> Iterable[tuple[tuple[Condition, Outcome], ...]]:
    lists = [value.cases for value in values]
    if math.prod(map(len, lists)) > _MOST_CASES:
        raise Untranslatable(c.TOO_LONG)
    return product(*lists)


def mapped(function: Callable[..., Outcome], *values: Value) -> Value:
    """Apply a function to the outcomes of each combination of cases that can occur."""
    cases = []
    for combination in _combinations(values):
        if (condition := c.all_of(*(each for each, _ in combination))) != FALSE:
            cases.append((condition, function(*(outcome for _, outcome in combination))))
    return of_cases(cases)


def tested(test: Callable[..., Condition | bool], *values: Value) -> Condition:
    """Return the condition under which a test of the values' outcomes holds."""
    holding, verdicts = [], set()
    for combination in _combinations(values):
        found = test(*(outcome for _, outcome in combination))
        verdicts.add(verdict := (FALSE, TRUE)[found] if isinstance(found, bool) else found)
        if verdict != FALSE:
            holding.append(c.all_of(*(each for each, _ in combination), verdict))
    return TRUE if verdicts == {TRUE} else c.any_of(*holding)


def is_blank(value: Value) -> Condition:
    return tested(lambda outcome: outcome == "", value)


def as_number(outcome: float | date | Number) -> Number:
    if isinstance(outcome, Number):
        return outcome
    if isinstance(outcome, date):
        return Number(f'"{outcome.isoformat()}"', is_date=True, is_whole=True)
    if not math.isfinite(outcome):
        raise Untranslatable("It has a number that is not finite.")
    return Number(spelt(outcome), 2 if outcome >= 0 else 0, is_whole=outcome.is_integer())


def collapsed(value: Value) -> tuple[Number, Condition]:
    """Write numeric cases as one number. Also return the condition that it is not NaN or blank."""
    cases = [(when, each) for when, each in value.cases if each == each and each != ""]
    numbers = [as_number(each) for _, each in cases if isinstance(each, float | date | Number)]
    if len(numbers) < len(cases) or len({(n.is_date, n.has_time) for n in numbers}) > 1:
        raise Untranslatable("It mixes values of different types.")
    defined = tested(lambda each: each == each and each != "", value)
    if len(numbers) < 2:
        return numbers[0] if numbers else as_number(0.0), defined
    tests = [c.written(when, is_skip=True) for when, _ in cases]
    if len(numbers) > 6 and not numbers[0].is_date:  # a sum, since nesting is limited
        terms = (f"(if {t} then {n.text} else 0)" for t, n in zip(tests, numbers, strict=True))
        text = f"({' + '.join(terms)})"
    else:
        text = numbers[-1].text
        for test, number in reversed(list(zip(tests, numbers[:-1], strict=False))):
            text = f"(if {test} then {number.text} else {text})"
    if len(text) > MAX_LENGTH:
        raise Untranslatable(c.TOO_LONG)
    whole = all(number.is_whole for number in numbers)
    return Number(text, 2, numbers[0].is_date, whole, numbers[0].has_time), defined


def comparison(op: str, left: str, right: str, *needs: str) -> Comparison:
    names = frozenset(filter(None, needs))
    return Comparison(f"{left} {op} {right}", f"{left} {OPPOSITE[op]} {right}", names)


def called(function: str, name: str, *codes: str) -> Comparison:
    """Return a test such as `selected(name, "code")`."""
    text = f"{function}({', '.join([in_rule(name), *map(c.quoted_code, codes)])})"
    return Comparison(text, f"not {text}", frozenset([name]))


def has_code(name: str, code: str) -> Comparison:
    return comparison("==", in_rule(name), c.quoted_code(code), name)


def count_of(selection: Selection) -> Number:
    return Number(f"count_selected({in_rule(selection.name)})", is_whole=True)


def has_exactly(selection: Selection, codes: Iterable[str]) -> Condition:
    if not (wanted := dict.fromkeys(codes)) or wanted.keys() - set(selection.choices):
        return FALSE
    count = comparison("==", count_of(selection).text, str(len(wanted)), selection.name)
    return c.all_of(*(called("selected", selection.name, code) for code in wanted), count)
