"""XPath's and ODK's functions of plain values."""

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from datetime import date
from functools import partial, reduce

import pyarrow as pa
import pyarrow.compute as pc

from emendo.authoring.forms import arithmetic
from emendo.authoring.forms import conditions as c
from emendo.authoring.forms import values as v
from emendo.authoring.forms.arithmetic import EPOCH, function_of
from emendo.authoring.forms.conditions import Condition
from emendo.authoring.forms.form import Untranslatable
from emendo.authoring.forms.values import Length, Number, Outcome, Selection, Text, Value
from emendo.authoring.forms.xpath_types import condition_of, day_in, numbers_of, text_of

_REASONS = {
    "pulldata": "It looks up a value in another table.",
    **dict.fromkeys(("random", "uuid", "randomize"), "Its value is random."),
    **dict.fromkeys(("once", "duration"), "Its value depends on the course of the interview."),
}
_DATE_PARTS = {
    **dict.fromkeys(("%m", "%n"), "month({})"),
    **dict.fromkeys(("%d", "%e"), "day({})"),
    "%Y": "year({})",
    "%Y%m": "(year({0}) * 100 + month({0}))",
    "%Y%m%d": "(year({0}) * 10000 + month({0}) * 100 + day({0}))",
}


def label_of(code: Outcome, labels: Mapping[str, str]) -> str:
    return labels.get(text_of(code), "")


def _selected(answer: Outcome, choice: Outcome) -> Condition | bool:
    code = text_of(choice).strip()
    if isinstance(answer, Selection):
        return code in answer.choices and v.called("selected", answer.name, code)
    if isinstance(answer, Text):
        return bool(code) and _matches(answer, f"(.* )?{re.escape(code)}( .*)?")
    if isinstance(answer, Number):
        raise Untranslatable("It looks for a choice in a number.")
    return f" {code} " in f" {text_of(answer)} "


def _count_selected(answer: Outcome) -> Outcome:
    if isinstance(answer, Selection):
        return v.count_of(answer)
    return float(len(text_of(answer).split()))


def matches(answer: Outcome, pattern: str) -> Condition | bool:
    """Search an answer. RE2 takes linear time, so no pattern can hang the draft."""
    if isinstance(answer, Text) and answer == Text(answer.name):
        return v.called("matches", answer.name, pattern.replace('"', r"\x22"))
    if isinstance(answer, Number) and answer.is_whole and not answer.is_date:
        # A pattern on an integer mostly counts its digits.
        digits = r"\^\(\?:\^?(?:\\d|\[0-9\])\{(\d+)(?:,(\d+))?\}\$?\)\$"
        if (found := re.fullmatch(digits, pattern)) and int(found[2] or found[1]) < 16:
            least, most = int(found[1]), int(found[2] or found[1])
            low = v.comparison(">=", answer.text, str(10 ** (least - 1) if least > 1 else 0))
            return c.all_of(low, v.comparison("<", answer.text, str(10**most)))
    if not isinstance(answer, v.Constant):
        raise Untranslatable("A rule can match a pattern only with the whole of a text or a code.")
    try:
        return bool(pc.match_substring_regex(pa.scalar(text_of(answer)), pattern).as_py())
    except pa.ArrowInvalid:
        raise Untranslatable("Its pattern is not one that RE2 accepts.") from None


def _matches(answer: Outcome, pattern: Outcome) -> Condition | bool:
    return matches(answer, f"^(?:{text_of(pattern)})$")


def _has_part(before: str, after: str, answer: Outcome, part: Outcome) -> Condition | bool:
    pattern = before + re.escape(text := text_of(part)) + after
    if isinstance(answer, Selection) and not before + after + " " * (" " in text):
        codes = [code for code in answer.choices if text in code]
        return bool(codes) and v.called("selected", answer.name, *codes)
    return matches(answer, pattern)


def length_of(answer: Outcome) -> Outcome:
    if isinstance(answer, Number) and answer.name and answer.is_whole:
        return 10.0 if answer.is_date else Length(answer.name)
    if isinstance(answer, Text) and answer == Text(answer.name):
        return Length(answer.name)
    return float(len(text_of(answer)))


def _substring(answer: Outcome, start: Outcome, stop: Outcome = math.inf) -> Outcome:
    if not (
        isinstance(start, float) and isinstance(stop, float) and 0 <= start < 1000 and stop >= 0
    ):
        raise Untranslatable("It cuts a text at a place that is not fixed.")
    end = None if stop > 1000 else int(stop)
    if isinstance(answer, Text) and answer == Text(answer.name):
        return Text(answer.name, int(start), end)
    return text_of(answer)[int(start) : end]


def _date(outcome: Outcome) -> Outcome:
    if isinstance(outcome, Number):
        if outcome.is_date and outcome.is_whole:
            return replace(outcome, has_time=False)
        days = arithmetic.in_days(outcome).text
        return Number(f'"{EPOCH}" + floor({days})', 0, is_date=True, is_whole=True)
    if isinstance(outcome, float) and -700_000 < outcome < 2_900_000:
        return date.fromordinal(EPOCH.toordinal() + math.floor(outcome))
    return outcome if outcome != outcome else day_in(text_of(outcome)) or ""


