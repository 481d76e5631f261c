"""What a SurveyJS expression means. Texts compare in any case, and a blank counts as 0 in a sum."""

import math
import re
from collections.abc import Callable
from datetime import date
from functools import partial, reduce

from emendo.authoring.forms import arithmetic, xpath_functions
from emendo.authoring.forms import conditions as c
from emendo.authoring.forms import values as v
from emendo.authoring.forms.conditions import Condition
from emendo.authoring.forms.form import Untranslatable
from emendo.authoring.forms.scope import Scope
from emendo.authoring.forms.syntax import Node
from emendo.authoring.forms.values import Length, Number, Outcome, Selection, Text, Value
from emendo.authoring.forms.xpath_types import condition_of, day_in, number_of, text_of

_SIGNS = {
    **dict.fromkeys(("==", "equal", "equals"), "="),
    **dict.fromkeys(("<>", "notequal", "notequals"), "!="),
    **dict.fromkeys(("*=", "contain"), "contains"),
    "greater": ">",
    "less": "<",
    "greaterorequal": ">=",
    "lessorequal": "<=",
    "notcontain": "notcontains",
    "power": "^",
    "%": "mod",
}
_NEGATIONS = {"!=": "=", "notcontains": "contains", "noneof": "anyof"}
_OVER_ENTRIES = {f"{name}inarray": name for name in ("sum", "count", "min", "max")}


def condition(node: Node, scope: Scope) -> Condition:
    if node.op in ("either", "both"):
        parts = (condition(part, scope) for part in node.parts)
        return (c.any_of if node.op == "either" else c.all_of)(*parts)
    if node.op == "negation":
        inner = condition(node.parts[0], scope)
        return c.negated(inner) if len(node.text.split()) % 2 else inner
    found = v.mapped(_converted, value(node, scope))
    if not all(outcome == "" or isinstance(outcome, bool) for _, outcome in found.cases):
        raise Untranslatable("It has a value where a condition is needed.")
    return condition_of(found)


def value(node: Node, scope: Scope) -> Value:
    match node.op:
        case "number":
            return v.always(float(node.text))
        case "string":
            return v.always(re.sub(r"\\(['\"])", r"\1", node.text))
        case "question":
            name, dot, part = node.text.rpartition(".")
            if dot and part == "length" and not scope.plan.find(node.text, scope.question):
                return v.mapped(_length, scope.value_of(name))
            return scope.value_of(node.text)
        case "either" | "both" | "negation":
            return v.truth(condition(node, scope))
        case "tested":
            blank = v.is_blank(value(node.parts[0], scope))
            return v.truth(blank if node.text.lower() == "empty" else c.negated(blank))
        case "signed":
            sign = v.always(-1.0 if node.text.count("-") % 2 else 1.0)
            return arithmetic.combined("*", sign, _figures(value(node.parts[0], scope)))
        case "chain":
            result = value(node.parts[0], scope)
            for op, right in zip(node.text.lower().split(), node.parts[1:], strict=True):
                listed = right.parts if right.op == "items" else (right,)
                others = [value(each, scope) for each in listed]
                result = _operation(_SIGNS.get(op, op), result, others, right.op == "items")
            return result
        case "call":
            return _call(node.text.lower(), node.parts, scope)
    raise Untranslatable("It has a list where a rule needs one value.")


def _converted(outcome: Outcome) -> Outcome:
    """SurveyJS reads "5" as a number and "true" as true, but keeps "05" as text."""
    if not isinstance(outcome, str):
        return outcome
    if (text := outcome.strip().lower()) in ("true", "false"):
        return text == "true"
    return float(text) if re.fullmatch(r"-?(0|[1-9]\d*)(\.\d+)?", text) else day_in(text) or text


def _figures(numbers: Value, blank: float = 0.0) -> Value:
    def figure(outcome: Outcome) -> Outcome:
        if (found := number_of(_converted(outcome))) != found and outcome != "":
            raise Untranslatable("It calculates with a text.")
        return blank if outcome == "" else found

    return v.mapped(figure, numbers)


def _length(outcome: Outcome) -> Outcome:
    if isinstance(outcome, Selection):
        return v.count_of(outcome)
    return 0.0 if outcome == "" else xpath_functions.length_of(outcome)


def _operation(op: str, left: Value, rights: list[Value], is_list: bool) -> Value:
    if op in _NEGATIONS:
        return v.truth(c.negated(condition_of(_operation(_NEGATIONS[op], left, rights, is_list))))
    if op in ("contains", "anyof", "allof") and rights:
        tests = (v.tested(partial(_has, op), left, right) for right in rights)
        return v.truth((c.any_of if op == "anyof" else c.all_of)(*tests))
    if is_list:
        if op != "=":
            raise Untranslatable("It has a list where a rule needs one value.")
        return v.truth(v.tested(_is_list, left, *rights))
    (right,) = rights
    if op == "=":
        return v.truth(v.tested(_equal, left, right))
    if op in v.ORDERS:
        return v.truth(v.tested(partial(_ordered, op), left, right))
    result = arithmetic.combined(op, _figures(left), divisor := _figures(right))
    if op in ("/", "mod"):
        return v.chosen(arithmetic.is_zero(divisor), v.always(""), result)
    return result


