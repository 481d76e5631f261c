"""What a rule means, once its names are resolved and each `not` is pushed down to a comparison.

A test's `if_skipped` is its result when it does not apply, because of not-applicable cells.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TypeAlias


@dataclass(frozen=True)
class Constant:
    value: float


@dataclass(frozen=True)
class Cell:
    position: int
    member: int = 0  # 0 is the record being checked; k is the member of the k-th loop around it


@dataclass(frozen=True)
class Sum:
    added: tuple["Number", ...]
    subtracted: tuple["Number", ...] = ()


@dataclass(frozen=True)
class Product:
    factors: tuple["Number", ...]
    divisors: tuple["Number", ...] = ()


@dataclass(frozen=True)
class Function:
    name: str  # abs, min or max
    arguments: tuple["Number", ...]


@dataclass(frozen=True)
class Lookup:
    """A number for each code of a category: first for an unseen code, then by level."""

    cell: Cell
    table: tuple[float | None, ...]  # None is unknown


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


Number: TypeAlias = Constant | Cell | Sum | Product | Function | Lookup | Loop
Test: TypeAlias = Comparison | Among | Presence | Distinct | Junction | Loop
Formula: TypeAlias = Number | Test


def children(formula: Formula) -> tuple[Formula, ...]:
    match formula:
        case Sum(first, second) | Product(first, second):
            return (*first, *second)
        case Function(arguments=parts) | Junction(parts=parts):
            return parts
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
    if not isinstance(formula, Sum):
        return [cells for child in children(formula) for cells in needed_cells(child)]
    needed: list[tuple[Cell, ...]] = []
    for terms in (formula.added, formula.subtracted):
        of_terms = [needed_cells(term) for term in terms]
        parts = tuple(cell for sets in of_terms if len(sets) == 1 for cell in sets[0])
        needed += [parts] if parts else []
        needed += [cells for sets in of_terms if len(sets) > 1 for cells in sets]
    return needed
