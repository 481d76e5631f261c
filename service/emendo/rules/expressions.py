"""Compute a number of the rule language, and put it in place of its name in the rules."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import IntFlag
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from emendo.methods.arrays import Bools, Floats, Ints, Marks
from emendo.records.states import State
from emendo.records.unseen import details_of
from emendo.records.variables import UNSEEN, Variable
from emendo.rules import effort
from emendo.rules import formulas as f
from emendo.rules.arithmetic import calculate_all
from emendo.rules.binding import Binder
from emendo.rules.dates import completed_years, dates_in
from emendo.rules.evaluation import Outcome
from emendo.rules.program import Program
from emendo.rules.rule_set import RuleSet
from emendo.rules.scope import MAX_PARTS
from emendo.rules.syntax import parse
from emendo.rules.tokens import Source

_STEPS_IN_A_PART = 100
_SKIPPED = State.NOT_APPLICABLE.value


class Basis(IntFlag):
    """What a computed number rests on, besides answers."""

    DEDUCED = 1  # a deduced or corrected value
    IMPUTED = 2
    NOT_ASKED = 4


BASIS_OF_STATE = np.zeros(len(State), np.uint8)
BASIS_OF_STATE[[State.DEDUCED, State.CORRECTED]] = Basis.DEDUCED
BASIS_OF_STATE[[State.IMPUTED, State.NOT_ASKED]] = Basis.IMPUTED, Basis.NOT_ASKED


class Computed(NamedTuple):
    values: Floats  # NaN if a term is unknown
    skipped: Bools  # it does not apply, or divides by zero; the value is then meaningless
    basis: Marks


@dataclass(frozen=True)
class Expression:
    number: f.Number
    # Each test within it, with the cells that it reads. Its program has them as its columns,
    # unless it runs over the household.
    _tests: dict[f.Formula, tuple[list[f.Cell], Program]] = field(default_factory=dict)

    @classmethod
    def compile(
        cls, text: str, variables: Sequence[Variable], path: str, grouped: bool
    ) -> "Expression":
        source = Source(text, path)
        places = {variable.name: position for position, variable in enumerate(variables)}
        number = Binder(source, variables, places, grouped, [0]).number(parse(source))
        if any(isinstance(part, f.Loop) and part.member > 1 for part in f.walk(number)):
            problem = "A formula cannot run over the members twice at once."
            raise source.error(0, f"{problem} Make the inner part a variable of its own.")
        if dates_in(number, variables):
            raise source.error(0, "This formula gives a date. Use days, years or year.")
        if not f.positions(number) and not f.is_on_group(number):
            raise source.error(0, "This formula names no variable.")
        return cls(number)

    def compute(self, values: Floats, states: Marks, groups: Ints | None) -> Computed:
        with np.errstate(all="ignore"):
            found = _Computation(self, values, states, groups).whole(self.number)
        return found._replace(skipped=found.skipped | np.isinf(found.values))

    def test(self, test: Any) -> tuple[list[f.Cell], Program]:
        """Entries never change, so two threads at worst make one twice."""
        if test not in self._tests:
            cells = list(dict.fromkeys(p for p in f.walk(test) if isinstance(p, f.Cell)))
            flat = f.rewritten(
                test, lambda p: f.Cell(cells.index(p)) if isinstance(p, f.Cell) else None
            )
            self._tests[test] = cells, Program.of([test if f.is_on_group(test) else flat])
        return self._tests[test]


class _Computation:
    """`rows` holds the rows of the record itself and then, within a loop, those of its member."""

    def __init__(
        self, expression: Expression, values: Floats, states: Marks, groups: Ints | None
    ) -> None:
        self._expression, self._values, self._states = expression, values, states
        self._groups = np.arange(len(values) + 1) if groups is None else groups

    def whole(self, number: f.Formula, rows: Sequence[Ints] = ()) -> Computed:
        """Compute a number that stands alone, so that its own cells decide if it applies."""
        rows = rows or [np.arange(len(self._values))]
        found = self._part(number, rows)
        for cells in f.needed_cells(number):
            skipped = [self._states[rows[c.member], c.position] == _SKIPPED for c in cells]
            found.skipped[np.all(skipped, axis=0)] = True
        return found

    def _part(self, part: f.Formula, rows: Sequence[Ints]) -> Computed:
        effort.spend(_STEPS_IN_A_PART + len(rows[0]))
        never = np.zeros(len(rows[0]), np.bool_)
        match part:
            case f.Constant(value):
                return Computed(np.full(len(never), value), never, never.astype(np.uint8))
            case f.Cell(position, member):
                states = self._states[rows[member], position]
                lacking = np.where(states == _SKIPPED, 0.0, np.nan)
                known = states < State.MISSING.value
                values = np.where(known, self._values[rows[member], position], lacking)
                return Computed(values, never, BASIS_OF_STATE[states])
            case f.Loop():
                return self._loop(part)
            case f.Choice():
                return self._choice(part, rows)
        inner = [self._part(each, rows) for each in f.children(part)]
        terms, skipped = [each.values for each in inner], np.any([e.skipped for e in inner], axis=0)
        match part:
            case f.Sum(added):
                values = sum(terms[: len(added)], never * 0.0) - sum(terms[len(added) :])
            case f.Product(factors):
                divisor = reduce(np.multiply, terms[len(factors) :], never + 1.0)
                values = reduce(np.multiply, terms[: len(factors)]) / divisor
                skipped |= divisor == 0
            case f.Function("abs"):
                values = np.abs(terms[0])
            case f.Function("min" | "max" as name):
                values = np.min(terms, axis=0) if name == "min" else np.max(terms, axis=0)
            case f.Applied(function):
                known = ~np.isnan(terms[0]) & ~np.isnan(terms[1])
                values = np.where(known, calculate_all(int(function), *terms), np.nan)
                skipped |= known & np.isnan(values)
            case f.Years():
                values = completed_years(*terms)
            case f.Lookup(cell) as lookup:
                applies = self._states[rows[cell.member], cell.position] != _SKIPPED
                values = np.where(applies, _looked_up(lookup, terms[0]), 0.0)
            case _:
                raise NotImplementedError(type(part).__name__)
        return Computed(values, skipped, np.bitwise_or.reduce([each.basis for each in inner]))

    def _choice(self, choice: f.Choice, rows: Sequence[Ints]) -> Computed:
        test = self._test(choice.condition, rows)
        first, second = self.whole(choice.first, rows), self.whole(choice.second, rows)
        values = np.where(holds := test.values == 1, first.values, second.values)
        skipped = np.where(holds, first.skipped, second.skipped)
        basis = np.where(holds, first.basis, second.basis)
        decided = ~np.isnan(test.values)
        return Computed(
            np.where(decided, values, np.nan), skipped & decided, test.basis | basis * decided
        )

    def _test(self, test: f.Formula, rows: Sequence[Ints]) -> Computed:
        """Return 1 for a test that holds, and 0 for one that fails."""
        cells, program = self._expression.test(test)
        if f.is_on_group(test):  # It is within no loop, so `rows` holds each record once.
            outcomes = program.run(self._values, self._states, self._groups)[:, 0]
            marks = self._states[:, [cell.position for cell in cells]]
            own = np.bitwise_or.reduce(BASIS_OF_STATE[marks], axis=1)
            basis = np.bitwise_or.reduceat(own, self._groups[:-1]).repeat(np.diff(self._groups))
        else:
            values, states = np.empty((2, len(rows[0]), len(cells)))
            for k, cell in enumerate(cells):
                at = rows[cell.member], cell.position
                values[:, k], states[:, k] = self._values[at], self._states[at]
            marks = states.astype(np.uint8)
            outcomes = program.run(values, marks)[:, 0]
            basis = np.bitwise_or.reduce(BASIS_OF_STATE[marks], axis=1)
        truth = np.where(outcomes == Outcome.UNKNOWN.value, np.nan, outcomes == Outcome.PASS.value)
        return Computed(truth, np.zeros(len(truth), np.bool_), basis)

    def _loop(self, loop: f.Loop) -> Computed:
        sizes, count = np.diff(self._groups), len(self._values)
        homes = np.repeat(np.arange(len(sizes)), sizes)
        if any(isinstance(part, f.Cell) and not part.member for part in f.walk(loop)):
            # The result differs between members, so each of them is paired with all the others.
            own = slots = np.repeat(np.arange(count), sizes[homes])
            members = self._groups[homes[own]] + np.arange(len(own)) - np.searchsorted(own, own)
            results = np.arange(count)
        else:
            own = members = np.arange(count)
            slots = results = homes
        rows = [own, members]
        selected = self._test(loop.selection, rows)
        is_test = isinstance(loop.body, f.Comparison | f.Among | f.Presence | f.Junction)
        body = self._test(loop.body, rows) if is_test else self.whole(loop.body, rows)
        counts = (selected.values != 0) & ~body.skipped
        terms, slots_used = (body.values * selected.values)[counts], slots[counts]
        basis = np.zeros(count, np.uint8)
        np.bitwise_or.at(basis, slots, selected.basis | body.basis * counts)
        if loop.name == "sum":
            order = np.argsort(terms)  # so that the members' order cannot change the last digit
            values = np.bincount(slots_used[order], terms[order], count).astype(np.float64)
        else:
            values = np.full(count, np.inf if loop.name == "min" else -np.inf)
            (np.minimum if loop.name == "min" else np.maximum).at(values, slots_used, terms)
        return Computed(values[results], np.isinf(values)[results], basis[results])


def _looked_up(count: f.Lookup, codes: Floats) -> Floats:
    """Return the number that each code spells, or that of the choices which it selects."""
    counts, seen, new = np.full(len(codes), np.nan), codes >= 0, codes < UNSEEN
    counts[seen] = np.array(count.table, float)[1 + codes[seen].astype(np.int64)]
    if count.by_detail:
        details = details_of(codes[new]).tolist()
        counts[new] = [(detail & count.by_detail.mask).bit_count() for detail in details]
    return counts


def expanded(formula: Any, definitions: Mapping[int, f.Number]) -> Any:
    """Put the definitions, which have no loops, in place of the cells at their positions."""

    def defined(part: object) -> object:
        if isinstance(part, f.Presence):
            return part
        if not isinstance(part, f.Cell) or part.position not in definitions:
            return None
        return f.rewritten(
            definitions[part.position],
            lambda p: replace(p, member=part.member) if isinstance(p, f.Cell) else None,
        )

    result = f.rewritten(formula, defined)
    return result if sum(1 for _ in f.walk(result)) <= MAX_PARTS else formula


def with_definitions(rules: RuleSet, definitions: Mapping[int, f.Number]) -> RuleSet:
    """Make the rules on derived variables rules on their terms, which a repair can change."""
    if not rules.involves[:, list(definitions)].any():
        return rules
    edits = tuple(replace(rule, test=expanded(rule.test, definitions)) for rule in rules.rules)
    involves = np.zeros_like(rules.involves)
    for row, edit in zip(involves, edits, strict=True):
        row[list(f.positions(edit.test))] = True
    program = Program.of([edit.test for edit in edits])
    return replace(rules, rules=edits, involves=involves, _program=program)
