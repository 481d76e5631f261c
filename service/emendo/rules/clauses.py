"""Rewrite a test as clauses, the form in which it can repair: each needs one of its atoms."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from enum import IntEnum
from typing import TypeAlias

from emendo.records.variables import Variable
from emendo.rules import dates
from emendo.rules import formulas as f
from emendo.rules.polynomials import MAX_CASES, ONE, Polynomial, Ratio, TooIntricate, add, cases

MAX_DEGREE = 4
MAX_PAIRED_LEVELS = 500
_MOST_NUMBERS = 3_000  # combinations of those that two codes give
_MULTIPLY_OUT = 16  # an `or` that would give more clauses than this gets a choice variable

REFUSED, ALLOWED, UNDECIDED = 0, 1, 2
"""What an atom says of a code. An undecided code fails no rule, but is never chosen."""


class AtomKind(IntEnum):
    AT_LEAST = 0  # a polynomial is at least 0
    ABOVE = 1
    CODES = 2  # a category has one of some codes
    PRESENT = 3
    ABSENT = 4
    APPLICABLE = 5
    INAPPLICABLE = 6


@dataclass(frozen=True)
class Atom:
    kind: AtomKind
    exact: Polynomial  # for the kinds from CODES on, their one variable
    tolerant: Polynomial = field(default_factory=dict)  # with the rule's tolerance
    codes: tuple[int, ...] = ()  # first for an unseen code, then by level
    needs: tuple[tuple[int, ...], ...] = ()  # as `formulas.needed_cells`
    if_skipped: bool = True
    by_detail: f.ByDetail | None = None

    @property
    def terms(self) -> list[tuple[int, ...]]:
        return list({**self.exact, **self.tolerant})


Clause: TypeAlias = tuple[Atom, ...]


class ClauseWriter:
    """Writes clauses over the variables, and over choice variables that it adds after them.

    A choice variable is a category that says which branch of a large `or` holds.
    """

    def __init__(self, variables: Sequence[Variable]) -> None:
        self._variables, self._width = variables, len(variables)
        self.choices: list[int] = []  # the number of branches of each

    def clauses(self, test: f.Test) -> list[Clause]:
        """Raises `TooIntricate` for a test that has no such form, as one on a household."""
        match test:
            case f.Junction("and", parts):
                return [clause for part in parts for clause in self.clauses(part)]
            case f.Junction("or", parts):
                return self._either([self.clauses(part) for part in parts])
            case f.Presence("applicable", cell, negated):
                kind = AtomKind.INAPPLICABLE if negated else AtomKind.APPLICABLE
                return [(Atom(kind, {(cell.position,): 1.0}),)]
            case f.Presence(_, cell, negated):
                kind = AtomKind.ABSENT if negated else AtomKind.PRESENT
                found: list[Clause] = [(Atom(kind, {(cell.position,): 1.0}),)]
            case f.Among(lookup):
                found = [(_among(lookup),)]
            case f.Comparison(
                op, f.Lookup(by_detail=None) as left, f.Lookup(by_detail=None) as right
            ) if not test.tolerance and None not in (*left.table[1:], *right.table[1:]):
                found = _paired_codes(op, left, right)
            case f.Comparison():
                return self._by_branch(test, f.needed_cells(test), itertools.count())
            case _:
                raise TooIntricate
        return _needing(found, f.needed_cells(test), test.if_skipped)

    def _by_branch(
        self, test: f.Comparison, needed: list[tuple[f.Cell, ...]], splits: Iterator[int]
    ) -> list[Clause]:
        """For each branch of a conditional value: either it is not taken, or the test holds."""
        choice = next((part for part in f.walk(test) if isinstance(part, f.Choice)), None)
        if choice is None:
            return _needing(self._comparison(test), needed, test.if_skipped)
        if next(splits) >= MAX_CASES:
            raise TooIntricate
        found = []
        for branch, untaken in (
            (choice.first, f.negation(choice.condition)),
            (choice.second, choice.condition),
        ):
            given = _replaced(test, choice, branch)
            holds = self._by_branch(given, needed + f.needed_cells(branch), splits)
            found += self._either([holds, self.clauses(untaken)])
        return found

    def _comparison(self, test: f.Comparison) -> list[Clause]:
        parts = list(f.walk(test))
        if counts := [part for part in parts if isinstance(part, f.Lookup)]:
            return self._for_each_count(test, counts)
        spans = dict.fromkeys(part for part in parts if isinstance(part, f.Years))
        years = {-k: span for k, span in enumerate(spans, 1)}
        for position, span in years.items():
            test = _replaced(test, span, f.Cell(position))
        found = self._of_polynomials(test)
        return [tuple(self._in_days(atom, years) for atom in c) for c in found] if years else found

    def _for_each_count(self, test: f.Comparison, counts: list[f.Lookup]) -> list[Clause]:
        """For each number that a code gives: either it gives another, or the test holds for it."""
        count, found = counts[0], []
        if len(set(counts)) > 2 or math.prod(len(x.numbers) for x in set(counts)) > _MOST_NUMBERS:
            raise TooIntricate
        for number in count.numbers:
            another = _among(count.mapped(lambda entry, n=number: float(entry != n)))  # type: ignore[misc]
            given = self._comparison(_replaced(test, count, f.Constant(number)))
            found += [(another, *clause) for clause in given]
        return found

    def _in_days(self, atom: Atom, years: dict[int, f.Years]) -> Atom:
        """Completed years are not linear in the days, so the atom gets a bound on either side."""
        positions = {position for term in atom.terms for position in term}
        if min(positions, default=0) >= 0:
            return atom
        others = [self._variables[position] for position in positions if position >= 0]
        integral = all(c.is_integer() for c in (*atom.exact.values(), *atom.tolerant.values()))
        whole = integral and all(variable.whole for variable in others)
        # Among whole numbers, above 0 is at least 1.
        step: Polynomial = {(): -1.0} if whole and atom.kind == AtomKind.ABOVE else {}
        surely_whole = all(variable.type.whole_only for variable in others)
        return replace(
            atom,
            exact=dates.sufficient(add(atom.exact, step), years, whole),
            tolerant=dates.necessary(add(atom.tolerant, step, float(surely_whole)), years),
        )

    def _of_polynomials(self, test: f.Comparison) -> list[Clause]:
        found = []
        for value, given in cases(f.Sum((test.left,), (test.right,))):
            sides = (value, value.negated())
            if test.op == "!=":
                holds = self._either([_positive(side, strict=True) for side in sides])
            else:
                holds = _positive(value, test.op == ">", test.tolerance)
                holds += _positive(sides[1], False, test.tolerance) if test.op == "==" else []
            elsewhere = [_positive(limit.negated(), strict=True) for limit in given]
            found += self._either([holds, *elsewhere])
        return found

    def _either(self, branches: list[list[Clause]]) -> list[Clause]:
        several = [branch for branch in branches if len(branch) != 1]
        single = tuple(atom for branch in branches if len(branch) == 1 for atom in branch[0])
        if len(several) < 2 or math.prod(map(len, several)) <= _MULTIPLY_OUT:
            return [sum(picked, single) for picked in itertools.product(*several)]
        choice, count = self._width + len(self.choices), len(several)
        self.choices.append(count)
        return [
            (*single, *clause, _codes(choice, [REFUSED, *(int(k != j) for j in range(count))]))
            for k, branch in enumerate(several)
            for clause in branch
        ]


def _needing(
    clauses: list[Clause], needed: list[tuple[f.Cell, ...]], if_skipped: bool
) -> list[Clause]:
    needs = tuple(tuple(cell.position for cell in cells) for cells in needed)
    return [
        tuple(replace(atom, needs=needs, if_skipped=if_skipped) for atom in clause)
        for clause in clauses
    ]


def _positive(ratio: Ratio, strict: bool, tolerance: float = 0.0) -> list[Clause]:
    """Write ratio + tolerance >= 0, or > 0. x / 0 is infinite, and 0 / 0 passes."""
    top, bottom = ratio
    tolerant = add(top, bottom, tolerance)
    if bottom == ONE:
        return [(_sign(top, strict, tolerant),)]
    minus_top, minus_bottom, minus_tolerant = (add({}, p, -1.0) for p in (top, bottom, tolerant))
    return [
        (_sign(top, strict, tolerant), _sign(minus_bottom, False)),
        (_sign(minus_top, strict, minus_tolerant), _sign(bottom, False)),
        (_sign(top, False), _sign(bottom, True), _sign(minus_bottom, True)),
    ]


def _sign(exact: Polynomial, strict: bool, tolerant: Polynomial | None = None) -> Atom:
    if any(len(term) > MAX_DEGREE for term in (*exact, *(tolerant or ()))):
        raise TooIntricate
    kind = AtomKind.ABOVE if strict else AtomKind.AT_LEAST
    return Atom(kind, exact, exact if tolerant is None else tolerant)


def _codes(position: int, codes: list[int]) -> Atom:
    return Atom(AtomKind.CODES, {(position,): 1.0}, codes=tuple(codes))


def _replaced(test: f.Comparison, old: f.Number, new: f.Number) -> f.Comparison:
    changed: f.Comparison = f.rewritten(test, lambda part: new if part == old else None)
    return changed


def _among(lookup: f.Lookup) -> Atom:
    codes = [UNDECIDED if entry is None else int(entry) for entry in lookup.table]
    if lookup.by_detail:  # Some unseen code may always pass, so none of the levels is forced.
        codes[0] = ALLOWED
    return replace(_codes(lookup.cell.position, codes), by_detail=lookup.by_detail)


def _paired_codes(op: str, left: f.Lookup, right: f.Lookup) -> list[Clause]:
    """For each level of one category: either it has another, or the second has a fitting one."""
    firsts, seconds = ([rank or 0.0 for rank in side.table[1:]] for side in (left, right))
    if max(len(firsts), len(seconds)) > MAX_PAIRED_LEVELS:
        raise TooIntricate
    fits = {"==": (0,), "!=": (-1, 1), ">": (1,), ">=": (0, 1)}[op]
    # A free category may take an unseen code only where that surely passes.
    unseen = ALLOWED if op == "!=" else UNDECIDED
    return [
        (
            _codes(
                right.cell.position, [unseen, *(int((a > b) - (a < b) in fits) for b in seconds)]
            ),
            _codes(left.cell.position, [unseen, *(int(a != other) for other in firsts)]),
        )
        for a in firsts
    ]
