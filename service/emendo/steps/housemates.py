"""Predictors made from the other members of a record's household, for the joint model.

The fit looks for a category that gives the members' roles: one with a code that nearly every
household has exactly once. That role and the next most like it, such as head and spouse, are the
main members. A predictor is a variable's mean or commonest code among the other main members, or
among the rest. Main members and the rest get it in separate columns, since a head's age says one
thing about the spouse's and another about a child's. No column reads the record's other answers.
"""

from collections.abc import Container, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import NamedTuple, Self

import numpy as np

from emendo.methods.arrays import Bools, Floats, Ints
from emendo.records.variables import Kind, Variable

MAIN, REST = range(2)
MOST_PREDICTORS = 24
# The share of households with several members that have the first main role once, and the second.
_FIRST_ROLE, _SECOND_ROLE = 0.75, 0.25
_MOST_ROLES = 30
# A predictor must explain this share of what the record's own role leaves of a target.
_LEAST_EXPLAINED = 0.01
_FEWEST_RECORDS = 30
_MOST_CODES_COMPARED, _MOST_SHARED_COMPARED = 12, 8


class Summary(NamedTuple):
    position: int
    among: int  # `MAIN` or `REST`
    given_to: int  # the same, for the records that get it
    of_codes: bool


@dataclass(frozen=True)
class Housemates:
    """Its columns are the summaries, the household's size, and the others in each main role.

    `values` are records by all variables, with NaN where there is no usable value. `homes` numbers
    each record's household.
    """

    role: int  # the position of the variable that gives the roles, or -1
    main_roles: Ints
    summaries: tuple[Summary, ...]
    counts: bool = True  # it has the columns that count members

    @classmethod
    def fit(
        cls,
        variables: Sequence[Variable],
        targets: Sequence[int],
        covariates: Sequence[int],
        shared: Container[int],
        values: Floats,
        homes: Ints,
    ) -> Self | None:
        """Choose the summaries that say most about the targets. None if nearly all live alone.

        A member's own target is compared with the others' answers to the same question, and a
        `shared` one, which is the household's, with their answers to every question.
        """
        if np.count_nonzero(np.bincount(homes)[homes] > 1) < _FEWEST_RECORDS:
            return None
        personal = [j for j in (*targets, *covariates) if j not in shared]
        of_household = [j for j in targets if j in shared][:_MOST_SHARED_COMPARED]
        role, main_roles = _roles(variables, personal, values, homes)
        chosen, strata = cls(role, main_roles, ())._chosen(values), np.zeros(len(values), np.int64)
        if role >= 0:
            strata = np.nan_to_num(values[:, role], nan=-1).astype(np.int64) + 1
        coded, found = [variable.type.has_levels for variable in variables], []
        parts = (MAIN, REST) if role >= 0 else (REST,)
        for j, among, given_to in product(personal, parts, parts):
            if j != role and (compared := [j] * (j in targets) + of_household):
                summary = Summary(j, among, given_to, coded[j])
                theirs = _Column(_summarised(summary, values, chosen, homes), coded[j])
                shares = (
                    _explained(_Column(values[:, k], coded[k]), theirs, strata) for k in compared
                )
                if (share := max(shares)) >= _LEAST_EXPLAINED:
                    found.append((-round(share, 9), summary))
        return cls(role, main_roles, tuple(sorted(s for _, s in sorted(found)[:MOST_PREDICTORS])))

    def for_checks(self) -> Self | None:
        """Leave out the counts, which would query true answers while a roster is being listed."""
        return replace(self, counts=False) if self.summaries else None

    def variables(self, variables: Sequence[Variable]) -> list[Variable]:
        """Describe the columns, for a step that takes them as covariates."""
        role = variables[self.role]
        codes = [role.levels[code] for code in self.main_roles.tolist()]
        counts = ["household size", *(f"other members with {role.name} {code}" for code in codes)]
        described = []
        for position, among, given_to, of_codes in self.summaries:
            variable = variables[position]
            whose = f"with {role.name} {'not ' * (among == REST)}{' or '.join(codes)}" * bool(codes)
            name = f"{variable.name} of other members {whose}".strip()
            name += f", if {'also' if given_to == among else 'not'} such a member" * bool(codes)
            kind = Kind.CATEGORY if of_codes else Kind.NUMBER
            described.append(Variable(name, kind, variable.levels))
        return described + [Variable(name, Kind.NUMBER) for name in counts if self.counts]

    def columns(self, values: Floats, homes: Ints) -> Floats:
        chosen = self._chosen(values)
        columns = [_summarised(each, values, chosen, homes) for each in self.summaries]
        if not self.counts:
            return np.column_stack(columns)
        columns.append(np.bincount(homes)[homes].astype(np.float64))
        for code in self.main_roles.tolist():
            roles = values[:, self.role]
            count, unknown = _others(roles == code, homes), _others(np.isnan(roles), homes)
            columns.append(np.where((count == 0) & (unknown > 0), np.nan, count))
        return np.column_stack(columns)

    def is_main(self, values: Floats) -> Bools:
        return np.asarray(self._chosen(values)[MAIN])

    def _chosen(self, values: Floats) -> Bools:
        """Mark the main members, and the rest."""
        if self.role < 0:
            return np.ones((2, len(values)), np.bool_)
        main = np.isin(values[:, self.role], self.main_roles)
        return np.array([main, ~main & ~np.isnan(values[:, self.role])])


