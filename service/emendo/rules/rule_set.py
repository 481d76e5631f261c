"""Edit rules and conditions, compiled against a model's variables."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from emendo.methods.arrays import Bools, Floats, Ints, Marks
from emendo.methods.automatic.discovery import find_balances
from emendo.methods.compiled import Stage
from emendo.records import options as read
from emendo.records.variables import Variable
from emendo.rules import formulas as f
from emendo.rules.binding import Reading, bind, places_of
from emendo.rules.edit_rule import EditRule, read_rule
from emendo.rules.effort import STEPS_IN_A_SECOND
from emendo.rules.evaluation import Outcome
from emendo.rules.polynomials import Polynomial, linear_form
from emendo.rules.program import Program
from emendo.rules.review import review
from emendo.rules.rosters import with_unlisted_members
from emendo.rules.tokens import Source
from emendo_client.v1.rules_pb2 import RepairOptions, Rule

__all__ = ["Balances", "Condition", "Outcome", "RuleSet"]

MAX_RULES = 10_000
_CACHED_VARIANTS = 64


@dataclass(frozen=True)
class Condition:
    """A selection of records. A comparison that does not apply selects nothing."""

    positions: tuple[int, ...]
    on_group: bool
    _program: Program
    _while_listing: Program

    @classmethod
    def compile(
        cls, text: str, variables: Sequence[Variable], path: str, grouped: bool = False
    ) -> "Condition":
        test = bind(Source(text, path), variables, Reading(), grouped=grouped)
        programs = (Program.of([each]) for each in (test, with_unlisted_members(test, variables)))
        return cls(f.positions(test), f.is_on_group(test), *programs)

    def while_listing(self) -> "Condition":
        """Return the condition for a household that may yet get more members."""
        return replace(self, _program=self._while_listing)

    def evaluate(self, values: Floats, states: Marks, groups: Ints | None = None) -> Marks:
        """Return each record's `Outcome`."""
        return self._program.run(values, states, groups)[:, 0]


class Balances(NamedTuple):
    """The linear equalities that hold without condition: coefficients @ x == constant."""

    coefficients: Floats  # balances x variables
    constants: Floats
    tolerances: Floats
    hard: Bools
    rule: Ints  # -1 if no rule declares it

    def with_found(self, values: Floats, positions: Ints) -> "Balances":
        """Add the other balances that most records meet. `values` has the columns `positions`."""
        inside = ~np.delete(self.coefficients, positions, axis=1).any(axis=1)
        found, tolerances = find_balances(values, self.coefficients[inside][:, positions])
        rows, zeros = np.zeros((len(found), self.coefficients.shape[1])), np.zeros(len(found), int)
        rows[:, positions] = found
        more = (rows, zeros, tolerances, zeros > 0, zeros - 1)
        return Balances._make(map(np.concatenate, zip(self, more, strict=True)))


@dataclass(frozen=True)
class RuleSet:
    rules: tuple[EditRule, ...]
    variables: tuple[Variable, ...]
    solver_steps: int  # for one record
    names: tuple[str, ...]
    hard: Bools
    on_group: Bools
    involves: Bools  # rules x variables
    _program: Program

    @classmethod
    def compile(
        cls,
        rules: Sequence[Rule],
        variables: Sequence[Variable],
        options: RepairOptions,
        grouped: bool = False,
    ) -> "RuleSet":
        if len(rules) > MAX_RULES:
            raise read.invalid("", "rules", f"A spec may have at most {MAX_RULES:,} rules.")
        places = places_of(variables)
        edits = tuple(
            read_rule(r, f"rules[{k}]", variables, grouped, places) for k, r in enumerate(rules)
        )
        _refuse_repeated_names(edits)
        involves = np.zeros((len(edits), len(variables)), np.bool_)
        for row, edit in zip(involves, edits, strict=True):
            row[list(f.positions(edit.test))] = True
        seconds = read.number(options, "repair", "time_limit", 10.0, above=0, most=3600)
        return cls(
            edits,
            tuple(variables),
            round(seconds * STEPS_IN_A_SECOND),
            tuple(edit.name for edit in edits),
            np.array([edit.hard for edit in edits], np.bool_),
            np.array([f.is_on_group(edit.test) for edit in edits], np.bool_),
            involves,
            Program.of([edit.test for edit in edits]),
        )

    def __len__(self) -> int:
        return len(self.rules)

    def check(self, values: Floats, states: Marks, groups: Ints | None = None) -> Marks:
        """Return the `Outcome` of each record (rows) for each rule (columns)."""
        return self._program.run(values, states, groups)

    def checking(self, values: Floats, states: Marks, groups: Ints | None, into: Marks) -> Stage:
        """Return a function that runs `check` on these arrays, and writes `into`."""
        return self._program.bind(values, states, groups, into)

    @cached_property
    def positions(self) -> tuple[list[int], ...]:
        """For each rule, the variables that it involves."""
        return tuple(np.flatnonzero(row).tolist() for row in self.involves)

    def while_listing(self, chosen: Bools) -> "RuleSet":
        """Return the rules, of which the `chosen` allow for members who are not listed yet."""
        if (found := self._listing.get(key := chosen.tobytes())) is None:
            tests = [
                with_unlisted_members(rule.test, self.variables) if is_chosen else rule.test
                for rule, is_chosen in zip(self.rules, chosen, strict=True)
            ]
            found = replace(self, _program=Program.of(tests))
            if len(self._listing) < _CACHED_VARIANTS:
                self._listing[key] = found
        return found

    @cached_property
    def _listing(self) -> dict[bytes, "RuleSet"]:
        return {}  # a cache. Entries never change, so two threads at worst compute one twice

    @cached_property
    def each_while_listing(self) -> dict[int, Program]:
        """Each rule on the household alone, allowing for members who are not listed yet."""
        return {
            k: Program.of([with_unlisted_members(self.rules[k].test, self.variables)])
            for k in np.flatnonzero(self.on_group).tolist()
        }

    @cached_property
    def balances(self) -> Balances:
        found = [(k, form) for k, rule in enumerate(self.rules) for form in _equalities(rule.test)]
        coefficients = np.zeros((len(found), len(self.variables)))
        for row, (_, form) in zip(coefficients, found, strict=True):
            for term in form.keys() - {()}:
                row[term] = form[term]
        rule = np.array([k for k, _ in found], np.int64)
        constants = np.array([0.0 - form.get((), 0.0) for _, form in found], np.float64)
        tolerances = np.array([self.rules[k].tolerance for k in rule], np.float64)
        return Balances(coefficients, constants, tolerances, self.hard[rule], rule)

    def review(self) -> list[str]:
        """Refuse hard rules that contradict each other, and return notices about the rest."""
        return review(self.rules, self.variables, self.solver_steps)


def _refuse_repeated_names(edits: Sequence[EditRule]) -> None:
    first: dict[str, int] = {}
    for k, edit in enumerate(edits):
        if first.setdefault(edit.name, k) != k:
            problem = f'"{edit.name}" is also the name of rules[{first[edit.name]}].'
            raise read.invalid(f"rules[{k}]", "name", f"{problem} Give each rule its own.")


def _equalities(test: f.Test) -> Iterator[Polynomial]:
    if isinstance(test, f.Junction) and test.op == "and":
        for part in test.parts:
            yield from _equalities(part)
    elif isinstance(test, f.Comparison) and test.op == "==":
        form = linear_form(f.Sum((test.left,), (test.right,)))
        if form and form.keys() != {()}:
            yield form
