"""Finish the repair of rules on completed years, whose clauses are exact only to a few days."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from emendo.methods.arrays import Bools, Floats, Marks
from emendo.records.states import State
from emendo.records.variables import Variable
from emendo.rules import effort
from emendo.rules import formulas as f
from emendo.rules.edit_rule import EditRule
from emendo.rules.evaluation import Outcome
from emendo.rules.polynomials import Polynomial, linear_form
from emendo.rules.program import Program

_MOVES = (0, 1, -1, 2, -2, 3, -3, 4, -4, 5, -5, 6, -6)  # twice the drift of an anniversary
_FAIL = Outcome.FAIL.value
_STEPS_IN_A_TRIAL = 400


@dataclass(frozen=True)
class Anniversaries:
    """Tries the few values that are left, and lets the rules themselves judge them."""

    variables: Sequence[Variable]
    program: Program  # all the hard rules
    positions: tuple[int, ...]  # the variables of the rules on years
    ages: tuple[tuple[int, Polynomial, Program], ...]  # x == years(a, b): x, b - a and the rule

    @classmethod
    def of(
        cls, rules: Sequence[EditRule], variables: Sequence[Variable], program: Program
    ) -> "Anniversaries | None":
        tests = [r.test for r in rules if any(isinstance(p, f.Years) for p in f.walk(r.test))]
        positions = tuple(sorted({j for test in tests for j in f.positions(test)}))
        ages = tuple(age for test in tests for age in _ages(test))
        return cls(variables, program, positions, ages) if tests else None

    def deduce(self, values: Floats, states: Marks, deduced: Bools) -> bool:
        """Fill the ages whose dates are known. Return whether there were any."""
        filled = False
        for j, days, rule in self.ages:
            dates = [term[0] for term in days if term]
            known = (states[:, dates] < State.MISSING.value).all(axis=1)
            rows = np.flatnonzero(known & (states[:, j] == State.MISSING.value))
            if not len(rows):
                continue
            trial, marks = values[rows], states[rows]
            failed = self.program.run(trial, marks) == _FAIL
            span = sum(c * trial[:, list(term)].prod(axis=1) for term, c in days.items())
            trial[:, j], marks[:, j] = np.rint(span / 365.2425), State.DEDUCED.value
            trial[:, j] -= (
                rule.run(trial, marks)[:, 0] == _FAIL
            )  # The anniversary is still to come.
            fits = ~((self.program.run(trial, marks) == _FAIL) & ~failed).any(axis=1)
            rows, trial = (each[fits & self._within(j, trial[:, j])] for each in (rows, trial))
            values[rows, j], states[rows, j] = trial[:, j] + 0.0, State.DEDUCED.value
            deduced[rows, j] = True
            filled |= bool(len(rows))
        return filled

    def adjust(self, values: Floats, states: Marks, free: Bools, unresolved: Bools) -> None:
        """Change one free cell of each unresolved record a little, if all its rules then hold."""
        for j in self.positions:
            variable = self.variables[j]
            for option in range(len(variable.levels)) if variable.type.has_levels else _MOVES:
                if not len(rows := np.flatnonzero(unresolved & free[:, j])):
                    break
                effort.spend(_STEPS_IN_A_TRIAL + len(rows) * len(self.program.code) // 8)
                trial = values[rows]
                trial[:, j] = option + (0 if variable.type.has_levels else np.rint(trial[:, j]))
                passes = ~(self.program.run(trial, states[rows]) == _FAIL).any(axis=1)
                passes &= self._within(j, trial[:, j])
                values[rows[passes], j], unresolved[rows[passes]] = trial[passes, j], False

    def _within(self, j: int, values: Floats) -> Bools:
        return (self.variables[j].minimum <= values) & (values <= self.variables[j].maximum)


def _ages(test: f.Test) -> Iterator[tuple[int, Polynomial, Program]]:
    match test:
        case f.Junction("and", parts):
            for part in parts:
                yield from _ages(part)
        case f.Comparison("==", f.Cell(position), f.Years(start, end), 0.0) | f.Comparison(
            "==", f.Years(start, end), f.Cell(position), 0.0
        ):
            if days := linear_form(f.Sum((end,), (start,))):
                yield position, days, Program.of([test])
