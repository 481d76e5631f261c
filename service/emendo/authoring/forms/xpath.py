"""What an XLSForm's XPath means. Where ODK Collect and Enketo differ, this follows Collect."""

import math
import re
from collections.abc import Sequence
from dataclasses import replace
from datetime import date

from emendo.authoring.drafting.writing import in_rule
from emendo.authoring.forms import arithmetic, xpath_functions
from emendo.authoring.forms import conditions as c
from emendo.authoring.forms import values as v
from emendo.authoring.forms.conditions import Condition
from emendo.authoring.forms.form import Untranslatable
from emendo.authoring.forms.scope import Scope
from emendo.authoring.forms.syntax import Node
from emendo.authoring.forms.values import Number, Value
from emendo.authoring.forms.xpath_types import condition_of, equal, numbers_of

_OVER_MEMBERS = ("count", "sum", "min", "max", "count-if", "sum-if", "min-if", "max-if")


def condition(node: Node, scope: Scope) -> Condition:
    if node.op in ("either", "both"):
        parts = (condition(part, scope) for part in node.parts)
        return (c.any_of if node.op == "either" else c.all_of)(*parts)
    if node.op == "call" and node.text == "not" and len(node.parts) == 1:
        return c.negated(condition(node.parts[0], scope))
    return condition_of(value(node, scope))


def value(node: Node, scope: Scope) -> Value:
    match node.op:
        case "number":
            return v.always(float(node.text))
        case "string":
            return v.always(node.text)
        case "either" | "both":
            return v.truth(condition(node, scope))
        case "signed":
            sign = v.always(-1.0 if node.text.count("-") % 2 else 1.0)
            return arithmetic.combined("*", sign, numbers_of(value(node.parts[0], scope)))
        case "chain" if over := _repeated_side(node, scope):
            # A comparison with a repeat's question holds if it holds for any entry.
            inner = scope.among_members(over)
            return v.truth(scope.some_member(c.all_of(scope.is_member, condition(node, inner))))
        case "chain":
            result = value(node.parts[0], scope)
            for op, part in zip(node.text.split(), node.parts[1:], strict=True):
                result = _operation(op, result, value(part, scope), scope)
            return result
        case "call" if node.text != "current":
            return _call(node, scope)
        case "name" if scope.choice is not None:
            return scope.choice.get(node.text, v.always(""))
    return scope.value_of(name_in(node, scope))


def _repeated_side(node: Node, scope: Scope) -> str:
    if scope.question.repeats or scope.over or node.text not in ("=", "!=", *v.ORDERS):
        return ""
    named = [part.text for part in node.parts if part.op == "question"]
    repeated = [name for name in named if scope.is_repeated(name)]
    is_plain = all(part.op in ("question", "number", "string") for part in node.parts)
    return repeated[0] if len(repeated) == 1 and is_plain else ""


def name_in(node: Node, scope: Scope) -> str:
    """Return the question or repeat that a path leads to."""
    steps = node.parts if node.op in ("path", "rooted") else (node,)
    if steps[0].op == "call" and steps[0].text == "instance":
        raise Untranslatable("It looks up a value in another table.")
    if steps[0] == Node("call", (), "current"):
        steps, scope = (Node("own"), *steps[1:]), scope.outermost
    if all(step.op in ("own", "parent", "name", "question") for step in steps):
        if all(step.op == "own" for step in steps):
            return scope.own_name
        if steps[-1].op in ("name", "question"):
            return scope.plan.name_at(steps)
    raise Untranslatable("It has a path that does not lead to one question.")


def _operation(op: str, left: Value, right: Value, scope: Scope) -> Value:
    if op in ("=", "!="):
        if left.name and right.name:
            same = scope.same_codes(left, right)
        else:
            same = v.tested(equal, left, right)
        return v.truth(same if op == "=" else c.negated(same))
    left, right = numbers_of(left), numbers_of(right)
    if op in v.ORDERS:
        return v.truth(v.tested(lambda a, b: arithmetic.compared(op, a, b), left, right))
    result = arithmetic.combined("/" if op == "div" else op, left, right)
    if op not in ("div", "mod") or (by_zero := arithmetic.is_zero(right)) == c.FALSE:
        return result
    if right.is_tabulated and left.is_tabulated and op == "div":
        return v.mapped(_quotient, left, right)
    # The rule language agrees that any other number divided by 0 is infinite.
    undefined = c.all_of(by_zero, arithmetic.is_zero(left)) if op == "div" else by_zero
    return v.chosen(undefined, v.always(math.nan), result)


