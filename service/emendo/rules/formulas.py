"""What a rule means, once its names are resolved and each `not` is pushed down to a comparison.

A test's `if_skipped` is its result when it does not apply, because of not-applicable cells.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, fields, is_dataclass, replace
from typing import Any, TypeAlias

from emendo.rules.arithmetic import Arithmetic


@dataclass(frozen=True)
class Constant:
    value: float


@dataclass(frozen=True)
class Day(Constant):
    """A date, as the number of its day."""


@dataclass(frozen=True)
class Cell:
    position: int
    member: int = 0  # 0 is the record being checked; k is the member of the k-th loop around it


@dataclass(frozen=True)
class Sum:
    added: tuple["Number", ...]
    subtracted: tuple["Number", ...] = ()


@dataclass(frozen=True)
class DateSum(Sum):
    """A sum with dates. It needs all its terms, since a skipped date does not count as 0."""


@dataclass(frozen=True)
class Years:
    """The completed years from one date to another."""

    start: "Number"
    end: "Number"


@dataclass(frozen=True)
class Product:
    factors: tuple["Number", ...]
    divisors: tuple["Number", ...] = ()


@dataclass(frozen=True)
class Function:
    name: str  # abs, min or max
    arguments: tuple["Number", ...]


@dataclass(frozen=True)
class Applied:
    """A function that is no polynomial. Where it has no value, it does not apply."""

    function: Arithmetic
    first: "Number"
    second: "Number"

    @property
    def keeps_whole(self) -> bool:
        """Whether it gives a whole number when its arguments are whole."""
        return self.function < Arithmetic.POWER


@dataclass(frozen=True)
class Choice:
    """A conditional value. Only the branch that is taken decides whether it applies."""

    condition: "Test"
    first: "Number"
    second: "Number"


@dataclass(frozen=True)
class ByDetail:
    """A number for each unseen code, by its detail: see `emendo.records.unseen`.

    With a `mask`, the table goes by how many of those bits the detail has.
    """

    table: tuple[float, ...]
    mask: int = 0


@dataclass(frozen=True)
class Lookup:
    """A number for each code of a category: first for an unseen code, then by level."""

    cell: Cell
    table: tuple[float | None, ...]  # None is unknown
    by_detail: ByDetail | None = None

    @property
    def numbers(self) -> tuple[float, ...]:
        """The different numbers that it can give."""
        known = {entry for entry in self.table if entry is not None}
        return self.by_detail.table if self.by_detail else tuple(sorted(known))

    def mapped(self, change: Callable[[float], float]) -> "Lookup":
        table = tuple(None if entry is None else change(entry) for entry in self.table)
        old = self.by_detail
        return Lookup(self.cell, table, old and ByDetail(tuple(map(change, old.table)), old.mask))


@dataclass(frozen=True)
class Loop:
    """A `sum`, `min` or `max` of numbers, or `all` or `any` of tests, over a household."""

    name: str
    member: int
    body: "Formula"
    selection: "Test"


@dataclass(frozen=True)
class Comparison:
    op: str  # >=, >, == or !=
    left: "Number"
    right: "Number"
    tolerance: float
    if_skipped: bool


@dataclass(frozen=True)
class Among:
    """Whether a category has one of some codes. Its table holds 1 for those, and 0 for others."""

    lookup: Lookup
    if_skipped: bool


@dataclass(frozen=True)
class Presence:
    name: str  # present or applicable
    cell: Cell
    negated: bool
    if_skipped: bool  # `applicable` is never skipped


@dataclass(frozen=True)
class Distinct:
    """Two roles are taken by different members."""

    first: int
    second: int


@dataclass(frozen=True)
class Junction:
    op: str  # and, or
    parts: tuple["Test", ...]


Number: TypeAlias = (
    Constant | Cell | Sum | Years | Product | Function | Applied | Choice | Lookup | Loop
)
Test: TypeAlias = Comparison | Among | Presence | Distinct | Junction | Loop
Formula: TypeAlias = Number | Test


def children(formula: Formula) -> tuple[Formula, ...]:
    match formula:
        case Sum(first, second) | Product(first, second):
            return (*first, *second)
        case Function(arguments=parts) | Junction(parts=parts):
            return parts
        case Years(start, end) | Applied(_, start, end):
            return (start, end)
        case Choice(condition, taken, other):
            return (condition, taken, other)
        case Lookup(cell=cell) | Presence(cell=cell):
            return (cell,)
        case Among(lookup=lookup):
            return (lookup,)
        case Loop(body=body, selection=selection):
            return (body, selection)
        case Comparison(left=left, right=right):
            return (left, right)
    return ()


def walk(formula: Formula) -> Iterator[Formula]:
    waiting = [formula]
    while waiting:
        yield (part := waiting.pop())
        waiting.extend(children(part))


def positions(formula: Formula) -> tuple[int, ...]:
    return tuple(sorted({part.position for part in walk(formula) if isinstance(part, Cell)}))


def is_on_group(formula: Formula) -> bool:
    return any(isinstance(part, Loop) for part in walk(formula))


def needed_cells(formula: Formula) -> list[tuple[Cell, ...]]:
    """Return sets of cells such that the formula does not apply if a whole set is skipped.

    The parts that a sum adds are one set, so a skipped part counts as 0 beside one that applies.
    So are the parts that it subtracts. Any other cell is a set of its own.
    """
    if isinstance(formula, Cell):
        return [(formula,)]
    if isinstance(formula, Loop | Choice):
        return []
    if not isinstance(formula, Sum) or isinstance(formula, DateSum):
        return [cells for child in children(formula) for cells in needed_cells(child)]
    needed: list[tuple[Cell, ...]] = []
    for terms in (formula.added, formula.subtracted):
        of_terms = [needed_cells(term) for term in terms if _can_count_as_zero(term)]
        needed += [c for term in terms if not _can_count_as_zero(term) for c in needed_cells(term)]
        parts = tuple(cell for sets in of_terms if len(sets) == 1 for cell in sets[0])
        needed += [parts] if parts else []
        needed += [cells for sets in of_terms if len(sets) > 1 for cells in sets]
    return needed


def _can_count_as_zero(term: Number) -> bool:
    """A skipped cell is read as 0, which rounding leaves as it is, and a logarithm does not."""
    return not any(isinstance(p, Applied) and p.function >= Arithmetic.MOD for p in walk(term))


def negation(test: Test) -> Test:
    """Return a test that holds wherever this one fails, also where it does not apply."""
    match test:
        case Junction(op, parts):
            return Junction("or" if op == "and" else "and", tuple(map(negation, parts)))
        case Among(lookup, if_skipped):
            return Among(lookup.mapped(lambda entry: 1.0 - entry), not if_skipped)
        case Presence(name, cell, negated, if_skipped):
            return Presence(name, cell, not negated, not if_skipped)
        case Comparison("==", left, right, tolerance) if tolerance:
            sides = (replace(test, op=">="), replace(test, op=">=", left=right, right=left))
            return negation(Junction("and", sides))
        case Comparison(op, left, right, tolerance, if_skipped):
            opposite = {"==": "!=", "!=": "==", ">=": ">", ">": ">="}[op]
            return Comparison(opposite, right, left, -tolerance, not if_skipped)
        case Loop(name, body=body):
            return replace(test, name="any" if name == "all" else "all", body=negation(body))  # type: ignore[arg-type]
    return test  # `Distinct`, which only selects members


def rewritten(part: Any, change: Callable[[Any], Any]) -> Any:
    """Copy a formula, with the parts for which `change` gives something replaced by that."""
    if isinstance(part, tuple):
        return tuple(rewritten(each, change) for each in part)
    if not is_dataclass(part) or isinstance(part, type):
        return part
    return change(part) or replace(
        part, **{each.name: rewritten(getattr(part, each.name), change) for each in fields(part)}
    )
