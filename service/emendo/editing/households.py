"""Repair a household that fails a rule on its members, by Bankier's nearest-neighbour method.

Among the nearest households of the same size that pass, copy the cheapest set of fields that makes
the failing one pass.
"""

import math
from dataclasses import dataclass
from functools import cache
from itertools import combinations
from typing import Self

import numpy as np

from emendo.editing.detection import change_costs, failing
from emendo.editing.findings import Verdict
from emendo.editing.schema import Schema
from emendo.editing.sheet import HOUSEHOLD_DONOR, Sheet
from emendo.methods.arrays import Bools, Floats, Ints, Keys, Marks, any_along
from emendo.methods.draws import uniforms
from emendo.records.states import State

DONORS_OF_A_SIZE = 5000
NEAREST = 30
# Subsets of a donor's differing fields are tried up to this size, and this many of each size.
LARGEST_SUBSET = 4
SUBSETS = 2000


@dataclass(frozen=True)
class HouseholdDonors:
    """The members of passing households, household by household in order of size."""

    compared: Ints  # the variables that measure distance
    copied: Ints  # those of them that a donor may give
    scales: Floats  # a number's distance is its difference over this; 0 for a category
    values: Floats  # members x compared; NaN where not applicable
    rows: Ints
    keys: Keys
    sizes: Ints  # for each member, the size of its household

    @classmethod
    def fit(cls, schema: Schema, sheet: Sheet) -> Self:
        records, compared = sheet.records, _compared(schema)
        assert records.groups is not None
        needed = any_along(schema.rules.involves[schema.rules.hard], 0)
        lacking = (sheet.states == State.MISSING.value) & needed
        faulty = (sheet.found.flagged | lacking).any(axis=1) | ~sheet.passing
        starts, sizes = records.groups[:-1], np.diff(records.groups)
        draws = np.minimum.reduceat(uniforms(records.keys, schema.spec.seed), starts)
        passing = np.flatnonzero(~records.with_households(faulty)[starts])
        passing = passing[np.lexsort((draws[passing], sizes[passing]))]
        rank = np.arange(len(passing)) - np.searchsorted(sizes[passing], sizes[passing])
        kept = passing[rank < DONORS_OF_A_SIZE]
        values = sheet.values[:, compared]
        members = [np.arange(starts[h], starts[h] + sizes[h]) for h in kept.tolist()]
        rows = np.concatenate([np.zeros(0, np.int64), *members])
        scales = [
            _scale(values[:, k]) * (j not in schema.codebooks) for k, j in enumerate(compared)
        ]
        involved = needed.copy()
        involved[schema.skips.positions] = True
        return cls(
            compared,
            compared[(involved & schema.changeable)[compared]],
            np.array(scales),
            values[rows],
            records.rows[rows],
            records.keys[rows],
            np.repeat(sizes[kept], sizes[kept]),
        )

    def repair(self, schema: Schema, sheet: Sheet) -> None:
        groups = sheet.records.groups
        assert groups is not None
        outcomes = schema.rules.check(sheet.values, sheet.states, groups)
        failures = failing(outcomes, schema.household_rules).any(axis=1)
        # A variable of the household rules that no step imputes is filled from the donor too.
        ruled = schema.rules.involves[schema.household_rules].any(axis=0) & schema.changeable
        failures |= ((sheet.states == State.MISSING.value) & ruled).any(axis=1)
        if not failures.any():
            return
        costs = change_costs(schema, sheet)
        costs[sheet.states == State.NOT_ASKED.value] = np.inf
        for household in np.flatnonzero(np.logical_or.reduceat(failures, groups[:-1])):
            rows = np.arange(groups[household], groups[household + 1])
            self._repair_one(
                schema, sheet, rows[np.argsort(sheet.records.keys[rows])], costs, ruled
            )

    def _repair_one(
        self, schema: Schema, sheet: Sheet, rows: Ints, costs: Floats, ruled: Bools
    ) -> None:
        values, states, costs = sheet.values[rows], sheet.states[rows], costs[rows]
        may_copy = np.isin(np.arange(values.shape[1]), self.copied) & np.isfinite(costs)
        best: tuple[float, Bools, Floats, Ints] | None = None
        for members in self._nearest(values[:, self.compared], sheet.records.keys[rows]):
            offered = values.copy()
            offered[:, self.compared] = self.values[members]
            differs = may_copy & (offered != values) & ~np.isnan(offered)
            forced = differs & (states == State.MISSING.value) & ruled
            household = _Household(values, states, offered, forced, costs)
            found = household.cheapest(schema, differs & ~forced, best[0] if best else np.inf)
            if found is not None:
                best = (*found, offered, members)
        if best is not None:
            _, cells, offered, members = best
            _copy(sheet, rows, cells, offered, self.rows[members])

    def _nearest(self, values: Floats, keys: Keys) -> list[Ints]:
        """Return the nearest donors, each as its members in the order that matches `values`."""
        from scipy.optimize import linear_sum_assignment

        size = len(values)
        start, stop = np.searchsorted(self.sizes, [size, size + 1])
        donors = np.arange(start, stop).reshape(-1, size)
        donors = donors[~np.isin(self.keys[donors], keys).any(axis=1)]
        # Members are paired at the least total distance. A cheap lower bound picks the candidates.
        apart = self._distance(values[None, :, None], self.values[donors][:, None])
        bound = np.maximum(apart.min(axis=1).sum(axis=1), apart.min(axis=2).sum(axis=1))
        matched = []
        for donor in np.argsort(bound, kind="stable")[: 2 * NEAREST]:
            own, theirs = linear_sum_assignment(apart[donor])
            matched.append((float(apart[donor][own, theirs].sum()), donors[donor][theirs]))
        return [members for _, members in sorted(matched, key=lambda pair: pair[0])[:NEAREST]]

    def _distance(self, own: Floats, theirs: Floats) -> Floats:
        total = np.zeros(np.broadcast_shapes(own.shape, theirs.shape)[:-1])
        for k, scale in enumerate(self.scales.tolist()):
            a, b = own[..., k], theirs[..., k]
            apart = np.fmin(np.abs(a - b) / scale, 1.0) if scale else a != b
            total += np.where(np.isnan(a), 0.0, apart)
        return total


