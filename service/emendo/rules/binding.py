"""Give a parsed rule its meaning: resolve names and roles, check types, push negations down."""

import math
import operator
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from emendo.records.types.date import FIRST_DAY, day_number
from emendo.records.types.multiple import Multiple
from emendo.records.variables import Variable
from emendo.rules import formulas as f
from emendo.rules import functions, texts
from emendo.rules.arithmetic import Arithmetic
from emendo.rules.dates import dates_in
from emendo.rules.syntax import COMPARISONS, MIRRORED, NO_CLOCK, Node, parse, split_name
from emendo.rules.tokens import Source
from emendo_client.errors import did_you_mean

MAX_LOOPS = 3
MAX_PARTS = 50_000

_OPPOSITE = {"==": "!=", "!=": "==", "<": ">=", "<=": ">", ">": "<=", ">=": "<"}
_ORDERS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
_TESTS = ("present", "missing", "applicable", "all", "any", "selected", "starts_with", "matches")
_ON_DATES = {"days": "two dates", "years": "two dates"}
_ON_DATES |= dict.fromkeys(("year", "month", "day"), "one date")
_NUMBERS = (
    *("abs", "min", "max", "sum", "count", "count_selected", "coalesce", "length", "number"),
    *functions.SIGNATURES,
    *_ON_DATES,
)
_DATE = 'Write a date in quotes, as "2020-12-31".'


class Reading(NamedTuple):
    """How a test is read. The default suits a selection of records."""

    negated: bool = False
    if_skipped: bool = False
    tolerance: float = 0.0


def bind(
    source: Source, variables: Sequence[Variable], reading: Reading, *, grouped: bool
) -> f.Test:
    places = {variable.name: position for position, variable in enumerate(variables)}
    return _Scope(source, variables, places, grouped, [0]).test(parse(source), reading)


