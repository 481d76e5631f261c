"""The text of a code: `matches` and `length`, which both come down to a pattern, and `number`."""

import math
from collections.abc import Container, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace

from emendo.records import patterns
from emendo.records.numbers import parse_number
from emendo.records.variables import Variable
from emendo.rules import formulas as f
from emendo.rules.syntax import COMPARISONS, MIRRORED, Node, parse, split_name
from emendo.rules.tokens import Source

MAX_TEXT_LENGTH = 10_000
_MOST_REPEATS = 1_000  # that RE2 takes
_MOST_DIGITS = 308
_NEED_NO_LEVELS = ("matches", "length", "present", "missing", "applicable")
_LENGTH = "length takes one variable, and is compared with a whole number: length(postcode) == 6."


def with_patterns(
    variables: Sequence[Variable], conditions: Iterable[tuple[str, str]]
) -> list[Variable]:
    """Give each open list of codes the patterns that the conditions, after their paths, test."""
    found = {variable.name: variable for variable in variables}
    for path, text in conditions:
        for name, pattern in _patterns_in(text, found, path):
            if (variable := found[name]).closed or pattern in variable.patterns:
                continue
            if len(variable.patterns) == patterns.MOST_PATTERNS:
                problem = f"At most {patterns.MOST_PATTERNS} patterns and lengths may test {name}."
                raise Source(text, path).error(0, f"{problem} Join some with |.")
            found[name] = replace(variable, patterns=(*variable.patterns, pattern))
    return list(found.values())


def uses_of_codes(conditions: Iterable[tuple[str, str]], names: Container[str]) -> dict[str, bool]:
    """For each variable that the conditions name, tell whether they need its codes as levels."""
    needs: dict[str, bool] = {}
    for path, text in conditions:
        for node in parse(Source(text, path)).walk():
            needed = node.op != "call" or node.text not in _NEED_NO_LEVELS
            for name in (split_name(x.text, names)[1] for x in node.parts if x.op == "name"):
                needs[name] = needs.get(name, False) or needed
    return needs


def _patterns_in(
    text: str, variables: Mapping[str, Variable], path: str
) -> Iterator[tuple[str, str]]:
    """Yield each category whose text a rule tests, and the pattern."""
    source = Source(text, path)
    for node in parse(source).walk():
        tests = [node]
        if node.op == "in":
            tests = [Node("==", node.at, (node.parts[0], each)) for each in node.parts[1:]]
        for test in tests:
            if is_on_length(test):
                subject, op, limit = length_test(source, test)
                pattern = of_length(op, limit)
            elif test.op == "call" and test.text == "matches":
                subject, pattern = pattern_test(source, test)
            else:
                continue
            name = split_name(subject.text, variables)[1]
            if name in variables and variables[name].type.has_levels:
                yield name, pattern


def pattern_test(source: Source, call: Node) -> tuple[Node, str]:
    """Return the variable and the pattern of a call of `matches`."""
    if [part.op for part in call.parts] != ["name", "code"]:
        example = 'matches(postcode, "^[0-9]{4}$")'
        raise source.error(call.at, f"matches takes a category and a pattern in quotes: {example}.")
    subject, pattern = call.parts
    try:
        patterns.matcher(pattern.text)
    except ValueError as error:
        problem = f"This pattern cannot be used: {str(error)[:100]}. Patterns have RE2's syntax,"
        raise source.error(pattern.at, f"{problem} with no lookaround or backreference.") from None
    return subject, pattern.text


def is_on_length(node: Node) -> bool:
    return node.op in COMPARISONS and any(map(_is_length, node.parts))


def _is_length(node: Node) -> bool:
    return node.op == "call" and node.text == "length"


def length_test(source: Source, comparison: Node) -> tuple[Node, str, int]:
    """Return the variable, the operator and the limit of `length(variable) operator limit`."""
    op, (call, limit) = comparison.op, comparison.parts
    if not _is_length(call):
        op, call, limit = MIRRORED[op], limit, call
    if [part.op for part in call.parts] != ["name"] or limit.op != "number":
        raise misused_length(source, call)
    if not (float(limit.text).is_integer() and 0 <= float(limit.text) <= MAX_TEXT_LENGTH):
        raise source.error(limit.at, f"A length is a whole number from 0 to {MAX_TEXT_LENGTH:,}.")
    return call.parts[0], op, int(float(limit.text))


def misused_length(source: Source, call: Node) -> Exception:
    return source.error(call.at, _LENGTH)


def of_length(op: str, limit: int) -> str:
    """Return the pattern for a comparison of a length. `is_opposite` says how to read it."""
    thousands, rest = divmod(limit + (op in (">", "<=")), _MOST_REPEATS)
    characters = f".{{{_MOST_REPEATS}}}" * thousands + f".{{{rest}}}"
    return f"(?s)^{characters}$" if op in ("==", "!=") else f"(?s)^{characters}"


def is_opposite(op: str) -> bool:
    """Whether the comparison holds for the codes that do not fit its pattern."""
    return op in ("<", "<=", "!=")


def fitting(variable: Variable, cell: f.Cell, pattern: str) -> f.Lookup:
    """Return 1 for the codes that fit a pattern, and 0 for the others."""
    by_level = map(float, map(patterns.matcher(pattern), variable.levels))
    by_detail = None
    if pattern in variable.patterns:
        by_detail = f.ByDetail((0.0, 1.0), patterns.bit_of(variable.patterns.index(pattern)))
    return f.Lookup(cell, (None, *by_level), by_detail)


def figures(variable: Variable) -> list[float | None]:
    """Return the number that each level spells, if any."""
    found = map(parse_number, variable.levels)
    return [x if x is not None and math.isfinite(x) else None for x in found]


def has_figures(variable: Variable) -> bool:
    listed = variable.closed and not variable.choices
    return listed and any(figure is not None for figure in figures(variable))


def on_digits(subject: Node, op: str, limit: int) -> Node:
    """Write a comparison of an integer's length, with its minus sign, as one of its value."""

    def at_least(length: int) -> Node:
        length = min(length, _MOST_DIGITS)
        above, below = (f"1e{length - 1}", f"-1e{length - 2}") if length > 1 else ("0", "0")
        sides = [
            Node(sign, subject.at, (subject, Node("number", subject.at, text=bound)))
            for sign, bound in ((">=", above), ("<=", below))
        ]
        return Node("or", subject.at, tuple(sides))

    test = at_least(limit + (op in (">", "<=")))
    if op in ("==", "!="):
        test = Node("and", subject.at, (test, Node("not", subject.at, (at_least(limit + 1),))))
    return Node("not", subject.at, (test,)) if is_opposite(op) else test
