"""Give a parsed rule its meaning: resolve names and roles, check types, push negations down."""

import math
from collections.abc import Sequence

from emendo.records.types.date import FIRST_DAY, day_number
from emendo.records.variables import Variable
from emendo.rules import codes, functions, texts
from emendo.rules import formulas as f
from emendo.rules.arithmetic import Arithmetic
from emendo.rules.dates import dates_in
from emendo.rules.scope import DATE_ADVICE, Reading, Scope
from emendo.rules.syntax import COMPARISONS, MIRRORED, Node, parse
from emendo.rules.tokens import Source
from emendo_client.errors import did_you_mean

__all__ = ["Binder", "Reading", "bind", "places_of"]

_OPPOSITE = {"==": "!=", "!=": "==", "<": ">=", "<=": ">", ">": "<=", ">=": "<"}
_TESTS = ("present", "missing", "applicable", "all", "any", "selected", "starts_with", "matches")
_ON_DATES = {"days": "two dates", "years": "two dates"}
_ON_DATES |= dict.fromkeys(("year", "month", "day"), "one date")
_NUMBERS = (
    *("abs", "min", "max", "sum", "count", "count_selected", "coalesce", "length", "number"),
    *functions.SIGNATURES,
    *_ON_DATES,
)


def places_of(variables: Sequence[Variable]) -> dict[str, int]:
    return {variable.name: position for position, variable in enumerate(variables)}


def bind(
    source: Source,
    variables: Sequence[Variable],
    reading: Reading,
    *,
    grouped: bool,
    places: dict[str, int] | None = None,
) -> f.Test:
    """A caller with many rules passes `places_of` the variables, to index them only once."""
    places = places or places_of(variables)
    return Binder(source, variables, places, grouped, [0]).test(parse(source), reading)