@dataclass(frozen=True)
class _Household:
    """A failing household beside one donor's values."""

    values: Floats
    states: Marks
    offered: Floats
    forced: Bools  # gaps, which are always copied
    costs: Floats

    def cheapest(self, schema: Schema, differs: Bools, limit: float) -> tuple[float, Bools] | None:
        """Return the cheapest copy under `limit` that passes, with its cost."""
        prices = self.costs[differs]
        best = None
        for subsets in _subsets(len(prices)):
            totals = np.where(subsets, prices, 0.0).sum(axis=1)
            order = np.argsort(totals, kind="stable")
            order = order[totals[order] < limit - 1e-9]
            if not len(order):
                continue
            cells = np.repeat(self.forced[None], len(order), axis=0)
            cells[:, differs] = subsets[order]
            for first in np.flatnonzero(self._pass(schema, cells))[:1]:
                limit = float(totals[order[first]])
                best = limit, cells[first]
        return best

    def _pass(self, schema: Schema, cells: Bools) -> Bools:
        count, size, width = cells.shape
        values = np.where(cells, self.offered, self.values).reshape(-1, width)
        states = np.where(cells, np.uint8(State.IMPUTED), self.states).reshape(-1, width)
        groups = np.arange(count + 1) * size
        faults = failing(schema.rules.check(values, states, groups), schema.rules.hard).any(axis=1)
        if schema.skips:
            closed = schema.skips.conflicts(values, states, groups)
            faults |= (closed & (states <= State.MANUAL.value)).any(axis=1)
        return ~any_along(faults.reshape(count, size), 1)


@cache
def _subsets(fields: int) -> list[Bools]:
    """Return the subsets to try, by size. The last is every field: the donor itself."""
    levels = []
    for size in range(min(LARGEST_SUBSET, fields - 1) + 1):
        if size < 2 or math.comb(fields, size) <= SUBSETS:
            chosen = np.array(list(combinations(range(fields), size)), np.int64)
            levels.append((chosen[:, :, None] == np.arange(fields)).any(axis=1))
    return [*levels, np.ones((1, fields), np.bool_)]


def _copy(sheet: Sheet, rows: Ints, cells: Bools, offered: Floats, donors: Ints) -> None:
    members, columns = np.nonzero(cells)
    at = rows[members], columns
    verdict = sheet.found.verdict
    blamed = sheet.records.answered[at] & (verdict[at] < Verdict.OUTLIER.value)
    verdict[at] = np.where(blamed, Verdict.FAILED_RULE.value, verdict[at])
    sheet.values[at], sheet.states[at] = offered[cells], State.IMPUTED.value
    sheet.donors[at], sheet.sources[at] = donors[members], HOUSEHOLD_DONOR


def _compared(schema: Schema) -> Ints:
    """Return the variables that tell households apart. A member's number counts, if it is one."""
    unused = {schema.spec.group, schema.spec.weight, *schema.previous_columns}
    positions = [j for j, variable in enumerate(schema.variables) if variable.name not in unused]
    return np.array(positions, np.int64)


def _scale(values: Floats) -> float:
    known = values[~np.isnan(values)]
    return float(np.subtract(*np.quantile(known, [0.75, 0.25]))) or 1.0 if len(known) else 1.0
