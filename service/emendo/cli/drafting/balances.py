"""Find the sums that nearly all records satisfy: `total == part + part + ...`."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.optimize import nnls

from emendo.methods.arrays import Floats, Ints

LEAST_SHARE = 0.75
_SEARCH_ROWS, _ROUNDS, _LEAST_RECORDS = 600, 12, 5
_MOST_CANDIDATES = 80


@dataclass(frozen=True)
class Balance:
    total: int
    parts: tuple[int, ...]
    tolerance: float
    share: float  # of the records that have all its values


def balances(values: Floats) -> list[Balance]:
    """Return independent balances among the columns, the shortest first. NaN is a gap."""
    searched = values[np.argsort(np.isnan(values).sum(axis=1), kind="stable")]
    searched = searched[: max(_SEARCH_ROWS, int((~np.isnan(values).any(axis=1)).sum()))]
    searched = np.nan_to_num(searched[:: max(1, len(searched) // _SEARCH_ROWS)])
    found = []
    for total in range(values.shape[1]):
        verified = (_verified(values, total, parts) for parts in _guesses(searched, total))
        found.extend(sorted(filter(None, verified), key=lambda balance: -balance.share)[:1])
    kept: list[Balance] = []
    for balance in sorted(found, key=lambda balance: len(balance.parts)):
        rows = [_coefficients(other, values.shape[1]) for other in (*kept, balance)]
        if np.linalg.matrix_rank(rows) > len(kept):
            kept.append(balance)
    return kept


def _guesses(values: Floats, total: int) -> Iterator[Ints]:
    """Yield the columns whose coefficients are near 1, as a robust fit settles."""
    smaller = (values <= values[:, [total]]).mean(axis=0) > 0.25  # cost may exceed sales
    smaller[total] = False
    candidates = np.flatnonzero(smaller & values.any(axis=0))
    # A total stands near its parts, and the fit's cost grows with the cube of their number.
    candidates = np.sort(candidates[np.argsort(np.abs(candidates - total))[:_MOST_CANDIDATES]])
    if len(candidates) < 2:
        return
    table = values[:, [*candidates, total]]
    # With each record scaled to its largest value, no unit error can dominate the fit.
    table = table / np.abs(table).max(axis=1, keepdims=True).clip(1e-300)
    weights, seen = np.ones(len(table)), set()
    for _ in range(_ROUNDS):
        reduced = np.asarray(np.linalg.qr(table * weights[:, None], mode="r"))
        try:
            coefficients = nnls(reduced[:, :-1], reduced[:, -1])[0]
        except RuntimeError:
            return
        parts = candidates[coefficients > 0.5]
        if len(parts) > 1 and parts.tobytes() not in seen:
            seen.add(parts.tobytes())
            yield parts
        errors = np.abs(table[:, :-1] @ coefficients - table[:, -1])
        weights = 1 / np.maximum(errors, max(np.median(errors), 1e-9))


def _verified(values: Floats, total: int, parts: Ints) -> Balance | None:
    table = values[:, [total, *parts]]
    table = table[~np.isnan(table).any(axis=1)]
    misses = np.abs(table[:, 0] - table[:, 1:].sum(axis=1)) - 1e-12 * np.abs(table).sum(axis=1)
    unit = _unit(table)
    # Rounding each term to the unit can put the sum off by half a unit for each.
    tolerances = np.arange((len(parts) + 1) // 2 + 1) * unit
    # Records of zeros, or of one part alone, would satisfy many a false balance.
    telling = (np.abs(table[:, 1:]) > 2 * tolerances[-1]).sum(axis=1) > 1
    if telling.sum() < _LEAST_RECORDS or (misses[telling] <= tolerances[-1]).mean() < LEAST_SHARE:
        return None
    shares = np.array([(misses <= tolerance).mean() for tolerance in tolerances])
    chosen = int(np.argmax(shares >= shares[-1] - 0.002))
    tolerance = float(f"{tolerances[chosen]:.6g}")
    return Balance(total, tuple(parts.tolist()), tolerance, float(shares[chosen]))


def _unit(table: Floats) -> float:
    """Return the last decimal place that the figures use."""
    for places in range(6):
        if np.allclose(table, table.round(places), rtol=1e-12, atol=0):
            return float(10.0**-places)
    return 1e-6


def _coefficients(balance: Balance, columns: int) -> Floats:
    row = np.zeros(columns)
    row[list(balance.parts)], row[balance.total] = 1, -1
    return row