def _others(marked: Bools, homes: Ints) -> Floats:
    return np.asarray(np.bincount(homes, marked)[homes] - marked)


def _summarised(summary: Summary, values: Floats, chosen: Bools, homes: Ints) -> Floats:
    column, among = values[:, summary.position], chosen[summary.among]
    if summary.of_codes:
        found = _commonest(column, among & (column >= 0), homes)
    else:
        found = _mean(column, among & ~np.isnan(column), homes)
    return np.where(chosen[summary.given_to], found, np.nan)


def _mean(column: Floats, counted: Bools, homes: Ints) -> Floats:
    terms = np.where(counted, column, 0.0)
    order = np.argsort(terms)  # so that the members' order cannot change the last digit
    sums = np.bincount(homes[order], terms[order])[homes] - terms
    counts = _others(counted, homes)
    return np.asarray(np.where(counts > 0, sums, np.nan) / np.maximum(counts, 1))


def _commonest(codes: Floats, counted: Bools, homes: Ints) -> Floats:
    """Return the commonest code among each record's counted housemates, the lowest in a tie."""
    if not counted.any():
        return np.full(len(codes), np.nan)
    levels = int(codes[counted].max()) + 1
    pairs, counts = np.unique(homes[counted] * levels + codes[counted], return_counts=True)
    owners, code = np.divmod(pairs.astype(np.int64), levels)
    # One more record outweighs any difference of codes.
    ranks = counts * levels + (levels - 1 - code)
    order = np.lexsort((-ranks, owners))
    owners, ranks = owners[order], ranks[order]
    places = np.arange(len(owners)) - np.searchsorted(owners, owners)
    best = np.zeros((homes.max() + 1, 2), np.int64)
    best[owners[places < 2], places[places < 2]] = ranks[places < 2]
    first, second = best[homes].T
    own = counted & (codes == levels - 1 - first % levels)
    winner = np.maximum(first - levels * own, second)
    return np.where(winner >= levels, levels - 1 - winner % levels, np.nan)


def _roles(
    variables: Sequence[Variable], positions: Sequence[int], values: Floats, homes: Ints
) -> tuple[int, Ints]:
    best, found = 0.0, (-1, np.zeros(0, np.int64))
    for j in positions:
        column, levels = values[:, j], len(variables[j].levels)
        if not 1 < levels <= _MOST_ROLES:
            continue
        whole = (np.bincount(homes, ~(column >= 0)) == 0) & (np.bincount(homes) > 1)
        if not whole.any():
            continue
        counts = np.array([np.bincount(homes, column == code)[whole] for code in range(levels)])
        once = (counts == 1).mean(axis=1) - (counts > 1).mean(axis=1)
        first, second = np.argsort(-once, kind="stable")[:2]
        main = [first, second] if once[second] >= _SECOND_ROLE else [first]
        if once[first] >= _FIRST_ROLE and once[first] > best:
            best, found = once[first], (j, np.array(main, np.int64))
    return found


class _Column(NamedTuple):
    values: Floats
    of_codes: bool

    def scores(self, rows: Bools) -> Floats:
        """Return a number's ranks, or indicators of the commonest codes, standardised."""
        _, codes, counts = np.unique(self.values[rows], return_inverse=True, return_counts=True)
        if self.of_codes:
            scores = codes[:, None] == np.argsort(-counts, kind="stable")[:_MOST_CODES_COMPARED]
        else:
            scores = (np.cumsum(counts) - counts / 2)[codes, None]
        return np.asarray((scores - scores.mean(axis=0)) / np.maximum(scores.std(axis=0), 1e-12))


def _explained(own: _Column, theirs: _Column, strata: Ints) -> float:
    """Return the largest squared correlation of their scores within roles, less chance's."""
    known, explained = ~np.isnan(theirs.values) & ~np.isnan(own.values), 0.0
    for stratum in np.flatnonzero(np.bincount(strata[known]) >= _FEWEST_RECORDS):
        rows = known & (strata == stratum)
        x, y = theirs.scores(rows), own.scores(rows)
        squares = (x.T @ y / len(x)) ** 2
        # The largest of m chance correlations seldom has a square above (2 log(m) + 6) / n. Each
        # pair of members is here twice, which halves n.
        explained += max(len(x) * squares.max() - 4 * np.log(squares.size) - 12, 0.0)
    return explained / max(int(known.sum()), 1)
