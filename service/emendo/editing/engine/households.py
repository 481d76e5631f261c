"""Repair households that fail a hard rule on their members.

As Fellegi and Holt (1976) ask, the fewest answers change. As in Bankier's nearest-neighbour method,
new values come from similar people in households that pass.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from emendo.editing.engine.detection import failing
from emendo.editing.engine.household_neighbours import Members, Neighbours
from emendo.editing.engine.household_search import NO_DONOR, Cell, Search, Section
from emendo.editing.engine.working_copy import HOUSEHOLD_DONOR, NO_STEP, WorkingCopy
from emendo.editing.spec.schema import Schema
from emendo.methods.arrays import Bools, Floats, Ints, Keys, any_along
from emendo.methods.draws import uniforms
from emendo.records.states import State
from emendo.rules import effort
from emendo.steps.findings import Note, Verdict

MOST_DONORS = 2000
MOST_MEMBERS = 100
MOST_OPTIONS = 200
_COMPARING_STEPS = 3000  # the effort of comparing one answer with the donors'


@dataclass(frozen=True)
class HouseholdDonors:
    """The members of passing households, household by household in order of size."""

    compared: Ints  # the variables that measure distance
    copied: Ints  # those of them that a donor may give
    scales: Floats  # a number's distance is its difference over this; 0 for a category
    values: Floats  # members x compared; NaN where there is no usable value
    rows: Ints
    keys: Keys
    sizes: Ints  # for each member, the size of its household

    @classmethod
    def fit(cls, schema: Schema, work: WorkingCopy) -> Self:
        records, compared = work.records, _compared(schema)
        assert records.groups is not None
        faulty = any_along(failing(work.outcomes, schema.household_rules), 1)
        starts, sizes = records.groups[:-1], np.diff(records.groups)
        draws = np.minimum.reduceat(uniforms(records.keys, schema.spec.seed), starts)
        passing = np.flatnonzero(~records.with_households(faulty)[starts])
        kept = passing[np.argsort(draws[passing])[:MOST_DONORS]]
        kept = kept[np.argsort(sizes[kept], kind="stable")]
        members = [np.arange(starts[h], starts[h] + sizes[h]) for h in kept.tolist()]
        rows = np.concatenate([np.zeros(0, np.int64), *members])
        wrong = work.found.flagged[rows] | (work.states[rows] > State.MANUAL.value)
        wrong |= failing(work.outcomes[rows], schema.rules.hard) @ schema.rules.involves
        values = np.where(wrong, np.nan, work.values[rows])[:, compared]
        scales = [
            _scale(values[:, k]) * schema.types[j].is_quantity for k, j in enumerate(compared)
        ]
        involved = any_along(schema.rules.involves[schema.rules.hard], 0)
        involved[schema.skips.positions] = True
        return cls(
            compared,
            compared[(involved & schema.repairable)[compared]],
            np.array(scales),
            values,
            records.rows[rows],
            records.keys[rows],
            np.repeat(sizes[kept], sizes[kept]),
        )

    @cached_property
    def members(self) -> Members:
        within_size = np.arange(len(self.sizes)) - np.searchsorted(self.sizes, self.sizes)
        households = np.cumsum(within_size % self.sizes == 0) - 1
        return Members(np.asfortranarray(self.values), self.scales, self.keys, households)

    @cached_property
    def distinct(self) -> list[Floats]:
        """The values that donors have of each variable, thinned evenly if they are many."""
        columns = [np.unique(values[~np.isnan(values)]) for values in self.values.T]
        return [values[:: len(values) // MOST_OPTIONS + 1] for values in columns]

    def repair(self, schema: Schema, work: WorkingCopy) -> None:
        groups = work.records.groups
        assert groups is not None
        outcomes = schema.rules.check(work.values, work.states, groups)
        failures = failing(outcomes, schema.household_rules)
        # A variable of the household rules that no step imputes is filled here too.
        involves = schema.rules.involves[schema.household_rules]
        gaps = (work.states == State.MISSING.value) & involves.any(axis=0) & schema.repairable
        if not failures.any() and not gaps.any():
            return
        together = involves.T @ involves
        for section in _sections(schema, self.copied):
            faulty = (failures & section.rules).any(axis=1) | (gaps & section.ruled).any(axis=1)
            wanted = np.logical_or.reduceat(faulty, groups[:-1]) & (np.diff(groups) <= MOST_MEMBERS)
            for household in np.flatnonzero(wanted):
                rows = np.arange(groups[household], groups[household + 1])
                rows = rows[np.argsort(work.records.keys[rows])]
                self._repair_one(schema, work, rows, section, together)

    def _repair_one(
        self, schema: Schema, work: WorkingCopy, rows: Ints, section: Section, together: Bools
    ) -> None:
        records, verdicts = work.records, work.found.verdict
        values, states = work.values[rows], work.states[rows]
        localised = np.isin(verdicts[rows], (Verdict.FAILED_RULE, Verdict.UNLIKELY_CODE))
        localised &= np.isin(states, (State.IMPUTED, State.DEDUCED, State.MISSING))
        localised[:, schema.shared] = False
        # A derived value that rests on an imputation must not count against an answer.
        states[schema.derived & (states == State.IMPUTED.value)] = State.NOT_ASKED.value
        advice = _Advice(schema, self, together, records.keys[rows], values)
        search = Search(schema, section, values, states, advice)
        repair = search.run(records.values[rows], localised)
        for member, j in repair.restored:
            cell = rows[member], j
            _enter(work, cell, records.values[cell], State.REPORTED, NO_DONOR)
            if verdicts[cell] == Verdict.FAILED_RULE.value:
                judged = not np.isnan(work.found.score[cell])
                verdicts[cell] = Verdict.ORDINARY.value if judged else Verdict.UNCHECKED.value
        for (member, j), (value, donor) in repair.changes.items():
            row = NO_DONOR if donor == NO_DONOR else self.rows[donor]
            for cell in ((i, j) for i in (rows if j in schema.shared else [rows[member]])):
                _enter(work, cell, value, State.IMPUTED, row)
                answered = records.states[cell] <= State.CORRECTED.value
                if answered and verdicts[cell] < Verdict.OUTLIER.value:
                    verdicts[cell] = Verdict.FAILED_RULE.value


def _enter(work: WorkingCopy, cell: Cell, value: float, state: State, donor: int) -> None:
    work.values[cell], work.states[cell], work.donors[cell] = value, state.value, donor
    work.sources[cell] = NO_STEP if donor == NO_DONOR else HOUSEHOLD_DONOR
    work.found.notes[cell] &= ~np.uint8(Note.ADJUSTED)


class _Advice:
    """What the donors, and the variables' own limits, say about one household's cells."""

    def __init__(
        self, schema: Schema, donors: HouseholdDonors, together: Bools, keys: Keys, before: Floats
    ) -> None:
        self._schema, self._donors, self._together, self._before = schema, donors, together, before
        compared = donors.compared
        self._neighbours = Neighbours(donors.members, keys, together[np.ix_(compared, compared)])

    def plausibility(self, household: Floats, cell: Cell) -> float:
        return self._neighbours.plausibility(*self._as_compared(household, cell))

    def options(self, household: Floats, cell: Cell) -> tuple[Floats, bool]:
        variable = self._schema.variables[cell[1]]
        if variable.type.has_levels:
            return np.arange(len(variable.levels), dtype=np.float64), True
        least, most = variable.minimum, variable.maximum
        if variable.type.whole_only and most - least < MOST_OPTIONS:
            return np.arange(least, most + 1), True
        donated = self._donors.distinct[self._as_compared(household, cell)[2]]
        if variable.type.whole_only and len(donated) and np.ptp(donated) < MOST_OPTIONS:
            donated = np.arange(donated[0], donated[-1] + 1)
        values = np.concatenate([donated, household[:, cell[1]], self._balancing(household, cell)])
        values = np.unique(np.rint(values) if variable.type.whole_only else values)
        return values[(values >= least) & (values <= most)], False

    def ranked(self, household: Floats, cell: Cell, values: Floats) -> list[tuple[float, int]]:
        if len(values) == 1 and values[0] in household[:, cell[1]]:
            return [(values[0], NO_DONOR)]  # it comes from the household itself
        donated = self._neighbours.ranked(*self._as_compared(household, cell), values)
        others = np.setdiff1d(values, [value for value, _ in donated])
        others = others[np.argsort(np.abs(others - self._before[cell]), kind="stable")]
        return donated + [(value, NO_DONOR) for value in others.tolist()]

    def _balancing(self, household: Floats, cell: Cell) -> Floats:
        """Return the values that would make a sum hold, over the members or within the person."""
        (member, j), schema = cell, self._schema
        partners = np.flatnonzero(self._together[j])
        numbers = [k for k in partners if k != j and schema.types[k].is_summable]
        rest = household[member, numbers] - np.nansum(household[:, j])
        record = household[[member]]
        states = np.where(np.isnan(record), State.NOT_ASKED, State.REPORTED).astype(np.uint8)
        states[0, j] = State.MISSING.value
        schema.repairer.deduce(record, states)
        sums = np.nansum(household[:, numbers], axis=0)
        found = np.concatenate([rest, sums, record[:, j]])
        return np.array([float(f"{value:.12g}") for value in found.tolist()])

    def _as_compared(self, household: Floats, cell: Cell) -> tuple[Floats, int, int]:
        compared = self._donors.compared
        effort.spend(_COMPARING_STEPS)
        return household[:, compared], cell[0], int(np.searchsorted(compared, cell[1]))


def _sections(schema: Schema, copied: Ints) -> list[Section]:
    """Split the repair into parts that cannot affect each other."""
    may_change = np.isin(np.arange(len(schema.variables)), copied) & schema.changeable
    rules = schema.rules.involves & schema.rules.hard[:, None] & may_change
    ties = rules
    if schema.skips:
        skips = schema.skips.involves | np.eye(len(may_change), dtype=np.bool_)
        ties = np.vstack([rules, skips[schema.skips.positions]])
    ruled, sections = any_along(rules[schema.household_rules], 0), []
    left = ruled.copy()
    while left.any():
        variables = np.arange(len(left)) == left.argmax()
        while (wider := ties[ties @ variables].any(axis=0) & may_change).sum() > variables.sum():
            variables = wider
        sections.append(Section(variables, rules @ variables, ruled & variables))
        left &= ~variables
    return sections


def _compared(schema: Schema) -> Ints:
    """Return the variables that tell people apart. A member's number counts, if it is declared."""
    unused = {schema.spec.group, schema.spec.weight, *schema.previous_columns}
    positions = [j for j, variable in enumerate(schema.variables) if variable.name not in unused]
    return np.array(positions, np.int64)


def _scale(values: Floats) -> float:
    known = values[~np.isnan(values)]
    return float(np.subtract(*np.quantile(known, [0.75, 0.25]))) or 1.0 if len(known) else 1.0
