"""Outlier weights: an outlier hands weight to the other records of its stratum."""

from collections.abc import Iterator

import numpy as np

from emendo.methods.arrays import Floats, Ints
from emendo.methods.influence import outgrew_stratum
from emendo.methods.reweighting import outlier_weights
from emendo.records.numbers import parse_number
from emendo.records.options import invalid, number
from emendo.records.table import Table, Texts
from emendo.weighting.adjustments import of_classes
from emendo.weighting.columns import WeightingClasses, listed
from emendo.weighting.sample import WeightedSample, Weights, weighted_anywhere
from emendo_client.v1.weights_pb2 import OutlierWeights, PeriodSpread, WeightsSpec


def adjust_for_outliers(
    spec: WeightsSpec, sample: WeightedSample, weights: Weights, robustness: Floats
) -> tuple[Weights, list[PeriodSpread]]:
    """`robustness` is the target's `T_weight`, and NaN where the value was not judged."""
    options = spec.outliers
    min_weight = number(options, "outliers", "min_weight", 1.0, least=0)
    kept = sample.fixed if min_weight < 1 and not spec.keep_unit_weights else sample.kept
    period, movable = [options.period] * bool(options.period), weighted_anywhere(weights) & ~kept
    strata = WeightingClasses.of(sample.table, [*options.strata, *period], movable)
    if np.isnan(robustness).all():
        sample.notices.append(
            f"The model judged no value of {options.target}, so no outlier lost weight."
        )
    values = np.where(np.isnan(robustness), np.nan, _values(sample.table, options.target))
    robustness = np.nan_to_num(robustness, nan=1.0)
    if min_weight > 0:
        # Outliers count for little here, so that a gross error hides no true large value.
        counted = weights[0] * np.minimum(robustness, 1) * ~np.isnan(values)
        periods = WeightingClasses.of(sample.table, period, movable).index
        large = outgrew_stratum(counted, np.nan_to_num(values), strata.index, periods) & ~kept
        # Holding one record raises the others further, so look again until none is added.
        floors, held = np.full(len(kept), min_weight), np.zeros(len(kept), bool)
        while large.any():
            start = weights[0] * ~(kept | held)
            raised = outlier_weights(start, robustness, strata.index, floors)[0] > start * 1.000001
            held, large = held | (large & raised), large & ~raised & (large & raised).any()
        if len(rows := np.flatnonzero(held)):
            named = listed(map(sample.name, rows.tolist()), len(rows))
            sample.notices.append(
                f"These values of {options.target} are no outliers to the model, but so large for "
                f"their stratum that their weights were not raised: {named}. See winsorisation."
            )
        kept = kept | held

    def adjust(start: Floats, scale: Floats, is_full_sample: bool) -> Floats:
        floors = min_weight * scale
        adjusted, untouched = outlier_weights(start * ~kept, robustness, strata.index, floors)
        adjusted = np.where(kept, start, adjusted)
        if is_full_sample and untouched.any():
            sample.notices.append(
                "A stratum in which every robustness weight is 0 keeps its weights: "
                f"{strata.labels(untouched)}."
            )
        if is_full_sample and sample.adjustments is not None:
            free = ~kept & ~untouched & (adjusted > np.minimum(floors, start))
            sample.adjustments.append(of_classes(strata.index, start, adjusted, free))
        return adjusted

    adjusted = sample.adjust_each(weights, adjust)
    if not options.period:
        return adjusted, []
    spreads = list(_spreads(options, sample.table, values, weights[0], adjusted[0]))
    sample.notices.append(
        f"The standard deviation of the mean of {options.target} across periods is "
        f"{spreads[0].before:.4g} before the outlier weights, and {spreads[0].after:.4g} with them."
    )
    return adjusted, spreads


def _values(table: Table, name: str) -> Floats:
    """Return the target as numbers. The model has read it, and judged none of its codes."""
    column = table.columns.get(name, np.full(len(table), np.nan))
    if not isinstance(column, Texts):
        return column
    return np.array([parse_number(text.strip()) for text in column.values], float)[column.indices]


def _spreads(
    options: OutlierWeights, table: Table, values: Floats, before: Floats, after: Floats
) -> Iterator[PeriodSpread]:
    """Yield Wada and Abe's measure: how far each weighted mean varies from period to period."""
    counted = ~np.isnan(values) & (before > 0)
    rows = np.flatnonzero(counted)
    period = _numbered(WeightingClasses.of(table, [options.period], counted).index[rows])
    if period.max(initial=0) == 0:
        raise invalid("outliers", "period", "The file must have values for two periods or more.")
    for names in [[], options.strata] if options.strata else [[]]:
        strata = WeightingClasses.of(table, names, counted)
        stratum = _numbered(strata.index[rows])
        cell = _numbered(stratum * (period.max() + 1) + period)
        owner = stratum[np.unique(cell, return_index=True)[1]]
        old, new = (_deviations(w[rows], values[rows], cell, owner) for w in (before, after))
        for k, first in enumerate(np.unique(stratum, return_index=True)[1]):
            if np.isfinite(old[k] + new[k]):
                yield PeriodSpread(stratum=strata.label(rows[first]), before=old[k], after=new[k])


def _numbered(index: Ints) -> Ints:
    return np.unique(index, return_inverse=True)[1]


def _deviations(weights: Floats, values: Floats, cell: Ints, owner: Ints) -> Floats:
    """Return the standard deviation of the cells' weighted means, for each owner of cells."""
    with np.errstate(invalid="ignore", divide="ignore"):
        means, counts = (
            np.bincount(cell, weights * values) / np.bincount(cell, weights),
            np.bincount(owner),
        )
        centred = means - (np.bincount(owner, means) / counts)[owner]
        return np.asarray(np.sqrt(np.bincount(owner, centred**2) / (counts - 1)))
