"""XPath's conversions between texts, numbers, dates and truth values, and its equality."""

import math
import re
from datetime import date

from emendo.authoring.drafting.writing import in_rule
from emendo.authoring.forms import conditions as c
from emendo.authoring.forms import values as v
from emendo.authoring.forms.arithmetic import compared
from emendo.authoring.forms.conditions import Condition
from emendo.authoring.forms.form import Untranslatable
from emendo.authoring.forms.values import Length, Number, Outcome, Selection, Text, Value
from emendo_client.cells import text as spelt

_NUMBER = re.compile(r"\s*-?([0-9]+\.?[0-9]*|\.[0-9]+)\s*")


def day_in(text: str) -> date | None:
    try:
        return date.fromisoformat(text) if re.fullmatch(r"\d{4}-\d\d-\d\d", text) else None
    except ValueError:
        return None


def number_of(outcome: Outcome) -> Outcome:
    """A date stays one, so that the rule reads well."""
    if isinstance(outcome, Text | Selection):
        raise Untranslatable(f"It uses {outcome.name} as a number.")
    if isinstance(outcome, str):
        return float(outcome) if _NUMBER.fullmatch(outcome) else day_in(outcome) or math.nan
    return float(outcome) if isinstance(outcome, bool) else outcome


def numbers_of(value: Value) -> Value:
    return v.mapped(number_of, value)


def text_of(outcome: Outcome) -> str:
    if not isinstance(outcome, v.Constant):
        raise Untranslatable("It makes a new text from an answer, and a rule has no such texts.")
    if isinstance(outcome, bool):
        return str(outcome).lower()
    if isinstance(outcome, float):
        return spelt(outcome) if outcome == outcome else "NaN"
    return str(outcome)


def _is_true(outcome: Outcome) -> Condition | bool:
    if isinstance(outcome, Number) and not outcome.is_date:
        zero = compared("==", outcome, 0.0)
        return not zero if isinstance(zero, bool) else c.negated(zero)
    return outcome == outcome and bool(outcome)


def condition_of(value: Value) -> Condition:
    return v.tested(_is_true, value)


def equal(a: Outcome, b: Outcome) -> Condition | bool:
    """Beside a truth value the other side is read as one, and likewise beside a number."""
    if isinstance(b, bool | Text | Selection) and not isinstance(a, bool):
        a, b = b, a
    if isinstance(a, bool):
        holds = _is_true(b)
        return holds == a if isinstance(holds, bool) else holds if a else c.negated(holds)
    if isinstance(a, Text) and isinstance(b, Text) and (a, b) == (Text(a.name), Text(b.name)):
        return v.comparison("==", in_rule(a.name), in_rule(b.name), a.name, b.name)
    if isinstance(a, Text | Selection):
        if isinstance(b, Number | Length | Text | Selection):
            raise Untranslatable(f"It compares {a.name} with an answer of another type.")
        return _has_text(a, text_of(b))
    if isinstance(a, str) and isinstance(b, str):
        return a == b
    return compared("==", number_of(a), number_of(b))


def _has_text(answer: Text | Selection, text: str) -> Condition | bool:
    if isinstance(answer, Selection):
        return v.has_exactly(answer, text.split())
    if answer == Text(answer.name):
        return bool(text) and v.has_code(answer.name, text)
    width = math.inf if answer.stop is None else answer.stop - answer.start
    if not text:
        return width <= 0 or compared("<=", Length(answer.name), float(answer.start))
    start = f".{{{answer.start}}}" if answer.start else ""
    pattern = f"^{start}{re.escape(text)}{'$' * (len(text) < width)}"
    return len(text) <= width and v.called("matches", answer.name, pattern)
