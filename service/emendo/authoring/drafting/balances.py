"""Find the sums that most records satisfy: `total == part + part`, and shares of 100 or 1."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import chain

import numpy as np
from scipy.optimize import nnls
from scipy.special import bdtrc

from emendo.methods.arrays import Bools, Floats, Ints

_LEAST_SHARE, _NEARLY_ALL, _NEARLY_EVERY = 0.7, 0.85, 0.95
_SEARCH_ROWS, _SCREENING_ROWS, _ROUNDS, _LEAST_RECORDS = 400, 40, 10, 5
_MOST_CANDIDATES, _MOST_PAIRED, _LONGEST_RUN = 60, 40, 30
_WHOLES = (100.0, 1.0)


@dataclass(frozen=True)
class Balance:
    total: int | None  # None if the parts add up to `constant`
    parts: tuple[int, ...]
    constant: float
    tolerance: float
    records: int  # that have all its values
    failures: int
    is_hard: bool  # it is safe to enforce: no record fails it, or the failures look like errors


@dataclass(frozen=True)
class _Trial:
    parts: tuple[int, ...]
    rows: Ints  # that have every term
    terms: Floats  # in those rows, the total first
    tolerance: float
    failing: Bools


def balances(values: Floats, skipped: Bools | None = None) -> list[Balance]:
    """Return independent balances among the columns, the shortest first.

    NaN is a gap, unless `skipped` says that the question does not apply.
    """
    table = _Table(values, np.zeros(values.shape, np.bool_) if skipped is None else skipped)
    values, columns, units = table.values, table.columns, table.units
    gaps = np.isnan(values).sum(axis=1)
    fullest = np.argsort(gaps, kind="stable")[: max(_SEARCH_ROWS, int((gaps == 0).sum()))]
    searched = values[fullest[:: max(1, len(fullest) // _SEARCH_ROWS)]]
    found = []
    for total in range(values.shape[1]):
        informative = searched[np.nan_to_num(searched[:, total]) != 0]
        candidates, copies = _candidates(informative, total, columns)
        guesses: Iterable[Ints] = copies[copies < total, None] if total < columns else ()
        # A total may be broken down in several ways, such as by purpose and by kind of cost.
        while True:
            fitted = _fitted(informative, total, np.setdiff1d(candidates, copies))
            guesses = chain(guesses, _simple(informative, total, candidates, units), fitted)
            tried = dict.fromkeys(tuple(parts.tolist()) for parts in guesses)
            new = [b for parts in tried if (b := table.balance(total, parts))]
            found += new
            if not (sums := [balance for balance in new if len(balance.parts) > 1]):
                break
            candidates = np.setdiff1d(candidates, min(sums, key=_rank).parts)
    return _independent(found, columns)


def _candidates(values: Floats, total: int, columns: int) -> tuple[Ints, Ints]:
    """Return the columns that could be parts, and those that mostly equal the total."""
    parts, whole = values[:, :columns], values[:, [total]]
    known = (~np.isnan(parts)).sum(axis=0)
    # Costs may exceed sales, but no share exceeds the whole.
    smaller = (parts <= whole).sum(axis=0) > (0.25 if total < columns else _LEAST_SHARE) * known
    smaller[total : total + 1] = False
    candidates = np.flatnonzero(smaller & np.nan_to_num(parts).any(axis=0))
    copies = np.flatnonzero(smaller & ((parts == whole).sum(axis=0) > 0.9 * known))
    return candidates, copies


def _nearest(candidates: Ints, total: int, most: int) -> Ints:
    """A total stands near its parts. Return the positions of the nearest candidates."""
    return np.sort(np.argsort(np.abs(candidates - total), kind="stable")[:most])


def _simple(values: Floats, total: int, candidates: Ints, units: Floats) -> Iterator[Ints]:
    """Yield the pairs and the runs of neighbours that add up. This needs only a few records."""
    if len(candidates) < 2:
        return
    values = values[:: max(1, len(values) // _SCREENING_ROWS)]
    if total < values.shape[1] - len(_WHOLES):
        candidates = candidates[_nearest(candidates, total, _MOST_CANDIDATES)]
    parts, whole, slack = values[:, candidates], values[:, [total]], units[candidates]

    def adding_up(sums: Floats, tolerances: Floats) -> Bools:
        holds = (np.abs(sums - whole) <= tolerances + 1e-9 * np.abs(whole)).sum(axis=0)
        return np.asarray(holds >= np.maximum(2, 0.5 * (~np.isnan(sums)).sum(axis=0)))

    near = _nearest(candidates, total, _MOST_PAIRED)
    left, right = near[np.array(np.triu_indices(len(near), 1))]
    paired = adding_up(parts[:, left] + parts[:, right], np.maximum(slack[left], slack[right]))
    yield from candidates[np.column_stack([left, right])[paired]]
    sums = parts
    for length in range(2, min(len(candidates), _LONGEST_RUN) + 1):
        sums = sums[:, :-1] + parts[:, length - 1 :]
        for start in np.flatnonzero(adding_up(sums, slack[length - 1 :] * (length + 1) / 2)):
            yield candidates[start : start + length]


def _fitted(values: Floats, total: int, candidates: Ints) -> Iterator[Ints]:
    """Yield the columns whose coefficients are near 1, at each round of a robust fit."""
    candidates = candidates[_nearest(candidates, total, _MOST_CANDIDATES)]  # the cost is cubic
    table = values[:, [*candidates, total]]
    complete = ~np.isnan(table).any(axis=1)
    table = table[complete] if complete.sum() >= 3 * len(candidates) + 5 else np.nan_to_num(table)
    if len(table) < _LEAST_RECORDS or len(candidates) < 2:
        return
    # With each record scaled to its largest value, no unit error can dominate the fit.
    table = table / np.abs(table).max(axis=1, keepdims=True).clip(1e-300)
    weights, before = np.ones(len(table)), np.inf
    for turn in range(_ROUNDS):
        reduced = np.asarray(np.linalg.qr(table * weights[:, None], mode="r"))
        try:
            coefficients = nnls(reduced[:, :-1], reduced[:, -1])[0]
        except RuntimeError:
            return
        if len(parts := candidates[coefficients > 0.5]) > 1:
            yield parts
        errors = np.abs(table[:, :-1] @ coefficients - table[:, -1])
        usual = float(np.median(errors))
        if turn > 1 and usual > 0.9 * before:
            return
        weights, before = 1 / np.maximum(errors, max(usual, 1e-9)), usual


class _Table:
    """The file's figures, followed by a column for each constant that shares may add up to."""

    def __init__(self, values: Floats, skipped: Bools) -> None:
        self.columns, wholes = values.shape[1], np.tile(_WHOLES, (len(values), 1))
        # As in a rule, a part that does not apply counts as 0.
        self.values = np.asfortranarray(np.column_stack([np.where(skipped, 0, values), wholes]))
        self.skipped = np.asfortranarray(np.column_stack([skipped, np.isnan(wholes)]))
        self.units = np.array([_unit(column) for column in self.values.T])

    def balance(self, total: int, parts: tuple[int, ...]) -> Balance | None:
        """Return the balance if it holds, with any part that is too rare for the search to see."""
        trial = self._tried(total, parts)
        if not _is_no_coincidence(trial.terms, ~trial.failing, trial.tolerance):
            return None
        while trial.failing.any() and (rare := self._lacking_parts(trial)):
            trials = (self._tried(total, tuple(sorted({*trial.parts, p} - {total}))) for p in rare)
            best = min(trials, key=lambda each: each.failing.sum())
            if best.failing.sum() >= trial.failing.sum() or 2 * len(best.rows) < len(trial.rows):
                break
            trial = best
        failures = int(trial.failing.sum())
        # One or two failures coincide with some rare answer by chance.
        if failures > 2 and self._lacking_parts(trial):
            return None
        rounding = max(trial.tolerance, self.units[list(parts)].min())
        # Two columns that mostly agree, such as this year's and a preset value, may well differ.
        most = (1 - _NEARLY_ALL) * len(trial.rows) if len(trial.parts) > 1 else 0
        return Balance(
            total if total < self.columns else None,
            trial.parts,
            0.0 if total < self.columns else _WHOLES[total - self.columns],
            float(f"{trial.tolerance:.6g}"),
            len(trial.rows),
            failures,
            failures <= most and _look_like_errors(trial.terms[trial.failing], rounding),
        )

    def _tried(self, total: int, parts: tuple[int, ...]) -> _Trial:
        terms = self.values[:, [total, *parts]]
        applies = ~self.skipped[:, total] & ~self.skipped[:, parts].all(axis=1)
        rows = np.flatnonzero(applies & ~np.isnan(terms).any(axis=1))
        terms = terms[rows]
        misses = np.abs(terms[:, 0] - terms[:, 1:].sum(axis=1)) - 1e-12 * np.abs(terms).sum(axis=1)
        unit = self.units[[*parts, total] if total < self.columns else [*parts]].min()
        # Rounding each term can put the sum off by half a unit. Small counts are not rounded.
        sizes = np.abs(terms[:, 0])
        is_rounded = 2 * (sizes >= 30 * unit).sum() >= (sizes > 0).sum()
        tolerances = np.arange((len(parts) + 1) // 2 * is_rounded + 1) * unit
        failures = np.array([(misses > tolerance).sum() for tolerance in tolerances])
        tolerance = float(tolerances[np.argmax(failures == failures[-1])])
        return _Trial(parts, rows, terms, tolerance, misses > tolerance)

    def _lacking_parts(self, trial: _Trial) -> list[int]:
        """Return the columns that are zero except where the sum fails."""
        given = np.abs(self.values[trial.rows, : self.columns]) > trial.tolerance
        together = given[trial.failing].sum(axis=0)
        rare = (together >= 0.7 * given.sum(axis=0)) & (together >= 0.3 * trial.failing.sum())
        return [int(column) for column in np.flatnonzero(rare)[:_MOST_PAIRED]]


def _is_no_coincidence(table: Floats, holds: Bools, tolerance: float) -> bool:
    """Records of zeros, or of one part alone, would satisfy many a false balance."""
    matters = np.abs(table[:, 1:]) > 2 * tolerance
    is_copy = matters.shape[1] == 1
    informative = table.any(axis=1) if is_copy else matters.sum(axis=1) > 1
    least = _NEARLY_EVERY if is_copy else _LEAST_SHARE
    if (informative & holds).sum() < max(_LEAST_RECORDS, (~holds).sum()):
        return False
    if holds[informative].mean() < least:
        return False
    # Each part must belong: the sum holds in most records where that part is more than rounding.
    if not ((matters & holds[:, None]).sum(axis=0) > 0.5 * matters.sum(axis=0)).all():
        return False
    # With few different values, terms from different records would add up as well.
    mixed = np.random.default_rng(0).permuted(np.tile(table[informative][:500], (4, 1)), axis=0)
    by_chance = (np.abs(mixed[:, 0] - mixed[:, 1:].sum(axis=1)) <= tolerance + 1e-9).mean()
    agreeing, records = holds[informative].sum(), informative.sum()
    return bool(by_chance < 0.6 and bdtrc(agreeing - 1, records, by_chance) < 1e-5)


def _look_like_errors(failing: Floats, rounding: float) -> bool:
    """Tell mistakes from the small or one-sided misses that a part outside the file would leave."""
    terms = failing * np.append(-1, np.ones(failing.shape[1] - 1))
    misses = terms.sum(axis=1, keepdims=True)
    slips = np.zeros(len(failing), np.bool_)
    for factor in (-1, 10, 100, 1000, 0.1, 0.01, 0.001):
        slack = rounding * max(factor, 1)
        corrected = np.abs(misses + terms * (factor - 1)) <= slack
        slips |= (corrected & (np.abs(terms * factor) > 3 * slack)).any(axis=1)
    if 3 * slips.sum() >= len(failing):
        return True
    gross = np.abs(misses[:, 0]) > np.maximum(0.1 * np.abs(failing[:, 0]), 20 * rounding)
    either_way = min((gross & (misses[:, 0] * sign > 0)).sum() for sign in (1, -1))
    return bool(either_way >= max(3, len(failing) / 5))


def _unit(column: Floats) -> float:
    """Return the last decimal place that the figures use."""
    known = column[~np.isnan(column)]
    for places in range(6):
        if np.allclose(known, known.round(places), rtol=1e-12, atol=0):
            return float(10.0**-places)
    return 1e-6


def _rank(balance: Balance) -> tuple[float, int, int]:
    """Prefer the balances that fail least often, then the short ones, then the compact ones."""
    places = [*balance.parts, *([] if balance.total is None else [balance.total])]
    failing = 0 if balance.is_hard else balance.failures / balance.records
    return failing, len(balance.parts), max(places) - min(places)


def _independent(found: list[Balance], columns: int) -> list[Balance]:
    """Drop each balance that follows from better ones."""
    kept, basis = [], np.empty((0, columns + 1))
    for balance in sorted(found, key=_rank):
        row = np.zeros(columns + 1)
        row[list(balance.parts)] = 1
        row[columns if balance.total is None else balance.total] = -(balance.constant or 1)
        row -= basis.T @ (basis @ row)
        if (length := np.linalg.norm(row)) > 1e-6:
            kept.append(balance)
            basis = np.vstack([basis, row / length])
    return sorted(kept, key=lambda balance: len(balance.parts))