def _formatted(outcome: Outcome, layout: Outcome) -> Outcome:
    if not isinstance(day := _date(outcome), Number | date):
        return ""
    if layout == "%Y-%m-%d":
        return day
    if (template := _DATE_PARTS.get(text_of(layout))) is None:
        raise Untranslatable("It formats a date as text, and a rule has no such texts.")
    return Number(template.format(v.as_number(day).text), is_whole=True)


def _round(number: Value, digits: Value | None = None) -> Value:
    places = numbers_of(digits).cases if digits else ((c.TRUE, 0.0),)
    if places[1:] or not isinstance(power := places[0][1], float) or not abs(power) <= 15:
        raise Untranslatable("It rounds to a number of digits that is not fixed.")
    scale = 10 ** int(power)  # Halves go up, also below 0.
    template = f"(floor(({{}}) * {scale} + 0.5) / {scale})" if power else "floor({} + 0.5)"
    return _on_number(template, lambda x: math.floor(x * scale + 0.5) / scale, power <= 0)(number)


def _on_number(
    template: str, function: Callable[[float], float], is_whole: bool = False
) -> "_Call":
    return lambda value: function_of(template, function, numbers_of(value), is_whole=is_whole)


def _from_zero(template: str, function: Callable[[float], float], op: str) -> "_Call":
    def call(value: Value) -> Value:
        allowed = v.tested(lambda each: arithmetic.compared(op, each, 0.0), numbers_of(value))
        return v.chosen(allowed, _on_number(template, function)(value), v.always(math.nan))

    return call


def _extreme(name: str, *values: Value) -> Value:
    """It passes over blanks."""

    def of_two(a: Value, b: Value) -> Value:
        return _coalesce(function_of(name + "({})", float, a, b), _coalesce(a, b))

    return reduce(of_two, map(numbers_of, values))


def _coalesce(first: Value, second: Value) -> Value:
    lacking = v.tested(lambda each: each == "" or each != each, first)
    kept = [(test, each) for test, each in first.cases if each != "" and each == each]
    return v.of_cases([*kept, *((c.all_of(lacking, test), each) for test, each in second.cases)])


def _concat(*values: Value) -> Value:
    return reduce(partial(v.mapped, lambda a, b: text_of(a) + text_of(b)), values, v.always(""))


def _test(test: Callable[..., Condition | bool]) -> "_Call":
    return lambda *values: v.truth(v.tested(test, *values))


def _selected_at(answer: Outcome, index: Outcome) -> str:
    words = text_of(answer).split()
    return next((word for k, word in enumerate(words) if k == index), "")


_Call = Callable[..., Value]
_ANY = range(1, 1000)
_FUNCTIONS: dict[str, tuple[range | tuple[int, ...], _Call]] = {
    "true": ((0,), lambda: v.always(True)),
    "false": ((0,), lambda: v.always(False)),
    "pi": ((0,), lambda: v.always(math.pi)),
    "boolean": ((1,), lambda value: v.truth(condition_of(value))),
    "boolean-from-string": ((1,), _test(lambda each: text_of(each).lower() in ("true", "1"))),
    "empty": ((1,), lambda value: v.truth(v.is_blank(value))),
    "selected": ((2,), _test(_selected)),
    "count-selected": ((1,), partial(v.mapped, _count_selected)),
    "selected-at": ((2,), partial(v.mapped, _selected_at)),
    "regex": ((2,), _test(_matches)),
    "contains": ((2,), _test(partial(_has_part, "", ""))),
    "starts-with": ((2,), _test(partial(_has_part, "^", ""))),
    "ends-with": ((2,), _test(partial(_has_part, "", "$"))),
    "string-length": ((1,), partial(v.mapped, length_of)),
    "string": ((1,), partial(v.mapped, lambda x: text_of(x) if isinstance(x, v.Constant) else x)),
    "substr": ((2, 3), lambda text, *at: v.mapped(_substring, text, *map(numbers_of, at))),
    "concat": (_ANY, _concat),
    "coalesce": ((2,), _coalesce),
    "number": ((1,), numbers_of),
    "decimal-date-time": ((1,), numbers_of),
    "date": ((1,), partial(v.mapped, _date)),
    "format-date": ((2,), partial(v.mapped, _formatted)),
    "format-date-time": ((2,), partial(v.mapped, _formatted)),
    "int": ((1,), _on_number("trunc({})", math.trunc, is_whole=True)),
    "floor": ((1,), _on_number("floor({})", math.floor, is_whole=True)),
    "ceiling": ((1,), _on_number("ceiling({})", math.ceil, is_whole=True)),
    "abs": ((1,), _on_number("abs({})", abs)),
    "exp": ((1,), _on_number("exp({})", math.exp)),
    "sqrt": ((1,), _from_zero("sqrt({})", math.sqrt, ">=")),
    "log": ((1,), _from_zero("log({})", math.log, ">")),
    "log10": ((1,), _from_zero("log({}, 10)", math.log10, ">")),
    "pow": ((2,), lambda a, b: arithmetic.combined("^", numbers_of(a), numbers_of(b))),
    "round": ((1, 2), _round),
    "min": (_ANY, partial(_extreme, "min")),
    "max": (_ANY, partial(_extreme, "max")),
}


def called(name: str, arguments: int) -> _Call:
    if name not in _FUNCTIONS:
        raise Untranslatable(_REASONS.get(name, f"A rule has nothing like {name[:40]}()."))
    counts, function = _FUNCTIONS[name]
    if arguments not in counts:
        raise Untranslatable(f"It gives {name}() the wrong number of arguments.")
    return function
