"""What a rule means, once its names are resolved and each `not` is pushed down to a comparison.

A test's `if_skipped` is its result when it does not apply, because of not-applicable cells.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, fields, is_dataclass, replace
from typing import Any, TypeAlias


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


Number: TypeAlias = Constant | Cell | Sum | Years | Product | Function | Lookup | Loop
Test: TypeAlias = Comparison | Among | Presence | Distinct | Junction | Loop
Formula: TypeAlias = Number | Test


def children(formula: Formula) -> tuple[Formula, ...]:
    match formula:
        case Sum(first, second) | Product(first, second):
            return (*first, *second)
        case Function(arguments=parts) | Junction(parts=parts):
            return parts
        case Years(start, end):
            return (start, end)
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
    if isinstance(formula, Loop):
        return []
    if not isinstance(formula, Sum) or isinstance(formula, DateSum):
        return [cells for child in children(formula) for cells in needed_cells(child)]
    needed: list[tuple[Cell, ...]] = []
    for terms in (formula.added, formula.subtracted):
        of_terms = [needed_cells(term) for term in terms]
        parts = tuple(cell for sets in of_terms if len(sets) == 1 for cell in sets[0])
        needed += [parts] if parts else []
        needed += [cells for sets in of_terms if len(sets) > 1 for cells in sets]
    return needed


def rewritten(part: Any, change: Callable[[Any], Any]) -> Any:
    """Copy a formula, with the parts for which `change` gives something replaced by that."""
    if isinstance(part, tuple):
        return tuple(rewritten(each, change) for each in part)
    if not is_dataclass(part) or isinstance(part, type):
        return part
    return change(part) or replace(
        part, **{each.name: rewritten(getattr(part, each.name), change) for each in fields(part)}
    )