@dataclass(frozen=True)
class _Scope:
    source: Source
    variables: Sequence[Variable]
    places: dict[str, int]
    grouped: bool
    parts: list[int]  # one counter for the whole rule
    roles: tuple[str, ...] = ("this",)

    def test(self, node: Node, reading: Reading) -> f.Test:
        self._count(node)
        if node.op == "not":
            return self.test(node.parts[0], reading._replace(negated=not reading.negated))
        if node.op in ("and", "or"):
            return _junction(node.op, [self.test(part, reading) for part in node.parts], reading)
        if node.op == "if":
            return self._conditional(node, reading)
        if node.op == "in":
            return self._membership(node, reading)
        if node.op in COMPARISONS:
            return self._comparison(node.op, node.parts[0], node.parts[1], reading)
        if node.op == "call" and self._function(node) in _TESTS:
            return self._called_test(node, reading)
        raise self.source.error(node.at, "A condition is needed here, such as a comparison.")

    def number(self, node: Node) -> f.Number:
        self._count(node)
        if node.op == "number":
            if not math.isfinite(float(node.text)):
                raise self.source.error(node.at, "This number is too large.")
            return f.Constant(float(node.text))
        if node.op == "name":
            if self._is_category(node):
                problem = f"{node.text} is a category, so it can only be compared with codes."
                raise self.source.error(node.at, problem)
            return self._cell(node)
        if node.op in ("+", "-"):
            return self._sum(node)
        if node.op == "*":
            return self._product(node)
        if node.op == "^":
            return self._applied(node)
        if node.op == "if" and len(node.parts) == 3:
            condition = self.test(node.parts[0], Reading())
            return self._choice(node, condition, *map(self.number, node.parts[1:]))
        if node.op == "if":
            raise self.source.error(node.at, 'A conditional value needs an "else".')
        if node.op == "call" and self._function(node) in _NUMBERS:
            return self._called_number(node)
        if node.op == "code" and (day := day_number(node.text)) is not None:
            return f.Day(day)
        if node.op == "code" and node.text[:1].isdigit() and sum(map(node.text.count, "-/.")) > 1:
            raise self.source.error(node.at, f'"{node.text}" is not a date. {_DATE}')
        if node.op == "code":
            problem = "A code in quotes can only be compared with a category. Write a number bare,"
            raise self.source.error(node.at, f"{problem} and a name with spaces in `backticks`.")
        raise self.source.error(node.at, "A number is needed here, but this is a condition.")

    def _conditional(self, node: Node, reading: Reading) -> f.Test:
        """Read `if c then a else b` as (not c or a) and (c or b), with no tolerance on c."""
        branches = []
        for branch, negated in zip(node.parts[1:], (True, False), strict=False):
            escape = Reading(negated != reading.negated, if_skipped=not reading.negated)
            either = [self.test(node.parts[0], escape), self.test(branch, reading)]
            branches.append(_junction("or", either, reading))
        return _junction("and", branches, reading)

    def _membership(self, node: Node, reading: Reading) -> f.Test:
        subject, *members = node.parts
        if self._is_category(subject):
            return self._among(subject, members, reading.negated, reading)
        equalities = [self._comparison("==", subject, member, reading) for member in members]
        return _junction("or", equalities, reading)

    def _comparison(self, op: str, left: Node, right: Node, reading: Reading) -> f.Test:
        if texts.is_on_length(comparison := Node(op, left.at, (left, right))):
            return self._length(*texts.length_test(self.source, comparison), reading)
        op = _OPPOSITE[op] if reading.negated else op
        if self._is_category(left) and self._is_category(right):
            sides: Sequence[f.Number] = self._common_codes(op, left, right)
            reading = reading._replace(tolerance=0.0)
        elif self._is_category(left):
            return self._with_code(op, left, right, reading)
        elif self._is_category(right):
            return self._with_code(MIRRORED[op], right, left, reading)
        else:
            sides = (self.number(left), self.number(right))
            self._require_alike(left, sides)
        if op in ("<", "<="):
            op, sides = MIRRORED[op], sides[::-1]
        tolerance = 0.0 if op == "!=" else reading.tolerance
        return f.Comparison(op, sides[0], sides[1], tolerance, reading.if_skipped)

    def _length(self, subject: Node, op: str, limit: int, reading: Reading) -> f.Test:
        kind = self._variable(subject).type
        if kind.whole_only and not kind.is_date:
            return self.test(texts.on_digits(subject, op, limit), reading._replace(tolerance=0.0))
        reading = reading._replace(negated=reading.negated != texts.is_opposite(op))
        return self._fitting(subject, texts.of_length(op, limit), reading)

    def _fitting(self, subject: Node, pattern: str, reading: Reading) -> f.Test:
        variable = self._variable(subject)
        if not variable.type.has_levels or variable.choices:
            problem = f"{variable.name} is of type {variable.kind}. Only a category has a text."
            raise self.source.error(subject.at, problem)
        fits = texts.fitting(variable, self._cell(subject), pattern)
        return f.Among(fits.mapped(lambda x: float(x != reading.negated)), reading.if_skipped)

    def _number_of(self, node: Node) -> f.Number:
        (subject, *others), is_code = node.parts, self._is_category(node.parts[0])
        if others or (is_code and not texts.has_figures(self._variable(subject))):
            problem = "number takes one category, whose levels are listed and have figures."
            raise self.source.error(node.at, problem)
        if not is_code:
            return self.number(subject)
        return f.Lookup(self._cell(subject), (None, *texts.figures(self._variable(subject))))

    def _applied(self, node: Node) -> f.Number:
        arguments = [self.number(part) for part in node.parts]
        self._require_no_date(node, arguments)
        return functions.applied(self.source, node, arguments)

    def _choice(self, node: Node, condition: f.Test, first: f.Number, second: f.Number) -> f.Choice:
        self._require_alike(node, (first, second))
        return f.Choice(condition, first, second)

    def _coalesce(self, node: Node) -> f.Number:
        *firsts, found = (self.number(part) for part in node.parts)
        if not firsts:
            raise self.source.error(node.at, "coalesce takes two numbers or more.")
        for first in reversed(firsts):
            condition = functions.has_value(first)
            for _ in f.walk(condition):
                self._count(node)
            found = self._choice(node, condition, first, found)
        return found

    def _require_alike(self, node: Node, numbers: Sequence[f.Number]) -> None:
        if len({dates_in(number, self.variables) for number in numbers}) > 1:
            raise self.source.error(node.at, f"This compares a date with a number. {_DATE}")

    def _require_no_date(self, node: Node, numbers: Sequence[f.Formula]) -> None:
        if any(dates_in(number, self.variables) for number in numbers):
            problem = "This needs a number, not a date. Use days(from, to) or years(from, to)."
            raise self.source.error(node.at, problem)

    def _with_code(self, op: str, subject: Node, code: Node, reading: Reading) -> f.Test:
        if op not in _ORDERS:
            return self._among(subject, [code], op == "!=", reading)
        variable = self._ordinal(subject)
        (limit,) = self._levels(variable, [code])
        table = [float(_ORDERS[op](level, limit)) for level in range(len(variable.levels))]
        return f.Among(f.Lookup(self._cell(subject), (None, *table)), reading.if_skipped)

    def _among(self, subject: Node, codes: list[Node], outside: bool, reading: Reading) -> f.Test:
        variable = self._variable(subject)
        table = [float(outside)] * (len(variable.levels) + 1)
        for level in self._levels(variable, codes):
            table[level + 1] = float(not outside)
        return f.Among(f.Lookup(self._cell(subject), tuple(table)), reading.if_skipped)

    def _levels(self, variable: Variable, codes: list[Node]) -> list[int]:
        levels = {code: level for level, code in enumerate(variable.levels)}
        for code in codes:
            if code.op not in ("code", "number"):
                problem = f"{variable.name} is a category. Compare it with a code in quotes."
                raise self.source.error(code.at, problem)
            if variable.choices and (level := variable.type.read(code.text)[0]) >= 0:
                levels[code.text] = int(level)  # in any order, and with any separator
            if code.text not in levels:
                problem = f'"{code.text}" is not a level of {variable.name}.'
                raise self.source.error(code.at, problem + did_you_mean(code.text, levels))
        return [levels[code.text] for code in codes]

    def _common_codes(self, op: str, *sides: Node) -> list[f.Lookup]:
        """Number the codes of two categories alike, so that they compare by code."""
        first, second = (self._variable(side).levels for side in sides)
        codes = list(dict.fromkeys((*first, *second)))
        if op in _ORDERS:
            if any(_as_number(code) is None for code in codes) and first != second:
                problem = "Ordinals can be ordered only if they have the same levels."
                raise self.source.error(sides[0].at, problem)
            first, second = (self._ordinal(side).levels for side in sides)
            if first != second:
                codes.sort(key=float)
                if any(sorted(levels, key=float) != list(levels) for levels in (first, second)):
                    raise self.source.error(sides[0].at, "These levels are in different orders.")
        ranks = {code: float(rank) for rank, code in enumerate(codes)}
        return [
            f.Lookup(self._cell(side), (None, *(ranks[code] for code in levels)))
            for side, levels in zip(sides, (first, second), strict=True)
        ]

    def _sum(self, node: Node) -> f.Sum:
        terms: tuple[list[f.Number], list[f.Number]] = ([], [])
        waiting = [(node, False)]
        while waiting:
            part, minus = waiting.pop()
            if part.op in ("+", "-"):
                waiting += [(inner, minus != (part.op == "-")) for inner in reversed(part.parts)]
            else:
                terms[minus].append(self.number(part))
        if not any(dates_in(term, self.variables) for side in terms for term in side):
            return f.Sum(tuple(terms[0]), tuple(terms[1]))
        total = f.DateSum(tuple(terms[0]), tuple(terms[1]))
        if dates_in(total, self.variables) not in (0, 1):
            problem = "Dates cannot be added up. Add days to a date, or subtract two dates."
            raise self.source.error(node.at, problem)
        return total

    def _product(self, node: Node) -> f.Product:
        factors = tuple(self.number(part) for part in node.parts if part.op != "/")
        divisors = tuple(self.number(part.parts[0]) for part in node.parts if part.op == "/")
        self._require_no_date(node, (*factors, *divisors))
        if f.Constant(0.0) in divisors:
            raise self.source.error(node.at, "This divides by zero.")
        return f.Product(factors, divisors)

    def _called_test(self, node: Node, reading: Reading) -> f.Test:
        if node.text in ("all", "any"):
            every = (node.text == "all") != reading.negated
            return self._loop("all" if every else "any", node, reading._replace(if_skipped=every))
        if node.text == "matches":
            return self._fitting(*texts.pattern_test(self.source, node), reading)
        if node.text in ("selected", "starts_with"):
            lookup = self._selected(node) if node.text == "selected" else self._starts_with(node)
            holds = lookup.mapped(lambda count: float((count > 0) != reading.negated))
            return f.Among(holds, reading.if_skipped)
        if len(node.parts) != 1 or node.parts[0].op != "name":
            raise self.source.error(node.at, f"{node.text} takes the name of one variable.")
        name = "applicable" if node.text == "applicable" else "present"
        negated = reading.negated != (node.text == "missing")
        return f.Presence(name, self._cell(node.parts[0]), negated, reading.if_skipped)

    def _selected(self, node: Node) -> f.Lookup:
        """Count how many of the listed choices are selected. With none listed, count all."""
        subject, *listed = node.parts
        kind = self._variable(subject).type if subject.op == "name" else None
        if not isinstance(kind, Multiple) or (node.text == "selected" and not listed):
            example = f'{node.text}(sources, "well")'
            problem = f"{node.text} takes a variable of type multiple, and choices: {example}."
            raise self.source.error(node.at, problem)
        for choice in listed:
            if choice.op not in ("code", "number") or choice.text not in kind.bits:
                problem = f"This is not a choice of {subject.text}, in quotes."
                raise self.source.error(choice.at, problem + did_you_mean(choice.text, kind.bits))
        mask = sum({kind.bits[choice.text] for choice in listed} or kind.bits.values())
        counts = (float((bits & mask).bit_count()) for bits in kind.selections)
        by_detail = f.ByDetail(tuple(map(float, range(mask.bit_count() + 1))), mask)
        return f.Lookup(self._cell(subject), (None, *counts), by_detail)

    def _starts_with(self, node: Node) -> f.Lookup:
        subject, *listed = node.parts
        quoted = listed and all(prefix.op == "code" and prefix.text for prefix in listed)
        if not quoted or not self._is_category(subject) or self._variable(subject).choices:
            example = 'starts_with(industry, "47")'
            problem = f"starts_with takes a category, and prefixes in quotes: {example}."
            raise self.source.error(node.at, problem)
        variable, prefixes = self._variable(subject), tuple(prefix.text for prefix in listed)
        by_level, by_prefix = (
            tuple(float(code.startswith(prefixes)) for code in codes)
            for codes in (variable.levels, ("", *variable.prefixes))
        )
        by_detail = None if variable.closed else f.ByDetail(by_prefix)
        return f.Lookup(self._cell(subject), (None, *by_level), by_detail)

    def _of_dates(self, node: Node) -> f.Number:
        days = [self.number(part) for part in node.parts if part.op != "for"]
        wanted = [1, 1] if node.text.endswith("s") else [1]
        if [dates_in(day, self.variables) for day in days] != wanted or len(node.parts) > len(days):
            raise self.source.error(node.at, f"{node.text} takes {_ON_DATES[node.text]}. {_DATE}")
        if node.text in ("month", "day"):
            return f.Applied(Arithmetic[node.text.upper()], days[0], f.Constant(0.0))
        if node.text == "year":
            return f.Sum((f.Years(f.Day(FIRST_DAY), days[0]), f.Constant(1.0)))
        return f.Years(*days) if node.text == "years" else f.DateSum((days[1],), (days[0],))

    def _called_number(self, node: Node) -> f.Number:
        if node.text in _ON_DATES:
            return self._of_dates(node)
        if node.text in functions.SIGNATURES:
            return self._applied(node)
        if node.text == "number":
            return self._number_of(node)
        if node.text == "coalesce":
            return self._coalesce(node)
        if node.text == "length":
            raise texts.misused_length(self.source, node)
        if node.text == "count_selected":
            return self._selected(node)
        if node.text == "count":
            return self._loop("sum", node, Reading())
        if node.text == "abs":
            if len(node.parts) != 1:
                raise self.source.error(node.at, "abs takes one number.")
        elif node.text == "sum" or len(node.parts) == 1 or node.parts[-1].op == "for":
            return self._loop(node.text, node, None)
        arguments = tuple(self.number(part) for part in node.parts)
        (self._require_no_date if node.text == "abs" else self._require_alike)(node, arguments)
        return f.Function(node.text, arguments)

    def _loop(self, name: str, node: Node, reading: Reading | None) -> f.Loop:
        """Bind one loop for each role. The body is a test if it has a `reading`, else a number."""
        body, *roles = node.parts
        if any(role.op != "for" for role in roles):
            problem = f"{node.text} runs over a household and takes one expression."
            raise self.source.error(node.at, f"{problem} Within a record, use +, and, or.")
        if not self.grouped:
            problem = f"{node.text}(...) runs over a household, so the spec needs a group."
            raise self.source.error(node.at, problem)
        scope, selections = self, []
        for role in roles or [Node("for", node.at)]:
            scope = scope._with_role(role)
            member = len(scope.roles) - 1
            tests: list[f.Test] = [f.Distinct(k, member) for k in range(len(self.roles), member)]
            tests += [scope.test(part, Reading()) for part in role.parts]
            selections.append((member, f.Junction("and", tuple(tests))))
        inner = scope.number(body) if reading is None else scope.test(body, reading)
        if name == "sum":
            self._require_no_date(node, [inner])
        for member, selection in reversed(selections):
            inner = loop = f.Loop(name, member, inner, selection)
        return loop

    def _with_role(self, role: Node) -> "_Scope":
        if len(self.roles) > MAX_LOOPS:
            raise self.source.error(
                role.at, f"A rule may relate at most {MAX_LOOPS} roles at once."
            )
        if role.text and (role.text in self.roles or not role.text.isidentifier()):
            raise self.source.error(role.at, "Give this role a plain name of its own.")
        return replace(self, roles=(*self.roles, role.text))

    def _function(self, node: Node) -> str:
        known = (*_NUMBERS, *_TESTS)
        if node.text not in known:
            hint = did_you_mean(node.text, known) or f" The functions are {', '.join(known)}."
            raise self.source.error(node.at, f'"{node.text}" is not a function.{hint}')
        return node.text

    def _cell(self, node: Node) -> f.Cell:
        role, name = split_name(node.text, self.places)
        if name not in self.places:
            meant = name if role in self.roles else node.text.strip("`")
            hint = did_you_mean(meant, self.places) or " Declare it, or put a code in quotes."
            hint = f" {NO_CLOCK}" if meant in ("today", "now") else hint
            raise self.source.error(node.at, f'"{meant}" is not a variable.{hint}')
        if code := self.variables[self.places[name]].wider_than:
            problem = f'Only steps can name a wider class. Write starts_with({code}, "...").'
            raise self.source.error(node.at, problem)
        if role and role not in self.roles:
            hint = did_you_mean(role, self.roles) or f' Name it with "for {role} where ...".'
            raise self.source.error(node.at, f'"{role}" is not a role.{hint}')
        return f.Cell(self.places[name], self.roles.index(role) if role else len(self.roles) - 1)

    def _variable(self, node: Node) -> Variable:
        return self.variables[self._cell(node).position]

    def _is_category(self, node: Node) -> bool:
        return node.op == "name" and self._variable(node).type.has_levels

    def _ordinal(self, node: Node) -> Variable:
        variable = self._variable(node)
        if not variable.type.is_ordered:
            problem = f"{variable.name} has no order. Make it an ordinal, or use in [...]."
            raise self.source.error(node.at, problem)
        return variable

    def _count(self, node: Node) -> None:
        # An `else`, a chain and a list each read a part of the text more than once.
        self.parts[0] += 1
        if self.parts[0] > MAX_PARTS:
            raise self.source.error(node.at, "This rule is too intricate. Split it into several.")


def _junction(op: str, parts: list[f.Test], reading: Reading) -> f.Test:
    if len(parts) == 1:
        return parts[0]
    return f.Junction("and" if (op == "and") != reading.negated else "or", tuple(parts))


def _as_number(code: str) -> float | None:
    try:
        return float(code)
    except ValueError:
        return None
