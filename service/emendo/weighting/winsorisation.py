"""Winsorisation: a true value with too much influence on a total hands weight to its stratum."""

import math

import numpy as np

from emendo.methods.arrays import Floats
from emendo.methods.influence import (
    conditional_bias,
    excess_bias,
    moved_to_the_rest,
    weight_to_give_up,
)
from emendo.records.options import invalid, number, refuse_ignored
from emendo.weighting.adjustments import of_classes
from emendo.weighting.columns import WeightingClasses, amounts, listed, refuse_empty
from emendo.weighting.sample import WeightedSample, Weights, weighted_anywhere
from emendo_client.v1.weights_pb2 import WeightsSpec

PATH = "winsorisation"


def winsorise(spec: WeightsSpec, sample: WeightedSample, weights: Weights) -> Weights:
    options, table = spec.winsorisation, sample.table
    if not options.variables:
        raise invalid(PATH, "variables", "It must list the numbers whose totals are protected.")
    if len(options.variables) > 1:
        refuse_ignored(options, PATH, ["max_influence"], "with several variables")
    limit = number(options, PATH, "max_influence", math.inf, above=0)
    movable = weighted_anywhere(weights) & ~sample.kept
    strata = WeightingClasses.of(table, options.strata or spec.design.strata, movable)
    domains = WeightingClasses.of(table, options.by, movable).index
    columns = {name: amounts(table, name) for name in options.variables}
    sizes = np.ones(len(table))
    if options.HasField("auxiliary"):
        sizes = amounts(table, options.auxiliary)
        refuse_empty(table, options.auxiliary, np.flatnonzero(movable & np.isnan(sizes)))
        sizes = np.nan_to_num(sizes)
    # A record without a value, such as a closed firm, neither gives nor takes weight.
    movable &= ~np.isnan(list(columns.values())).all(axis=0)

    def given_up(start: Floats, floors: Floats, column: Floats) -> Floats:
        counted, values = start * (movable & ~np.isnan(column)), np.nan_to_num(column)
        bias = conditional_bias(counted, floors, values, sizes, strata.index)
        fixed = math.isfinite(limit)
        excess = bias - np.clip(bias, -limit, limit) if fixed else excess_bias(bias, domains)
        given = weight_to_give_up(counted, excess, values, sizes, strata.index)
        return np.minimum(given, np.maximum(start - floors, 0))

    def adjust(start: Floats, scale: Floats, is_full_sample: bool) -> Floats:
        given = np.max([given_up(start, scale, column) for column in columns.values()], axis=0)
        takers = movable & (given == 0)
        adjusted = moved_to_the_rest(start, given, takers, strata.index)
        if is_full_sample:
            counts = np.bincount(strata.index, movable & (start > 0))[strata.index]
            if (alone := movable & (start > 1) & (counts == 1)).any():
                sample.notices.append(
                    "A record that is alone in its stratum cannot be winsorised: "
                    f"{strata.labels(alone)}. Give winsorisation coarser strata."
                )
            sample.notices.append(_effect(sample, columns, start, adjusted))
            if sample.adjustments is not None:
                sample.adjustments.append(of_classes(strata.index, start, adjusted, takers))
        return adjusted

    return sample.adjust_each(weights, adjust)


def _effect(
    sample: WeightedSample, columns: dict[str, Floats], before: Floats, after: Floats
) -> str:
    rows = np.flatnonzero(after < before)
    if not len(rows):
        return "Winsorisation changed no weight."
    rows = rows[np.argsort(after[rows] / before[rows], kind="stable")]
    records = (
        f"{sample.name(row)} from {before[row]:,.2f} to {after[row]:,.2f}" for row in rows.tolist()
    )
    totals = (
        f"{name} from {np.nansum(before * values):,.0f} to {np.nansum(after * values):,.0f}"
        for name, values in columns.items()
    )
    return (
        f"Winsorisation lowered the weight of {listed(records, len(rows))}. It moved the total of "
        f"{listed(totals, len(columns))}. Standard errors leave out the bias that this brings."
    )
