"""Find the fewest answers of one household that must change, and values with which it passes.

Rules are checked with open cells as unknown, so a failure holds whatever they become. The answers
to change are a cheapest set that meets every conflict among them (Reiter, 1987). Values are then
found depth first. Effort is counted in checks, so the result is the same on any machine.
"""

import heapq
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple, Protocol, TypeAlias

import numpy as np
from numpy.typing import NDArray

from emendo.editing.engine.detection import failing
from emendo.editing.spec.schema import Schema
from emendo.methods.arrays import Bools, Floats, Marks
from emendo.records.states import State
from emendo.rules.rule_set import Outcome

MOST_SETS = 20_000
MOST_CHECKS = 5000
MOST_CHECKS_FOR_A_SET = 600  # also bounds the depth of recursion
# A rule can compare every pair of members. So many comparisons count as one more check.
_PAIRS_IN_A_CHECK = 100_000
_CELLS_AHEAD = 16
NO_DONOR = -1

Cell: TypeAlias = tuple[int, int]  # a member and a variable
_UNKNOWN, _MADE = State.NOT_ASKED.value, State.IMPUTED.value


@dataclass(frozen=True)
class Section:
    """Variables that hard rules and skips tie together, with a rule on households among them."""

    variables: Bools
    rules: Bools
    ruled: Bools  # the variables of the rules on households


class Advice(Protocol):
    """What the search is told about values. `household` holds those that are known so far."""

    def plausibility(self, household: Floats, cell: Cell) -> float:
        """Return a figure that is lower for a less plausible answer, and adds up over answers."""

    def options(self, household: Floats, cell: Cell) -> tuple[Floats, bool]:
        """Return the values to try in a cell, and whether it can take no others."""

    def ranked(self, household: Floats, cell: Cell, values: Floats) -> list[tuple[float, int]]:
        """Return the values, each with its donor or `NO_DONOR`, best first."""


class Repair(NamedTuple):
    blamed: frozenset[Cell]  # the answers that must change
    changes: dict[Cell, tuple[float, int]]  # each new value, with its donor
    restored: list[Cell]  # answers that had been blamed, and can stand after all


class _Draft(NamedTuple):
    """A household with some cells still unknown."""

    values: Floats
    states: Marks
    donors: dict[Cell, int]  # of the cells that were given a new value