def _quotient(a: float | date, b: float | date) -> float:
    return arithmetic.computed(lambda x, y: x / y if y else x * math.inf, a, b)


def _call(node: Node, scope: Scope) -> Value:
    name, parts = node.text, node.parts
    if name == "if" and len(parts) == 3:
        if (test := condition(parts[0], scope)) in (c.TRUE, c.FALSE):
            return value(parts[1 if test == c.TRUE else 2], scope)
        return v.chosen(test, value(parts[1], scope), value(parts[2], scope))
    if name == "not" and len(parts) == 1:
        return v.truth(condition(node, scope))
    if name in ("today", "now") and not parts:
        return scope.today(has_time=name == "now")
    if (name, parts) in (("index", ()), ("position", (Node("parent"),))):
        return scope.position()
    if name in ("jr:choice-name", "choice-label") and len(parts) == 2:
        asked, given = parts if name == "choice-label" else parts[::-1]
        labels = scope.choice_labels(re.sub(r"[${}\s]|.*/", "", asked.text))
        return v.mapped(lambda code: xpath_functions.label_of(code, labels), value(given, scope))
    if name == "indexed-repeat" and len(parts) == 3:
        return _indexed(name_in(parts[0], scope), numbers_of(value(parts[2], scope)), scope)
    gathers = name in _OVER_MEMBERS and len(parts) == 1 + name.endswith("-if")
    if gathers and (found := _over_members(name.removesuffix("-if"), parts[0], parts[1:], scope)):
        return found
    return xpath_functions.called(name, len(parts))(*(value(part, scope) for part in parts))


def _over_members(function: str, path: Node, tests: Sequence[Node], scope: Scope) -> Value | None:
    """Translate `sum(${age})`, `count(${member}[age > 5])` and `sum(${member}[...]/age)`."""
    steps = path.parts if path.op in ("path", "rooted") else (path,)
    bare = tuple(step.parts[0] if step.op == "step" else step for step in steps)
    if any(step.op not in ("parent", "name", "question") for step in bare):
        return None
    if not scope.is_repeated(name := name_in(Node("path", bare), scope)):
        return None
    if scope.question.repeats and bare[0].op == "question" and name != scope.plan.repeat:
        raise Untranslatable(
            "Within the repeat, versions of XLSForm read its questions differently."
        )
    inner = scope.among_members(name)
    tests = [*tests, *(test for step in steps if step.op == "step" for test in step.parts[1:])]
    if any(test.op == "number" for test in tests):
        raise Untranslatable("It has a path that does not lead to one question.")
    if function == "count" and (question := scope.plan.find(name, scope.question)):
        tests += map(scope.plan.tree, question.conditions)  # A skipped question does not count.
    selected = c.all_of(scope.is_member, *(condition(test, inner) for test in tests))
    if function == "count":
        return scope.aggregate("count", selected)
    return scope.aggregate(function, selected, numbers_of(inner.value_of(name)))


def _indexed(name: str, index: Value, scope: Scope) -> Value:
    if scope.question.repeats and index == scope.position():
        scope.among_members(name)
        return scope.value_of(name)
    inner, (number, defined) = scope.among_members(name), v.collapsed(index)
    if scope.question.repeats and not index.is_tabulated:
        if not number.name:
            raise Untranslatable("It picks another member by a computed position.")
        number = replace(number, text=f"this.{in_rule(number.name)}", name="")
    at = v.tested(lambda own: arithmetic.compared("==", own, number), inner.position())
    found = inner.value_of(name)
    at = c.all_of(at, defined) if not scope.question.repeats else at

    def some(test: Condition) -> Condition:
        return scope.some_member(c.all_of(at, test))

    cases: list[tuple[Condition, v.Outcome]] = []
    for test, outcome in found.cases:
        if isinstance(outcome, Number):
            text = f"max({outcome.text} where {c.written(c.all_of(at, test), is_skip=True)})"
            outcome = replace(outcome, text=text, binding=2, name="")
        elif not isinstance(outcome, v.Constant):
            raise Untranslatable("It takes a text or a multiple choice from another member.")
        cases += [(c.all_of(defined, some(test)), outcome)] if outcome != "" else []
    answered = c.all_of(defined, some(c.negated(v.is_blank(found))))
    return v.of_cases([*cases, (c.negated(answered), "")])
