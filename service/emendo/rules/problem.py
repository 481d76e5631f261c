"""Clauses laid out in arrays for the repair kernels, with the scratch space that they need.

Variables that share no clause are repaired apart, so cells and clauses are sorted by connected
component. A kernel focuses on one component of one record at a time.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from emendo.methods.arrays import Floats, Ints
from emendo.records.variables import Variable
from emendo.rules.clauses import Atom, AtomKind, Clause
from emendo.rules.effort import NO_LIMIT

Structs: TypeAlias = NDArray[Any]
"""A structured array, with one of the layouts below."""

FEASIBLE, INFEASIBLE, UNSURE = 0, 1, 2
"""How a search ended. It is unsure if it ran out of effort."""

_INTEGER_BRANCHES = 200
_MOST_CONFLICTS = 1_000


def _layout(ints: str = "", floats: str = "", flags: str = "") -> np.dtype[Any]:
    kinds = ((ints, "i8"), (floats, "f8"), (flags, "?"))
    return np.dtype([(name, kind) for names, kind in kinds for name in names.split()], align=True)


# column: in the record, or -1 for a choice variable.  levels: 0 for a number.
# value: as given.  target: where a free cell would like to be.  x: where it is in the search.
# best: where it is in the best solution.  weight: the cost of moving it by 1.
# reach: the size of the sums that settle it.  slot: its column in the basis, or -1.
# side: whether it has left its target upward (1) or downward (-1).
# lacking: it awaits a value, so it is always free.  valued: it has one; a skipped cell is neither.
# rounded: it must be whole in this search.
# suspect: it takes part in the conflict found.  varies: solutions differ in it.
# The rest serve `localisation` and `covering`.
_CELL = _layout(
    "column levels slot decision after conflicts",
    "minimum maximum value target x best weight lower upper reach side cost residue",
    "category integer whole open lacking valued free rounded suspect blamed varies",
)
# first, end: its terms.  codes: its table in the pool.  needs, needs_end: its sets of columns in
# the pool, each ended by -1.  settled: 0 or 1 if the record's states decide it, else -1.
_ATOM = _layout("kind first end codes needs needs_end settled", flags="if_skipped")
# first, end: its atoms.  terms, terms_end: theirs.  rule: where it comes from.
_CLAUSE = _layout("first end terms terms_end rule", flags="ignored")
# A constraint is an atom whose polynomial must reach `level`. `clause` has the alternatives to it:
# -1 for none, -2 for the other side of a fraction. involved: a dead end depends on it.
_STEP = _layout("atom clause", "level", "involved")
# Row k of the basis is a constraint that holds exactly, or an anchor, which holds a cell at its
# target. `cell` is the cell in slot k.
_BASIS = _layout("atom cell", "level rate", "anchor")
# The component in focus, and the state of the search. exact: rules get no tolerance.
# effort: the steps of this search.  spent: those of all searches, for `effort.spend`.
_FOCUS = _layout(
    "cells cells_end clauses clauses_end slots depth effort spent limits conflicts",
    "cost",
    "exact unseen",
)


class Problem(NamedTuple):
    cells: Structs  # the last is the constant 1
    atoms: Structs  # from `focus.limits` on come x >= 0 and -x >= 0 for each cell
    clauses: Structs
    factors: Ints  # the cells that each term multiplies
    coefficients: Floats  # of each term: with the rule's tolerance, and without
    pool: Ints
    components: Ints  # the first cell and the first clause of each, and of none at the end
    trail: Structs  # the constraints that the search has imposed
    basis: Structs
    inverse: Floats  # row k moves the cells so that basis row k alone rises by 1
    conflicts: Ints  # each row is a count and then that many cells
    focus: Structs  # one element
    steps_left: Ints  # every search is unsure once `focus.spent` exceeds this

    def fresh(self) -> "Problem":
        """Return a copy with scratch space of its own. The original is never written to."""
        written = ("cells", "atoms", "clauses", "trail", "basis", "focus")
        copies = {name: getattr(self, name).copy() for name in written}
        copies |= {name: np.empty_like(getattr(self, name)) for name in ("inverse", "conflicts")}
        return self._replace(**copies)


def lay_out(
    clauses: Sequence[tuple[int, Clause]], variables: Sequence[Variable], choices: Sequence[int]
) -> Problem:
    """Lay out clauses, each given with the number of its rule."""
    width = len(variables) + len(choices)
    members = [[v for atom in clause for term in atom.terms for v in term] for _, clause in clauses]
    roots = _components(members, width)
    order = sorted(range(width), key=roots.__getitem__)
    clause_roots = [roots[held[0]] if held else width for held in members]
    starts = sorted({*roots, *clause_roots})
    components = np.column_stack(
        [np.searchsorted(sorted(of), [*starts, width + 1]) for of in (roots, clause_roots)]
    ).astype(np.int64)

    tables = _Tables({v: cell for cell, v in enumerate(order)})
    for k in sorted(range(len(clauses)), key=clause_roots.__getitem__):
        tables.add_clause(*clauses[k])
    focus = np.zeros(1, _FOCUS)
    focus["limits"] = len(tables.atoms)
    for v in order:
        for sign in (1.0, -1.0):
            tables.add_atom(Atom(AtomKind.AT_LEAST, {(v,): sign}, {(v,): sign}))
    degree = max([1, *map(len, tables.factors)])
    factors = [term + [width] * (degree - len(term)) for term in tables.factors]
    slots = int(
        np.diff(components[components[:, 1] < len(clauses), 0], append=width).max(initial=1)
    )
    return Problem(
        _cells(order, variables, choices),
        np.array(tables.atoms, _ATOM),
        np.array(tables.clauses, _CLAUSE),
        np.array(factors, np.int64).reshape(-1, degree),
        np.array(tables.coefficients, np.float64).reshape(-1, 2),
        np.array(tables.pool, np.int64),
        components,
        np.zeros(len(clauses) + width + _INTEGER_BRANCHES, _STEP),
        np.zeros(slots, _BASIS),
        np.empty((slots, slots)),
        np.empty((_MOST_CONFLICTS, slots + 1), np.int64),
        focus,
        NO_LIMIT,
    )


class _Tables:
    def __init__(self, cell_of: dict[int, int]) -> None:
        self._cell_of = cell_of
        self.clauses: list[tuple[int, ...]] = []
        self.atoms: list[tuple[int, ...]] = []
        self.factors: list[list[int]] = []
        self.coefficients: list[tuple[float, float]] = []
        self.pool: list[int] = []

    def add_clause(self, rule: int, clause: Clause) -> None:
        atoms, terms = len(self.atoms), len(self.factors)
        for atom in clause:
            self.add_atom(atom)
        self.clauses.append((atoms, len(self.atoms), terms, len(self.factors), rule, False))

    def add_atom(self, atom: Atom) -> None:
        if atom.codes:  # in the order that `table_offset` expects
            detail = atom.by_detail
            self.pool += [*map(int, reversed(detail.table)), detail.mask] if detail else [-1]
        first, codes = len(self.factors), len(self.pool)
        for term in atom.terms:
            self.factors.append([self._cell_of[v] for v in term])
            self.coefficients.append((atom.tolerant.get(term, 0.0), atom.exact.get(term, 0.0)))
        self.pool += atom.codes
        needs = len(self.pool)
        self.pool += [column for columns in atom.needs for column in (*columns, -1)]
        places = (first, len(self.factors), codes, needs, len(self.pool))
        self.atoms.append((atom.kind, *places, -1, atom.if_skipped))


def _components(members: list[list[int]], width: int) -> list[int]:
    """Return a label for each variable's component. Those in no clause share the label `width`."""
    parent = list(range(width))

    def root(v: int) -> int:
        while parent[v] != v:
            parent[v] = parent[parent[v]]
            v = parent[v]
        return v

    for held in members:
        for v in held[1:]:
            parent[root(v)] = root(held[0])
    used = {v for held in members for v in held}
    return [root(v) if v in used else width for v in range(width)]


def _cells(order: list[int], variables: Sequence[Variable], choices: Sequence[int]) -> Structs:
    cells = np.zeros(len(order) + 1, _CELL)
    cells["column"], cells["slot"], cells["minimum"], cells["maximum"] = -1, -1, -math.inf, math.inf
    cells["value"][-1] = cells["x"][-1] = 1.0
    for cell, v in zip(cells, order, strict=False):
        if v >= len(variables):
            cell["category"], cell["levels"] = True, choices[v - len(variables)]
            continue
        variable = variables[v]
        cell["column"], cell["levels"] = v, len(variable.levels)
        cell["minimum"], cell["maximum"] = variable.minimum, variable.maximum
        cell["integer"], cell["whole"] = variable.type.whole_only, variable.whole
        cell["category"] = variable.type.has_levels
        cell["open"] = variable.type.has_levels and (not variable.closed or bool(variable.choices))
    return cells
