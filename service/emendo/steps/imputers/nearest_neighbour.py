"""Impute from the donor who is nearest in the covariates, the last values and the other targets."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from emendo.methods.arrays import Bools, Floats, Ints, any_along
from emendo.methods.donors import Recipients
from emendo.methods.transforms import Transform, choose_transform, transformed
from emendo.records.types.base import VariableType
from emendo.steps.imputers.copying import Choice, Chooser, linked_groups
from emendo.steps.imputers.matching import Matching, indexed_pool
from emendo.steps.interface import Block, Detector, Draw, FitContext

_FEW_GAPS = 0.3  # as a share of the targets
_NORMAL_DECILE_RANGE = 2.563


class _Space(NamedTuple):
    """Turns some columns of covariates, last values and targets into comparable coordinates."""

    columns: Ints
    logged: Bools
    spreads: Floats

    def place(self, features: Floats) -> Floats:
        values = features[:, self.columns]
        logs = transformed(values, Transform.SIGNED_LOG)
        return np.where(self.logged, logs, values) / self.spreads


@dataclass(frozen=True)
class NearestNeighbour(Matching):
    spaces: tuple[_Space, ...]  # for each pool
    has_levels: Bools  # for each covariate
    # The spec fits no targets, and no wider class is left that could have one donor for all.
    last_resort: bool = False

    @classmethod
    def fit(cls, context: FitContext, block: Block, clean: Bools, detector: Detector) -> Self:
        has_levels = np.array([v.type.has_levels for v in context.covariates], np.bool_)
        known = block._replace(targets=np.where(clean, block.targets, np.nan))
        features, items = _features(known, slice(None), has_levels), len(context.targets)
        types = [v.type for v in (*context.covariates, *context.targets, *context.targets)]
        spaces, indexed = [], []
        for targets, members in linked_groups(context, block, clean, all_by_default=True):
            others = [targets.tolist() != [j] for j in range(items)]
            wanted = [*[True] * len(has_levels), *context.uses_previous, *others]
            own = features[members]
            columns = np.flatnonzero(np.array(wanted) & ~np.isnan(own).all(axis=0))
            spaces.append(_space(own, columns, types, context.transform))
            coded = np.array([not types[column].is_ordered for column in columns], np.bool_)
            known_ahead = int((columns < len(types) - items).sum())  # all but the targets
            points = spaces[-1].place(own)
            _estimate_few_gaps(points[:, known_ahead:])
            points = _far_if_missing(points)
            indexed.append(indexed_pool(block, clean, targets, members, points, coded, known_ahead))
        last_resort = not context.by and not context.step.imputation_options.linked
        return cls.of(context, indexed, 1, tuple(spaces), has_levels, last_resort)

    @property
    def splits_targets(self) -> bool:
        return self.last_resort

    def chooser(self, block: Block, detector: Detector, draw: Draw) -> Chooser:
        def choose(number: int, rows: Ints, recipients: Recipients) -> Choice:
            features = _features(block, rows, self.has_levels)
            lacking = any_along(np.isnan(features[:, : len(self.has_levels)]), 1)
            return self.nearest(number, self.spaces[number].place(features), lacking, recipients)

        return choose


def _features(block: Block, rows: Ints | slice, has_levels: Bools) -> Floats:
    covariates = block.covariates[rows]
    covariates = np.where(has_levels & (covariates < 0), np.nan, covariates)
    return np.hstack([covariates, block.previous[rows], block.targets[rows]])


def _space(features: Floats, columns: Ints, types: list[VariableType], transform: str) -> _Space:
    """Take logarithms of skewed numbers, and measure each coordinate in standard deviations."""
    logged, spreads = np.zeros(len(columns), np.bool_), np.ones(len(columns))
    for axis, column in enumerate(columns):
        if not types[column].is_ordered:
            continue
        values = features[~np.isnan(features[:, column]), column]
        if types[column].is_quantity and choose_transform(transform, values):
            logged[axis], values = True, transformed(values, Transform.SIGNED_LOG)
        low, high = np.quantile(values, [0.1, 0.9])
        spreads[axis] = (high - low) / _NORMAL_DECILE_RANGE or values.std() or 1.0
    return _Space(columns, logged, spreads)


def _estimate_few_gaps(points: Floats) -> None:
    """Place a donor's few lacking targets as far from their medians as its others are, on average.

    On a long form nearly every donor lacks some, and the few complete ones would donate to all.
    """
    lacking = np.isnan(points)
    gaps = lacking.sum(axis=1)
    rows = np.flatnonzero((gaps > 0) & (gaps <= _FEW_GAPS * points.shape[1]))
    if len(rows):
        medians = np.nanmedian(points, axis=0)
        offsets = np.nanmean(points[rows] - medians, axis=1, keepdims=True)
        points[rows] = np.where(lacking[rows], medians + offsets, points[rows])


def _far_if_missing(points: Floats) -> Floats:
    """Put a donor who lacks a coordinate further from any other than they are from each other."""
    lowest = np.fmin.reduce(points, axis=0, initial=np.inf)
    highest = np.fmax.reduce(points, axis=0, initial=-np.inf)
    return np.where(np.isnan(points), 2 * highest - lowest + 1, points)
