"""Repair records so that they pass the hard rules that hold within one record."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from emendo.methods.arrays import Bools, Floats, Ints, Marks
from emendo.methods.compiled import in_blocks
from emendo.records.states import State
from emendo.rules import (
    adjustment,
    anniversaries,
    atoms,
    deduction,
    effort,
    localisation,
    prorating,
    rounding,
    solver,
)
from emendo.rules.clauses import Clause, ClauseWriter
from emendo.rules.evaluation import Outcome
from emendo.rules.involvement import involved
from emendo.rules.polynomials import TooIntricate
from emendo.rules.problem import FEASIBLE, INFEASIBLE, UNSURE, Problem, lay_out
from emendo.rules.program import Program
from emendo.rules.rule_set import RuleSet

_BLOCK_ROWS = 4_096
_STEPS_IN_A_CALL = 300
_FAIL = Outcome.FAIL.value
# Each repairer's scratch buffers that are not in use. A thread takes one out while it works.
_scratch: "WeakKeyDictionary[Repairer, list[Problem]]" = WeakKeyDictionary()


class Localised(NamedTuple):
    blamed: Bools  # records x variables
    unresolved: Bools  # no set of fields was found that would let the record pass


class Repairer:
    """Cells that are missing or not yet asked may take any value. Only the missing are filled.

    A repaired value also keeps to its variable's bounds, levels and type. Arrays must be C-ordered,
    as some are changed in place. Any number of threads can share a repairer.
    """

    def __init__(self, rule_set: RuleSet) -> None:
        self._rule_set = rule_set
        kept = np.flatnonzero(rule_set.hard & ~rule_set.on_group)
        rules = [rule_set.rules[k] for k in kept]
        self._involves = rule_set.involves[kept]
        self._program = Program.of([rule.test for rule in rules])
        self._prorated = prorating.from_the_top(rules)
        self._to_prorate = Program.of([rule.test for rule, _ in self._prorated])
        self._is_prorated = np.array([rule.prorating is not None for rule in rules], np.bool_)
        self._sums = rounding.sums_of(rule_set.balances, kept, rule_set.variables)
        writer = ClauseWriter(rule_set.variables)
        clauses: list[tuple[int, Clause]] = []
        for k, rule in enumerate(rules):
            with suppress(TooIntricate):
                clauses += [(k, clause) for clause in writer.clauses(rule.test)]
        self._anniversaries = anniversaries.Anniversaries.of(
            rules, rule_set.variables, self._program
        )
        written = len({k for k, _ in clauses})
        self._all_in_clauses = written == len(rules) and not self._anniversaries
        terms = (term for _, clause in clauses for atom in clause for term in atom.terms)
        self._products = sorted({term for term in terms if len(term) > 1})
        self._problem = lay_out(clauses, rule_set.variables, writer.choices)
        _scratch[self] = []

    def prorate(self, values: Floats, states: Marks, changeable: Bools) -> Bools:
        """Scale parts to their totals, unless that breaks another rule. Returns what changed."""
        changed = np.zeros(values.shape, np.bool_)
        if not self._prorated:
            return changed
        rows = np.flatnonzero((self._to_prorate.run(values, states) == _FAIL).any(axis=1))
        if not len(rows):
            return changed
        old, new, states = values[rows], values[rows], states[rows]
        changeable = changeable[rows] & (states < State.MISSING)
        for rule, how in self._prorated:
            prorating.prorate(
                new, states, changeable, how, rule.tolerance, self._rule_set.variables
            )
        required = (self._program.run(old, states) != _FAIL) | self._is_prorated
        moved = self._safe_moves(old, new, states, changeable & (new != old), required)
        values[rows], changed[rows] = np.where(moved, new, old), moved
        return changed

    def settle_rounding(self, values: Floats, states: Marks, costs: Floats) -> Bools:
        """Make the sums hold that are off only by rounding, unless that breaks another rule.

        The cheapest cells change first, and one that costs inf never does. Returns what changed.
        """
        changed = np.zeros(values.shape, np.bool_)
        if not len(self._sums.rules):
            return changed
        effort.spend(_STEPS_IN_A_CALL + len(values) * self._sums.coefficients.size // 4)
        outcomes, new, unfit = self._program.run(values, states), values.copy(), changed.copy()
        rounding.settle(self._sums, new, states, costs, outcomes, unfit)
        moved = (new != values) & (states < State.MISSING.value)
        if np.count_nonzero(moved):
            rows = np.flatnonzero(moved.any(axis=1))
            old, new, states = values[rows], new[rows], states[rows]
            required = (outcomes[rows] != _FAIL) | (self._program.run(new, states) != _FAIL)
            changed[rows] = self._safe_moves(old, new, states, (moved & ~unfit)[rows], required)
            values[rows] = np.where(changed[rows], new, old)
        return changed

    def _safe_moves(
        self, old: Floats, new: Floats, states: Marks, moved: Bools, required: Bools
    ) -> Bools:
        """Return the moves that are left once those in a failing `required` rule are undone."""
        # Undoing a part breaks its balance again, and then the other parts are undone too.
        while True:
            failing = (self._program.run(np.where(moved, new, old), states) == _FAIL) & required
            if not failing.any() or not (undone := moved & involved(failing, self._involves)).any():
                return moved
            moved = moved & ~undone

    def localise(self, values: Floats, states: Marks, costs: Floats) -> Localised:
        """Find the cheapest cells whose change lets each record pass. A cost of inf means never."""
        blamed = np.zeros(values.shape, np.bool_)
        if not self._program.tests:
            return Localised(blamed, np.zeros(len(values), np.bool_))
        values, states = np.ascontiguousarray(values), np.ascontiguousarray(states)
        costs = np.ascontiguousarray(costs, np.float64)
        outcomes = self._outcomes(len(values))
        self._run(localisation.localise, values, states, costs, blamed, outcomes)
        unresolved = np.zeros(len(values), np.bool_)
        if np.count_nonzero(outcomes):
            for row, component, budget in self._unsure(outcomes):
                with self._focused(values, states, row, component) as p:
                    unrepairable = localisation.price(p, costs, row)
                    columns = solver.cheapest_cells(p, budget)
                    if columns is not None:
                        blamed[row, columns] = True
                        outcomes[row, component] = INFEASIBLE if unrepairable else FEASIBLE
            unresolved[:] = outcomes.any(axis=1)
        if self._products or not self._all_in_clauses:
            self._blame_the_rest(values, states, costs, Localised(blamed, unresolved))
        return Localised(blamed, unresolved)

    def deduce(self, values: Floats, states: Marks) -> Bools:
        """Fill the missing cells that the rules force, and mark them DEDUCED. Returns which."""
        deduced = np.zeros(values.shape, np.bool_)
        if self._program.tests:
            self._run(deduction.deduce, values, states, deduced)
        if self._anniversaries and self._anniversaries.deduce(values, states, deduced):
            self._run(deduction.deduce, values, states, deduced)
        return deduced

    def adjust(self, values: Floats, states: Marks, free: Bools) -> Bools:
        """Move the `free` cells so that the rules hold. Returns the records where they do not."""
        free = free & (states < State.MISSING.value)
        if not np.count_nonzero(free):
            return self._fails(values, states)
        given = values.copy() if self._products else values
        unresolved = self._adjust(values, states, free)
        for row in np.flatnonzero(unresolved) if self._products else ():
            for linear in self._linear_subsets(free[row]):
                trial = given[row : row + 1].copy()
                if not self._adjust(trial, states[row : row + 1], linear[None])[0]:
                    values[row], unresolved[row] = trial[0], False
                    break
        if self._anniversaries and unresolved.any():
            self._anniversaries.adjust(values, states, free, unresolved)
        return unresolved

    def _adjust(self, values: Floats, states: Marks, free: Bools) -> Bools:
        outcomes = self._outcomes(len(values))
        self._run(adjustment.adjust, values, states, free, outcomes)
        if not np.count_nonzero(outcomes):
            return self._fails(values, states)
        for row, component, budget in self._unsure(outcomes):
            with self._focused(values, states, row, component) as p:
                adjustment.release(p, free, row)
                atoms.ignore_stuck(p)
                if solver.nearest_solution(p, budget):
                    cells = p.cells[p.components[component, 0] : p.components[component + 1, 0]]
                    moved = cells[cells["free"] & ~cells["lacking"]]
                    values[row, moved["column"]] = moved["best"]
                    outcomes[row, component] = FEASIBLE
        return self._fails(values, states) | outcomes.any(axis=1)

    def _linear_subsets(self, free: Bools) -> Iterator[Bools]:
        """Hold all but one free factor of each product, in turn, so that the rules are linear."""
        products = [term for term in self._products if free[list(term)].sum() > 1]
        for turn in range(max(map(len, products), default=0)):
            subset = free.copy()
            for term in products:
                factors = [v for v in term if subset[v]]
                once = [v for v in factors if factors.count(v) == 1]
                subset[factors] = False
                if once:
                    subset[once[turn % len(once)]] = True
            yield subset

    def _blame_the_rest(
        self, values: Floats, states: Marks, costs: Floats, found: Localised
    ) -> None:
        """Blame the cheapest field of each rule that still fails, though its clauses do not."""
        if not self._fails(values, states).any():
            return
        # A gap may yet be filled, so a rule that fails only for want of its value blames nothing.
        unknown = found.blamed | (states == State.MISSING)
        outcomes = self._program.run(values, np.where(unknown, np.uint8(State.NOT_ASKED), states))
        for row, rule in np.argwhere((outcomes == _FAIL) & ~found.unresolved[:, None]):
            fields = self._involves[rule] & (states[row] < State.MISSING)
            prices = np.where(fields, costs[row], np.inf)
            if np.isinf(prices.min()):
                found.unresolved[row] |= not (
                    states[row, self._involves[rule]] == State.MISSING
                ).any()
            elif not (found.blamed[row] & fields).any():
                found.blamed[row, prices.argmin()] = True

    def _fails(self, values: Floats, states: Marks) -> Bools:
        return np.asarray((self._program.run(values, states) == _FAIL).any(axis=1))

    def _outcomes(self, records: int) -> Marks:
        return np.zeros((records, len(self._problem.components) - 1), np.uint8)

    def _unsure(self, outcomes: Marks) -> Iterator[tuple[int, int, solver.Budget]]:
        """Yield each component that needs the solver, with the budget of its record."""
        for row in np.flatnonzero((outcomes == UNSURE).any(axis=1)).tolist():
            budget = solver.Budget(self._rule_set.solver_steps)
            for component in np.flatnonzero(outcomes[row] == UNSURE).tolist():
                yield row, component, budget

    @contextmanager
    def _focused(
        self, values: Floats, states: Marks, row: int, component: int
    ) -> Iterator[Problem]:
        """Load a component for the solver. If that gives up, its outcome stays unsure."""
        p = self._problem.fresh()
        atoms.load(p, values, states, row, component)
        with suppress(solver.GaveUp):
            yield p

    def _run(self, kernel: Callable[..., None], *arrays: Floats | Marks | Bools | Ints) -> None:
        steps_left, unused = effort.steps_left(), _scratch[self]

        def work(start: int, stop: int) -> int:
            try:
                p = unused.pop()
            except IndexError:
                p = self._problem.fresh()
            spent = p.focus["spent"]
            spent[0] = 0
            kernel(p._replace(steps_left=steps_left), *(array[start:stop] for array in arrays))
            steps: int = spent.item(0)
            unused.append(p)
            return steps

        effort.spend(_STEPS_IN_A_CALL + sum(in_blocks(work, len(arrays[0]), _BLOCK_ROWS)))
