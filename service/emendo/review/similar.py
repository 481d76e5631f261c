"""The plot of one answer among those of similar records."""

from itertools import pairwise
from typing import Any

import numpy as np

from emendo.editing.spec.schema import Schema
from emendo.methods.arrays import Bools, Floats
from emendo.review.queue import previous_of

SAMPLE = 10_000
"""The most records to compare with, whatever the size of the file."""
_SIMILAR, _FEWEST, _BARS = 150, 10, 8
_LEAST_CORRELATION = 0.3
# Another code counts as much as this difference in a number's rank, where 1 is the whole range.
_OTHER_CODE = 0.2


class SimilarRecords:
    """`answers` is a sample of the file, with NaN for flagged values and gaps."""

    def __init__(self, schema: Schema, answers: Floats) -> None:
        self._schema, self._answers = schema, answers
        self._sorted = [np.sort(column[~np.isnan(column)]) for column in answers.T]
        self._ranks = np.column_stack([self._rank(j, c) for j, c in enumerate(answers.T)])

    def plot(self, values: Floats, sound: Bools, j: int, answer: float) -> dict[str, Any] | None:
        """Describe variable j among the records that are nearest to one on its `sound` values."""
        schema, rows = self._schema, np.flatnonzero(~np.isnan(self._answers[:, j]))
        if len(rows) < _FEWEST:
            return None
        sound = sound & ~np.isnan(values) & (np.arange(len(values)) != j)
        across = self._best_predictor(j, sound) if schema.types[j].is_summable else None
        alike = [k for k in self._predictors(j) if sound[k]]
        distance = np.zeros(len(rows))
        for k in dict.fromkeys(alike if across is None else [*alike, across]):
            if schema.types[k].is_quantity:
                apart = np.abs(self._ranks[rows, k] - self._rank(k, values[[k]]))
                distance += np.nan_to_num(apart, nan=1.0)
            else:
                distance += _OTHER_CODE * (self._answers[rows, k] != values[k])
        count = max(min(_SIMILAR, len(rows) // 3), min(len(rows), 3 * _FEWEST))
        rows = rows[distance <= np.sort(distance)[count - 1]]
        peers = self._answers[rows, j]
        if across is not None:
            points = self._answers[rows][:, [across, j]]
            points = points[~np.isnan(points[:, 0])][: 2 * _SIMILAR]
            found = {"across": across, "x": float(values[across]), "points": points.tolist()}
            return found | {"peers": points[:, 1], "alike": alike}
        bars = self._codes if schema.types[j].has_levels else self._bands
        return {"bars": bars(j, peers, answer), "peers": peers, "alike": alike}

    def _rank(self, j: int, values: Floats) -> Floats:
        ranks = np.searchsorted(self._sorted[j], values) / max(len(self._sorted[j]), 1)
        return np.where(np.isnan(values), np.nan, ranks)

    def _predictors(self, j: int) -> list[int]:
        plans = [plan for plan in self._schema.plans if j in plan.targets]
        named = [int(k) for plan in plans for k in (*plan.covariates, *sum(plan.by, ()))]
        return list(dict.fromkeys(named or [int(k) for plan in plans for k in plan.targets]))

    def _best_predictor(self, j: int, sound: Bools) -> int | None:
        """Return last period's value, or else the number whose ranks follow the item's best."""
        best, found = _LEAST_CORRELATION, None
        for k in np.flatnonzero(sound & [each.is_summable for each in self._schema.types]).tolist():
            both = self._ranks[:, [j, k]]
            both = both[~np.isnan(both).any(axis=1)]
            if len(both) >= _FEWEST and both.std(axis=0).all():
                if k == previous_of(self._schema, j):
                    return int(k)
                if (correlation := abs(np.asarray(np.corrcoef(both.T))[0, 1])) > best:
                    best, found = correlation, k
        return found

    def _codes(self, j: int, peers: Floats, answer: float) -> list[dict[str, Any]]:
        levels = self._schema.variables[j].levels
        counts = np.bincount(peers[peers >= 0].astype(np.int64), minlength=len(levels))
        shown = {*np.argsort(-counts, kind="stable")[:_BARS].tolist()}
        shown |= {int(answer)} if answer >= 0 else set()
        return [_bar(levels[k], int(counts[k]), k == answer) for k in sorted(shown)]

    def _bands(self, j: int, peers: Floats, answer: float) -> list[dict[str, Any]]:
        low, high = np.quantile(peers, [0.025, 0.975], method="nearest")
        text = self._schema.types[j].text
        cuts = np.linspace(low, high, _BARS - 1)
        # Cuts are rounded to the first digit of their distance, and to whole numbers if need be.
        digits = -int(np.floor(np.log10(cuts[1] - low))) if high > low else 6
        cuts = np.unique(cuts.round(min(digits, 0) if self._schema.whole[j] else digits)).tolist()
        names = [f"{text(start)} to under {text(stop)}" for start, stop in pairwise(cuts)]
        names = [f"under {text(cuts[0])}", *names, f"{text(cuts[-1])} or more"]
        counts = np.bincount(np.searchsorted(cuts, peers, side="right"), minlength=len(names))
        own = -1 if np.isnan(answer) else np.searchsorted(cuts, answer, side="right")
        shown = [k for k in range(len(names)) if counts[k] or k == own or 0 < k < len(cuts)]
        return [_bar(names[k], int(counts[k]), k == own) for k in shown]


def _bar(label: str, count: int, own: object) -> dict[str, Any]:
    return {"label": label, "count": count, "own": bool(own)}