def _equal(a: Outcome, b: Outcome) -> Condition | bool:
    if isinstance(b, Text | Selection):
        a, b = b, a
    if isinstance(a, Selection):
        if isinstance(b, Selection):
            raise Untranslatable("It compares two multiple-choice answers.")
        return False  # a list equals only a list
    if isinstance(a, Text):
        if isinstance(b, Text):
            raise Untranslatable("It compares two texts in any case, which a rule cannot.")
        return xpath_functions.matches(a, f"(?i)^{re.escape(text_of(b).strip())}$")
    a, b = _converted(a), _converted(b)
    if isinstance(a, Number | Length) or isinstance(b, Number | Length):
        return arithmetic.compared("==", number_of(a), number_of(b))
    return a == b


def _ordered(op: str, a: Outcome, b: Outcome) -> Condition | bool:
    if a == "" or b == "":
        return a == b and "=" in op
    a, b = _converted(a), _converted(b)
    if isinstance(a, str) and isinstance(b, str):
        raise Untranslatable("It puts texts in alphabetical order.")
    return arithmetic.compared(op, number_of(a), number_of(b))


def _choices(answer: Selection, wanted: Outcome) -> list[str]:
    if not isinstance(wanted, v.Constant):
        raise Untranslatable(f"It compares {answer.name} with an answer of another type.")
    return [code for code in answer.choices if _equal(code, wanted)]


def _is_list(answer: Outcome, *listed: Outcome) -> Condition | bool:
    if isinstance(answer, Selection):
        found = [_choices(answer, each) for each in listed]
        return all(found) and v.has_exactly(answer, (codes[0] for codes in found))
    return answer == "" and not listed


def _has(op: str, answer: Outcome, wanted: Outcome) -> Condition | bool:
    if isinstance(answer, Selection):
        codes = _choices(answer, wanted)
        return bool(codes) and v.called("selected", answer.name, *codes)
    if answer == "" or op == "anyof":
        return answer != "" and _equal(answer, wanted)
    return xpath_functions.matches(answer, f"(?i){re.escape(text_of(wanted))}")


def _call(name: str, parts: tuple[Node, ...], scope: Scope) -> Value:
    if name == "iif" and len(parts) == 3:
        return v.chosen(condition(parts[0], scope), value(parts[1], scope), value(parts[2], scope))
    if name in _OVER_ENTRIES and len(parts) == 2:
        inner = scope.among_members(parts[0].text)
        answers = inner.value_of(f"panel.{parts[1].text}")
        if name == "countinarray":
            return scope.aggregate("count", c.negated(v.is_blank(answers)))
        found = scope.aggregate(_OVER_ENTRIES[name], c.TRUE, _figures(answers, math.nan))
        return v.mapped(lambda each: each if each == each else "", found)
    values = [value(part, scope) for part in parts]
    add: Callable[[Value, Value], Value] = partial(arithmetic.combined, "+")
    match name, values:
        case "sum", [_, *_]:
            return reduce(add, map(_figures, values))
        case "today", [] | [_]:
            return reduce(add, map(_figures, values), scope.today())
        case "currentdate", []:
            return scope.today(has_time=True)
        case "currentyear", []:
            return v.mapped(partial(_of_dates, "year"), scope.today())
        case "year", [day]:
            return v.mapped(partial(_of_dates, "year"), day)
        case "age", [born]:
            return v.mapped(partial(_of_dates, "years"), born, scope.today())
        case "getdate", [day]:
            return v.mapped(_converted, day)
        case "round" | "trunc", [number]:
            rounded = xpath_functions.called("round" if name == "round" else "int", 1)(number)
            return v.mapped(lambda each: each if each == each else "", rounded)
        # This one is not SurveyJS's own. It stands for a validator.
        case "matches", [answer, _]:
            return v.truth(
                v.tested(lambda each: xpath_functions.matches(each, parts[1].text), answer)
            )
    raise Untranslatable(f"A rule has nothing like {name[:40]}() with these arguments.")


def _of_dates(function: str, *days: Outcome) -> Outcome:
    found = [day for day in map(_converted, days) if isinstance(day, date | Number)]
    if len(found) < len(days):
        return ""
    return Number(f"{function}({', '.join(v.as_number(day).text for day in found)})", is_whole=True)
