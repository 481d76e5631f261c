"""Give the tests on a category their meaning, as tables by code."""

import operator

from emendo.records.types.multiple import Multiple
from emendo.records.variables import Variable
from emendo.rules import formulas as f
from emendo.rules import texts
from emendo.rules.scope import Reading, Scope
from emendo.rules.syntax import Node
from emendo_client.errors import did_you_mean

_ORDERS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}


def with_code(scope: Scope, op: str, subject: Node, code: Node, reading: Reading) -> f.Test:
    if op not in _ORDERS:
        return among(scope, subject, [code], op == "!=", reading)
    variable = scope.ordinal(subject)
    (limit,) = _levels(scope, variable, [code])
    table = [float(_ORDERS[op](level, limit)) for level in range(len(variable.levels))]
    return f.Among(f.Lookup(scope.cell(subject), (None, *table)), reading.if_skipped)


def among(
    scope: Scope, subject: Node, codes: list[Node], outside: bool, reading: Reading
) -> f.Test:
    variable = scope.variable(subject)
    table = [float(outside)] * (len(variable.levels) + 1)
    for level in _levels(scope, variable, codes):
        table[level + 1] = float(not outside)
    return f.Among(f.Lookup(scope.cell(subject), tuple(table)), reading.if_skipped)


def _levels(scope: Scope, variable: Variable, codes: list[Node]) -> list[int]:
    levels = {code: level for level, code in enumerate(variable.levels)}
    for code in codes:
        if code.op not in ("code", "number"):
            problem = f"{variable.name} is a category. Compare it with a code in quotes."
            raise scope.source.error(code.at, problem)
        if variable.choices and (level := variable.type.read(code.text)[0]) >= 0:
            levels[code.text] = int(level)  # in any order, and with any separator
        if code.text not in levels:
            problem = f'"{code.text}" is not a level of {variable.name}.'
            raise scope.source.error(code.at, problem + did_you_mean(code.text, levels))
    return [levels[code.text] for code in codes]


def common_codes(scope: Scope, op: str, *sides: Node) -> list[f.Lookup]:
    """Number the codes of two categories alike, so that they compare by code."""
    first, second = (scope.variable(side).levels for side in sides)
    codes = list(dict.fromkeys((*first, *second)))
    if op in _ORDERS:
        if any(_as_number(code) is None for code in codes) and first != second:
            problem = "Ordinals can be ordered only if they have the same levels."
            raise scope.source.error(sides[0].at, problem)
        first, second = (scope.ordinal(side).levels for side in sides)
        if first != second:
            codes.sort(key=float)
            if any(sorted(levels, key=float) != list(levels) for levels in (first, second)):
                raise scope.source.error(sides[0].at, "These levels are in different orders.")
    ranks = {code: float(rank) for rank, code in enumerate(codes)}
    return [
        f.Lookup(scope.cell(side), (None, *(ranks[code] for code in levels)))
        for side, levels in zip(sides, (first, second), strict=True)
    ]


def selected(scope: Scope, node: Node) -> f.Lookup:
    """Count how many of the listed choices are selected. With none listed, count all."""
    subject, *listed = node.parts
    kind = scope.variable(subject).type if subject.op == "name" else None
    if not isinstance(kind, Multiple) or (node.text == "selected" and not listed):
        example = f'{node.text}(sources, "well")'
        problem = f"{node.text} takes a variable of type multiple, and choices: {example}."
        raise scope.source.error(node.at, problem)
    for choice in listed:
        if choice.op not in ("code", "number") or choice.text not in kind.bits:
            problem = f"This is not a choice of {subject.text}, in quotes."
            raise scope.source.error(choice.at, problem + did_you_mean(choice.text, kind.bits))
    mask = sum({kind.bits[choice.text] for choice in listed} or kind.bits.values())
    counts = (float((bits & mask).bit_count()) for bits in kind.selections)
    by_detail = f.ByDetail(tuple(map(float, range(mask.bit_count() + 1))), mask)
    return f.Lookup(scope.cell(subject), (None, *counts), by_detail)


def starts_with(scope: Scope, node: Node) -> f.Lookup:
    subject, *listed = node.parts
    quoted = listed and all(prefix.op == "code" and prefix.text for prefix in listed)
    if not quoted or not scope.is_category(subject) or scope.variable(subject).choices:
        example = 'starts_with(industry, "47")'
        problem = f"starts_with takes a category, and prefixes in quotes: {example}."
        raise scope.source.error(node.at, problem)
    variable, prefixes = scope.variable(subject), tuple(prefix.text for prefix in listed)
    by_level, by_prefix = (
        tuple(float(code.startswith(prefixes)) for code in codes)
        for codes in (variable.levels, ("", *variable.prefixes))
    )
    by_detail = None if variable.closed else f.ByDetail(by_prefix)
    return f.Lookup(scope.cell(subject), (None, *by_level), by_detail)


def fitting(scope: Scope, subject: Node, pattern: str, reading: Reading) -> f.Test:
    variable = scope.variable(subject)
    if not variable.type.has_levels or variable.choices:
        problem = f"{variable.name} is of type {variable.kind}. Only a category has a text."
        raise scope.source.error(subject.at, problem)
    fits = texts.fitting(variable, scope.cell(subject), pattern)
    return f.Among(fits.mapped(lambda x: float(x != reading.negated)), reading.if_skipped)


def _as_number(code: str) -> float | None:
    try:
        return float(code)
    except ValueError:
        return None