class Search:
    """The repair of one section of one household, whose gaps have been imputed."""

    def __init__(
        self, schema: Schema, section: Section, values: Floats, states: Marks, advice: Advice
    ) -> None:
        self._schema, self._section, self._advice = schema, section, advice
        self._imputed = np.where(states > State.MANUAL.value, values, np.nan)
        self._checks, self._proven = 0, True
        skips = schema.skips.conditions
        self._skips = {
            j: skip for j, skip in skips.items() if section.variables[[j, *skip.positions]].any()
        }
        made = (states > State.MANUAL.value) & (states <= State.MISSING.value)
        skipped = np.zeros_like(made)
        skipped[:, list(self._skips)] = states[:, list(self._skips)] == State.NOT_APPLICABLE.value
        skipped[:, list(schema.skips.optional)] = False
        unknown = (made | skipped) & section.variables
        self._answers = _Draft(
            np.where(unknown, np.nan, values), np.where(unknown, np.uint8(_UNKNOWN), states), {}
        )
        # The first member's cell stands for all in a variable that has one value for the household.
        self._shared = list(schema.shared)
        own = np.tile(section.variables, (len(values), 1))
        own[1:, self._shared] = False
        # The steps fill the other gaps, and the questions that the repair opens.
        self._gaps = _cells(made & own & (section.ruled | ~np.isnan(values)))
        self._reported = _cells((states == State.REPORTED.value) & own)
        # A fault within one person's answers was not repairable, and must not hold up the rest.
        faults = self._faults(self._answers.values[None], self._answers.states[None].copy())[0]
        self._counted = ~faults
        self._counted[:, : len(schema.rules)] |= schema.rules.on_group

    def run(self, reported: Floats, localised: Bools) -> Repair:
        """Return the repair, which is empty if none was found.

        `localised` marks the answers that were blamed for a rule within one person, with no regard
        to the others. They get their `reported` value back if fewer answers then change.
        """
        cells = _cells(localised & self._section.variables)
        repair = self._search(math.inf)
        if repair is None or not repair.blamed or not cells:
            return repair or Repair(frozenset(), {}, [])
        for cell in cells:
            self._answers.values[cell] = reported[cell]
            self._answers.states[cell] = State.REPORTED.value
        self._reported = sorted([*self._reported, *cells])
        self._gaps = [cell for cell in self._gaps if cell not in cells]
        better = self._search(self._cost([*repair.blamed, *cells]))
        if better is None:
            return repair
        return better._replace(restored=[cell for cell in cells if cell not in better.blamed])

    def _cost(self, cells: list[Cell]) -> float:
        return round(sum(self._schema.reliability[[j for _, j in cells]].tolist()), 9)

    def _search(self, below: float) -> Repair | None:
        """Return the first repair that works, if it costs less than `below`."""
        plausibility = cache(lambda cell: self._advice.plausibility(self._answers.values, cell))
        for blamed in self._sets(plausibility, below):
            limit = min(self._checks + MOST_CHECKS_FOR_A_SET, MOST_CHECKS)
            draft = self._fill(self._without(blamed), [*sorted(blamed), *self._gaps], limit)
            if draft is not None:
                changes = {cell: (draft.values[cell], row) for cell, row in draft.donors.items()}
                return Repair(blamed, changes, [])
            if not blamed and not self._proven:
                break  # some other value of a gap may yet suit the answers
        return None

    def _sets(
        self, plausibility: Callable[[Cell], float], below: float
    ) -> Iterator[frozenset[Cell]]:
        """Yield sets of answers without which no rule fails: cheapest, then least plausible."""
        queue: list[tuple[float, float, list[Cell]]] = [(0.0, 0.0, [])]
        conflicts: list[list[Cell]] = []
        seen: set[frozenset[Cell]] = set()
        while queue and len(seen) < MOST_SETS and self._checks < MOST_CHECKS:
            blamed = frozenset(heapq.heappop(queue)[2])
            conflict = next((cells for cells in conflicts if blamed.isdisjoint(cells)), None)
            if conflict is None and self._fails(self._without(blamed)):
                conflicts.append(conflict := self._conflict(blamed))
            elif conflict is None:
                yield blamed
                conflict = self._reported
            for larger in {blamed | {cell} for cell in conflict} - seen - {blamed}:
                seen.add(larger)
                cells = sorted(larger)
                if (cost := self._cost(cells)) < below:
                    heapq.heappush(queue, (cost, sum(map(plausibility, cells)), cells))

    def _conflict(self, blamed: frozenset[Cell]) -> list[Cell]:
        """Return a minimal set of answers that fail together."""
        needless = blamed
        for cell in self._reported:
            if cell not in blamed and self._fails(self._without(needless | {cell})):
                needless |= {cell}
        return [cell for cell in self._reported if cell not in needless]

    def _without(self, cells: frozenset[Cell]) -> _Draft:
        values, states = self._answers.values.copy(), self._answers.states.copy()
        for cell in cells:
            values[cell], states[cell] = np.nan, _UNKNOWN
        return _Draft(values, states, {})

    def _fill(self, draft: _Draft, cells: list[Cell], limit: int) -> _Draft | None:
        """Give a value to each cell whose question applies. Imputations stay if they can."""
        if self._checks >= limit:
            self._proven = False
            return None
        ready = [cell for cell in self._applying(draft, cells) if self._can_be_filled(draft, cell)]
        if not ready:
            return draft
        if found := self._fill_as_imputed(draft, ready, cells, limit):
            return found
        ready = ready[:_CELLS_AHEAD]
        stays = ~np.isnan(imputed := np.array([self._imputed[cell] for cell in ready]))
        stays &= self._allowed(draft, ready, imputed)
        # A cell that must change comes first, since it is the likeliest to have no value at all.
        cell = ready[first := int(np.argmin(stays))]
        rest = [other for other in cells if other != cell]
        for value, donor in self._values(draft, cell, bool(stays[first])):
            values, states = draft.values.copy(), draft.states.copy()
            values[cell], states[cell] = value, _MADE
            donors = draft.donors if donor is None else {**draft.donors, cell: donor}
            if found := self._fill(_Draft(values, states, donors), rest, limit):
                return found
            if self._checks >= limit:
                self._proven = False
                break
        return None

    def _fill_as_imputed(
        self, draft: _Draft, ready: list[Cell], cells: list[Cell], limit: int
    ) -> _Draft | None:
        """Try whether all the `ready` cells can keep their imputed values."""
        at = tuple(np.transpose(ready))
        kept = _Draft(draft.values.copy(), draft.states.copy(), draft.donors)
        kept.values[at], kept.states[at] = self._imputed[at], _MADE
        if np.isnan(kept.values[at]).any() or self._fails(kept):
            return None
        return self._fill(kept, [cell for cell in cells if cell not in ready], limit)

    def _can_be_filled(self, draft: _Draft, cell: Cell) -> bool:
        """A gap in a question that nobody has answered stays unknown."""
        had_value = cell in self._reported or not np.isnan(self._imputed[cell])
        return had_value or len(self._advice.options(draft.values, cell)[0]) > 0

    def _values(self, draft: _Draft, cell: Cell, stays: bool) -> Iterator[tuple[float, int | None]]:
        """Yield the values that break no rule so far. The imputed one has None for a donor."""
        if stays:
            yield self._imputed[cell], None
        options, complete = self._advice.options(draft.values, cell)
        self._proven &= complete
        options = np.setdiff1d(options, [self._imputed[cell], self._answers.values[cell]])
        options = options[self._allowed(draft, [cell] * len(options), options)]
        if len(options):
            yield from self._advice.ranked(draft.values, cell, options)

    def _applying(self, draft: _Draft, cells: list[Cell]) -> list[Cell]:
        applies, groups = np.ones(draft.values.shape, np.bool_), np.array([0, len(draft.values)])
        values, states = self._for_all(draft.values), self._for_all(draft.states).copy()
        for j, skip in self._skips.items():
            outcome = skip.evaluate(values, states, groups)
            applies[:, j] = outcome == Outcome.PASS.value
            states[outcome == Outcome.FAIL.value, j] = State.NOT_APPLICABLE.value
        return [cell for cell in cells if applies[cell]]

    def _allowed(self, draft: _Draft, cells: list[Cell], options: Floats) -> Bools:
        """Try each option alone in its cell."""
        values = np.repeat(draft.values[None], len(cells), axis=0)
        states = np.repeat(draft.states[None], len(cells), axis=0)
        at = np.arange(len(cells)), *np.array(cells, np.int64).reshape(-1, 2).T
        values[at], states[at] = options, _MADE
        return np.asarray(~(self._faults(values, states) & self._counted).any(axis=(1, 2)))

    def _fails(self, draft: _Draft) -> bool:
        return bool(
            (self._faults(draft.values[None], draft.states[None].copy()) & self._counted).any()
        )

    def _for_all(self, cells: NDArray[Any]) -> NDArray[Any]:
        if self._shared:
            cells = cells.copy()
            cells[..., self._shared] = cells[..., :1, self._shared]
        return cells

    def _faults(self, values: Floats, states: Marks) -> Bools:
        """Check copies of the household, closing their skipped questions in `states`.

        Return copies x members x faults: the rules, and then answers to closed questions.
        """
        count, size, width = values.shape
        self._checks += 1 + count * size * size // _PAIRS_IN_A_CHECK
        values = self._for_all(values).reshape(-1, width)
        states = self._for_all(states).reshape(-1, width)
        groups, answered = np.arange(count + 1) * size, []
        for j, skip in self._skips.items():
            closed = skip.evaluate(values, states, groups) == Outcome.FAIL.value
            answered.append(closed & (states[:, j] <= State.MANUAL.value))
            states[closed, j] = State.NOT_APPLICABLE.value
        failures = failing(self._schema.rules.check(values, states, groups), self._section.rules)
        faults = np.column_stack([failures, *answered])
        return faults.reshape(count, size, faults.shape[1])


def _cells(marked: Bools) -> list[Cell]:
    return [(member, j) for member, j in np.argwhere(marked).tolist()]