class Binder(Scope):
    def test(self, node: Node, reading: Reading) -> f.Test:
        self.count(node)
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
        self.count(node)
        if node.op == "number":
            if not math.isfinite(float(node.text)):
                raise self.source.error(node.at, "This number is too large.")
            return f.Constant(float(node.text))
        if node.op == "name":
            if self.is_category(node):
                problem = f"{node.text} is a category, so it can only be compared with codes."
                raise self.source.error(node.at, problem)
            return self.cell(node)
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
            raise self.source.error(node.at, f'"{node.text}" is not a date. {DATE_ADVICE}')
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
        if self.is_category(subject):
            return codes.among(self, subject, members, reading.negated, reading)
        equalities = [self._comparison("==", subject, member, reading) for member in members]
        return _junction("or", equalities, reading)

    def _comparison(self, op: str, left: Node, right: Node, reading: Reading) -> f.Test:
        if texts.is_on_length(comparison := Node(op, left.at, (left, right))):
            return self._length(*texts.length_test(self.source, comparison), reading)
        op = _OPPOSITE[op] if reading.negated else op
        if self.is_category(left) and self.is_category(right):
            sides: Sequence[f.Number] = codes.common_codes(self, op, left, right)
            reading = reading._replace(tolerance=0.0)
        elif self.is_category(left):
            return codes.with_code(self, op, left, right, reading)
        elif self.is_category(right):
            return codes.with_code(self, MIRRORED[op], right, left, reading)
        else:
            sides = (self.number(left), self.number(right))
            self.require_alike(left, sides)
        if op in ("<", "<="):
            op, sides = MIRRORED[op], sides[::-1]
        tolerance = 0.0 if op == "!=" else reading.tolerance
        return f.Comparison(op, sides[0], sides[1], tolerance, reading.if_skipped)

    def _length(self, subject: Node, op: str, limit: int, reading: Reading) -> f.Test:
        kind = self.variable(subject).type
        if kind.whole_only and not kind.is_date:
            return self.test(texts.on_digits(subject, op, limit), reading._replace(tolerance=0.0))
        reading = reading._replace(negated=reading.negated != texts.is_opposite(op))
        return codes.fitting(self, subject, texts.of_length(op, limit), reading)

    def _number_of(self, node: Node) -> f.Number:
        (subject, *others), is_code = node.parts, self.is_category(node.parts[0])
        if others or (is_code and not texts.has_figures(self.variable(subject))):
            problem = "number takes one category, whose levels are listed and have figures."
            raise self.source.error(node.at, problem)
        if not is_code:
            return self.number(subject)
        return f.Lookup(self.cell(subject), (None, *texts.figures(self.variable(subject))))

    def _applied(self, node: Node) -> f.Number:
        arguments = [self.number(part) for part in node.parts]
        self.require_no_date(node, arguments)
        return functions.applied(self.source, node, arguments)

    def _choice(self, node: Node, condition: f.Test, first: f.Number, second: f.Number) -> f.Choice:
        self.require_alike(node, (first, second))
        return f.Choice(condition, first, second)

    def _coalesce(self, node: Node) -> f.Number:
        *firsts, found = (self.number(part) for part in node.parts)
        if not firsts:
            raise self.source.error(node.at, "coalesce takes two numbers or more.")
        for first in reversed(firsts):
            condition = functions.has_value(first)
            for _ in f.walk(condition):
                self.count(node)
            found = self._choice(node, condition, first, found)
        return found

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
        self.require_no_date(node, (*factors, *divisors))
        if f.Constant(0.0) in divisors:
            raise self.source.error(node.at, "This divides by zero.")
        return f.Product(factors, divisors)

    def _called_test(self, node: Node, reading: Reading) -> f.Test:
        if node.text in ("all", "any"):
            every = (node.text == "all") != reading.negated
            return self._loop("all" if every else "any", node, reading._replace(if_skipped=every))
        if node.text == "matches":
            return codes.fitting(self, *texts.pattern_test(self.source, node), reading)
        if node.text in ("selected", "starts_with"):
            lookup = (
                codes.selected(self, node)
                if node.text == "selected"
                else codes.starts_with(self, node)
            )
            holds = lookup.mapped(lambda count: float((count > 0) != reading.negated))
            return f.Among(holds, reading.if_skipped)
        if len(node.parts) != 1 or node.parts[0].op != "name":
            raise self.source.error(node.at, f"{node.text} takes the name of one variable.")
        name = "applicable" if node.text == "applicable" else "present"
        negated = reading.negated != (node.text == "missing")
        return f.Presence(name, self.cell(node.parts[0]), negated, reading.if_skipped)

    def _of_dates(self, node: Node) -> f.Number:
        days = [self.number(part) for part in node.parts if part.op != "for"]
        wanted = [1, 1] if node.text.endswith("s") else [1]
        if [dates_in(day, self.variables) for day in days] != wanted or len(node.parts) > len(days):
            raise self.source.error(
                node.at, f"{node.text} takes {_ON_DATES[node.text]}. {DATE_ADVICE}"
            )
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
            return codes.selected(self, node)
        if node.text == "count":
            return self._loop("sum", node, Reading())
        if node.text == "abs":
            if len(node.parts) != 1:
                raise self.source.error(node.at, "abs takes one number.")
        elif node.text == "sum" or len(node.parts) == 1 or node.parts[-1].op == "for":
            return self._loop(node.text, node, None)
        arguments = tuple(self.number(part) for part in node.parts)
        (self.require_no_date if node.text == "abs" else self.require_alike)(node, arguments)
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
            scope = scope.with_role(role)
            member = len(scope.roles) - 1
            tests: list[f.Test] = [f.Distinct(k, member) for k in range(len(self.roles), member)]
            tests += [scope.test(part, Reading()) for part in role.parts]
            selections.append((member, f.Junction("and", tuple(tests))))
        inner = scope.number(body) if reading is None else scope.test(body, reading)
        if name == "sum":
            self.require_no_date(node, [inner])
        for member, selection in reversed(selections):
            inner = loop = f.Loop(name, member, inner, selection)
        return loop

    def _function(self, node: Node) -> str:
        known = (*_NUMBERS, *_TESTS)
        if node.text not in known:
            hint = did_you_mean(node.text, known) or f" The functions are {', '.join(known)}."
            raise self.source.error(node.at, f'"{node.text}" is not a function.{hint}')
        return node.text


def _junction(op: str, parts: list[f.Test], reading: Reading) -> f.Test:
    if len(parts) == 1:
        return parts[0]
    return f.Junction("and" if (op == "and") != reading.negated else "or", tuple(parts))
