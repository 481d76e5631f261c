"""Fit the joint model: set gross errors aside, fit the normals, and then each target's trees."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from emendo.methods import blas
from emendo.methods.arrays import Bools, Floats, Ints, Keys
from emendo.methods.compiled import in_parallel
from emendo.methods.draws import salt, uniforms
from emendo.methods.joint import encoding as scale
from emendo.methods.joint import forest
from emendo.methods.joint.blending import blend_levels, blend_numbers, calibrated, unshrink
from emendo.methods.joint.donors import Donors, donors_of, joined_donors, no_donors
from emendo.methods.joint.encoding import Encoding, Item, encoded, fit_encoding
from emendo.methods.joint.forest import Forest, Size
from emendo.methods.joint.model import BLENDS, JointModel
from emendo.methods.joint.normal import MOST_RECORDS, Normals, conditioned, fit_normals, leverages
from emendo.methods.joint.screening import gross_errors
from emendo.methods.joint.spread import KNOTS, Spreads, fit_spread

# The records of one tree. A leaf lists its levels, so a category with many of them gets fewer.
_SAMPLE, _SAMPLE_FOR_MANY_LEVELS = 8192, 2048
# With fewer values nothing can be judged out of fold, and an item gets its mean or its shares.
FEWEST_TO_PREDICT = forest.FOLDS * forest.LEAST_IN_LEAF
_MOST_CELLS_TO_BLEND = 500_000
_MEAN_ALONE = np.eye(BLENDS)[-1]


class JointFit(NamedTuple):
    model: JointModel
    donors: Donors  # respondents' values, which only draws need
    set_aside: Bools  # records x items: the gross errors


def fit_joint(
    items: Sequence[Item],
    values: Floats,
    targets: int,
    weights: Floats,
    keys: Keys,
    seed: int = 0,
    skipped: Bools | None = None,
    forests: Size = forest.FULL_SIZE,
) -> JointFit:
    """Fit the first `targets` items of `values`, which are NaN for a gap and in a `skipped` cell.

    The result does not depend on the order of the records, or on the number of threads.
    """
    skipped = np.zeros(values.shape, np.bool_) if skipped is None else skipped
    order = np.argsort(uniforms(keys, salt(seed, "order")), kind="stable")
    order = order[weights[order] > 0]
    set_aside = np.zeros(values.shape, np.bool_)
    values, weights, keys = values[order], weights[order], keys[order]
    for j, item in enumerate(items):
        if item.levels:
            values[(values[:, j] < 0) | (values[:, j] >= item.levels), j] = np.nan
    with blas.one_thread():
        set_aside[order] = errors = gross_errors(items, values, weights)
        values[errors] = np.nan
        encoding = fit_encoding(items, values, weights)
        normals = fit_normals(encoding, values, weights, targets)

        def fit_target(j: int) -> _Fitted:
            rows = np.flatnonzero(~np.isnan(values[:, j]))[:MOST_RECORDS]
            given = (weights[rows], keys[rows], order[rows], salt(seed, j))
            members = normals.members_for(j)
            blind = skipped[np.ix_(order[rows], members)].any(axis=0)
            blind = np.repeat(blind | (blind.any() & (members == j)), encoding.widths[members])
            target = _Target.of(encoding, normals, j, values, rows, *given, blind, forests)
            return target.category(items[j].levels) if items[j].levels else target.number()

        fits = in_parallel(fit_target, range(targets))
    size = normals.means.shape[1]
    model = JointModel(
        encoding,
        normals,
        forest.joined([fit.forest for fit in fits]),
        np.cumsum([0, *(len(fit.forest.starts) for fit in fits)]),
        np.array([np.pad(fit.blend, (0, BLENDS - len(fit.blend))) for fit in fits]),
        np.array([np.pad(fit.slopes, (0, size + 1 - len(fit.slopes))) for fit in fits]),
        np.concatenate([fit.levels for fit in fits]),
        Spreads._make(map(np.array, zip(*(fit.spread for fit in fits), strict=True))),
        np.array([fit.records for fit in fits]),
    )
    return JointFit(model, joined_donors([fit.donors for fit in fits]), set_aside)


class _Fitted(NamedTuple):
    forest: Forest
    blend: Floats
    records: float  # effective
    slopes: Floats = np.zeros(1)
    levels: Floats = np.zeros((0, 3))
    spread: Spreads = Spreads(np.zeros(KNOTS), np.ones(KNOTS), np.array([3.0, 1.0]))
    donors: Donors = no_donors()


@dataclass(frozen=True)
class _Target:
    """The records that have one target, as the normal completes them with that target hidden."""

    values: Floats
    weights: Floats
    keys: Keys
    rows: Ints  # as the caller numbers them
    seed: int
    # The trees do not cut the columns of items that some of these records skip, nor a prediction
    # made from them. They would learn that a blank follow-up means "no", and answer so wherever a
    # whole block is missing.
    blind: Bools
    forests: Size
    scales: Floats
    scores: Floats  # levels x the target's columns
    truth: Floats  # the target's columns
    features: Floats
    deviations: Floats
    own: slice  # the features that are the normal's prediction of `truth`
    left_out: Floats  # that prediction, had the record not been in the fit

    @classmethod
    def of(
        cls,
        encoding: Encoding,
        normals: Normals,
        item: int,
        values: Floats,
        rows: Ints,
        weights: Floats,
        keys: Keys,
        names: Ints,
        seed: int,
        blind: Bools,
        forests: Size,
    ) -> "_Target":
        own, width = normals.own[item], encoding.widths[item]
        first, last = encoding.first_level[item : item + 2]
        alone = Encoding(
            encoding.widths[[item]],
            encoding.scales[[item]],
            np.array([first, last]),
            encoding.scores,
        )
        truth = encoded(alone, np.zeros(1, np.int64), values[rows, item, None].copy())
        features, deviations = conditioned(encoding, normals, item, values, rows)
        linear = features[:, own : own + width]
        left_out = truth - (truth - linear) / (
            1 - leverages(normals, item, features, weights)[:, None]
        )
        scores = np.nan_to_num(encoding.scores[first:last, :width])
        given = (
            values[rows, item],
            weights,
            keys,
            names,
            seed,
            blind,
            forests,
            encoding.scales[item],
            scores,
        )
        return cls(*given, truth, features, deviations, slice(own, own + width), left_out)

    @property
    def count(self) -> float:
        return float(self.weights.sum() ** 2 / (self.weights @ self.weights or 1.0))

    def category(self, levels: int) -> _Fitted:
        codes, weights = self.values.astype(np.int64), self.weights
        shares = np.bincount(codes, weights, levels) / (weights.sum() or 1.0)
        if len(codes) < FEWEST_TO_PREDICT:
            with np.errstate(divide="ignore"):
                table = [shares, np.log(shares), 1 / np.sqrt(1 + self.count * shares)]
            return _Fitted(forest.EMPTY, np.zeros(2), self.count, levels=np.column_stack(table))
        sample = _SAMPLE if levels <= scale.MOST_INDICATORS else _SAMPLE_FOR_MANY_LEVELS
        entries = codes[:, None].copy(), np.ones((len(codes), 1))
        # In the indicators' own units, the gain is the fall in the Gini index.
        targets = self.truth / np.maximum(np.ptp(self.scores[shares > 0], axis=0), 1e-9)
        trees = self._grow(targets, entries, self.forests.trees, sample, 0)
        some = slice(max(_MOST_CELLS_TO_BLEND // levels, 500))
        leaves = forest.out_of_fold(trees, self.features[some], self.keys[some], levels)
        linear = self.left_out[some] @ self.scores.T
        slopes, intercepts, fitted = blend_levels(
            leaves, linear, shares, codes[some], weights[some]
        )
        # The variance of a level's logit. Records that are certain say nothing about it.
        doubt = np.average(fitted * (1 - fitted), axis=0, weights=weights[some])
        uncertainty = 1 / np.sqrt(self.count * doubt / np.maximum(1 - shares, 1e-9) + self._size)
        return _Fitted(
            trees, slopes, self.count, levels=np.column_stack([shares, intercepts, uncertainty])
        )

    def number(self) -> _Fitted:
        if not len(self.values):
            return _Fitted(forest.EMPTY, np.zeros(1), 0.0)
        truth = self.truth[:, 0]
        fitted, residuals, left_out = _Fitted(forest.EMPTY, _MEAN_ALONE, self.count), truth, truth
        if len(self.values) >= FEWEST_TO_PREDICT:
            trees, blend, blended = self._blended_trees()
            others = self.features.copy()
            others[:, self.own] = 0.0
            slopes, residuals, left_out = unshrink(others, truth - blended, self.weights)
            fitted = _Fitted(trees, blend, self.count, slopes)
        # Matching on left-out predictions would shrink the draws toward the mean once more.
        centres = truth - residuals
        spread = fit_spread(centres, self.deviations, left_out, self.weights)
        spreads = self.deviations * np.interp(centres, spread.knots, spread.factors)
        centres = calibrated(centres, truth, self.weights)
        donors = donors_of(centres, spreads, self.values, self.weights, self.rows, self.keys)
        return fitted._replace(spread=spread, donors=donors)

    def _blended_trees(self) -> tuple[Forest, Floats, Floats]:
        """Grow and blend as `model.predict` expects. Also return the blend on the working scale."""
        width = 2 if self.scales[scale.BEND] else 1
        truth, linear = self.truth[:, :width], self.features[:, self.own][:, :width]
        slots = np.tile(np.arange(width), (len(truth), 1))
        halves = [
            self._grow(part, (slots + 2 * k, part.copy()), self.forests.trees // 2, _SAMPLE, k)
            for k, part in enumerate([truth, truth - linear])
        ]
        trees = forest.joined(halves)
        leaves = 2 * forest.out_of_fold(trees, self.features, self.keys, 4)
        left_out, direct, rest = (
            self.left_out[:, :width],
            leaves[:, :width],
            leaves[:, 2:][:, :width],
        )
        candidates = np.stack([left_out, direct, left_out + rest], axis=2)
        working, prior, of_mean = candidates[:, 0], np.array([0.1, 0.45, 0.45]), np.zeros(0)
        if width == 2:
            of_mean, guesses = self._blend_mean(candidates)
            working, prior = np.column_stack([working, guesses]), np.array([0.1, 0.35, 0.35, 0.2])
        of_centre = blend_numbers(working, truth[:, 0], self.weights, prior)
        # `unshrink` leaves each record out of the linear part itself.
        put_back = of_centre.sum() - of_centre[1]
        blended = working @ of_centre + put_back * (linear - left_out)[:, 0]
        return trees, np.concatenate([of_centre, of_mean]), blended

    def _blend_mean(self, candidates: Floats) -> tuple[Floats, Floats]:
        """Blend a skewed number on its own scale. Return the weights, and the working guesses."""
        low, high, bend, mean, unit, working_mean, working_unit, _ = self.scales
        logs = np.clip(working_mean + working_unit * candidates[:, 0, :0:-1], -700, 700)
        typical = np.clip(bend * np.sinh(logs), low, high)
        means = np.column_stack([mean + unit * candidates[:, 1], typical, np.full(len(logs), mean)])
        # The variance of an amount rises with its size, as the ratio estimator assumes.
        sizes = np.abs(typical).mean(axis=1) + 0.1 * abs(mean) + bend
        prior = np.array([0.05, 0.3, 0.3, 0.3, 0.05, 0.0])
        blend = blend_numbers(means / unit, self.values / unit, self.weights / sizes, prior)
        guesses = np.arcsinh(np.clip(means @ blend, low, high) / bend)
        return blend, (guesses - working_mean) / working_unit

    @property
    def _size(self) -> int:
        return int(self.features.shape[1])

    def _grow(
        self, targets: Floats, entries: tuple[Ints, Floats], trees: int, sample: int, half: int
    ) -> Forest:
        given = (self.features * ~self.blind, targets, entries, self.weights, self.keys)
        numbers = range(half * trees, (half + 1) * trees)
        return forest.grow(*given, numbers, sample, self.seed, self.forests.parts)
