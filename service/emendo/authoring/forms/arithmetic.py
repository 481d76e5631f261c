"""Arithmetic and comparisons on numbers and dates, where NaN stands for what is no number."""

import math
import operator
from collections.abc import Callable
from dataclasses import replace
from datetime import date

from emendo.authoring.drafting.writing import in_rule
from emendo.authoring.forms import conditions as c
from emendo.authoring.forms import values as v
from emendo.authoring.forms.conditions import Condition
from emendo.authoring.forms.form import Untranslatable
from emendo.authoring.forms.values import Length, Number, Outcome, Value
from emendo.rules.tokens import MAX_LENGTH

EPOCH = date(1970, 1, 1)
TIME_OF_DAY = "It needs a time of day, and a variable holds only the date."
_OPERATIONS: dict[str, Callable[[float, float], float]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "mod": math.fmod,
    "^": math.pow,
}


def in_days(number: Number) -> Number:
    """A form counts a date in days from 1970."""
    if number.has_time:
        raise Untranslatable(TIME_OF_DAY)
    days = Number(f'days("{EPOCH}", {number.text})', is_whole=number.is_whole)
    return days if number.is_date else number


def _figure(outcome: Outcome) -> float:
    assert isinstance(outcome, float | date)
    return float((outcome - EPOCH).days) if isinstance(outcome, date) else outcome


def computed(function: Callable[..., float], *outcomes: Outcome) -> float:
    try:
        return float(function(*map(_figure, outcomes)))
    except (ArithmeticError, ValueError):
        return math.nan


def combined(op: str, left: Value, right: Value) -> Value:
    """Both values have only numbers and dates. A division by zero is left to the caller."""
    if left.is_tabulated and right.is_tabulated and 1 in (len(left.cases), len(right.cases)):
        return v.mapped(lambda a, b: computed(_OPERATIONS[op], a, b), left, right)
    (a, has_a), (b, has_b) = v.collapsed(left), v.collapsed(right)
    if len((number := _combined(op, a, b)).text) > MAX_LENGTH:
        raise Untranslatable(c.TOO_LONG)
    return v.chosen(c.all_of(has_a, has_b), v.always(number), v.always(math.nan))


def _combined(op: str, a: Number, b: Number) -> Number:
    whole = a.is_whole and b.is_whole
    if op in ("+", "-") and a.is_date + (b.is_date if op == "+" else -b.is_date) in (0, 1):
        is_date, has_time = a.is_date != b.is_date, a.has_time or b.has_time
        if has_time and not (is_date and whole):
            raise Untranslatable(TIME_OF_DAY)
        return Number(f"{a.text} {op} {b.within(1)}", 0, is_date, whole, has_time)
    a, b = in_days(a), in_days(b)
    if op == "mod":  # with the sign of the dividend
        text = f"{a.text} - {b.within(1)} * trunc({a.within(1)} / {b.within(2)})"
        return Number(text, 0, is_whole=whole)
    if op == "^":
        return Number(f"({a.within(2)} ^ {b.within(2)})")
    binding = int(op in ("*", "/"))
    text = f"{a.within(binding)} {op} {b.within(binding + 1)}"
    return Number(text, binding, is_whole=whole and op != "/")


def function_of(
    template: str, function: Callable[..., float], *values: Value, is_whole: bool = False
) -> Value:
    """Apply a function of numbers, which the rule language writes as the `template`."""
    if len(values) == 1 and values[0].is_tabulated:
        return v.mapped(lambda each: computed(function, each), *values)
    numbers, defined = zip(*map(v.collapsed, values), strict=True)
    text = template.format(", ".join(in_days(number).text for number in numbers))
    return v.chosen(
        c.all_of(*defined), v.always(Number(text, 2, False, is_whole)), v.always(math.nan)
    )


def compared(op: str, a: Outcome, b: Outcome) -> Condition | bool:
    """Compare numbers or dates, by `==` or an order. Nothing holds of NaN."""
    if a != a or b != b:
        return False
    if not isinstance(a, Number | Length):
        if isinstance(b, Number | Length):
            return compared(v.MIRRORED[op], b, a)
        return bool({**v.ORDERS, "==": operator.eq}[op](_figure(a), _figure(b)))
    if isinstance(a, Length) or isinstance(b, Length):
        if not (isinstance(a, Length) and isinstance(b, float) and b.is_integer()):
            raise Untranslatable("A rule can compare a text's length only with a whole number.")
        return v.comparison(op, f"length({in_rule(a.name)})", str(int(b)), a.name)
    assert isinstance(b, float | date | Number)
    if op == "==" and b in a.missing_codes:
        return False
    if a.is_date and isinstance(b, float) and b.is_integer() and -700_000 < b < 2_900_000:
        b = date.fromordinal(EPOCH.toordinal() + int(b))
    b = v.as_number(b)
    if a.has_time != b.has_time and a.is_date and b.is_date and a.is_whole and b.is_whole:
        if b.has_time:
            return compared(v.MIRRORED[op], b, a)
        # A moment is later than the midnight that a date stands for.
        return op != "==" and compared(">=" if ">" in op else "<", replace(a, has_time=False), b)
    if a.is_date != b.is_date or a.has_time or b.has_time:
        a, b = in_days(a), in_days(b)
    return v.comparison(op, a.text, b.text, a.name, b.name)


def is_zero(value: Value) -> Condition:
    return v.tested(lambda each: compared("==", each, 0.0), value)
