"""Turn each item into a few standardised columns.

A number has its working column: the value itself or, if it is skewed, a log-like copy followed by
the value. One that is often zero also has an indicator of that. A category has indicators of its
commonest levels, an ordinal its rank as well, and one with many levels a few scores.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from emendo.methods.arrays import Count, Floats, Ints
from emendo.methods.routines import lean_kernel, routine

MOST_INDICATORS, _MOST_SCORES = 12, 6
_WIDEST = MOST_INDICATORS + _MOST_SCORES + 1
# A level needs this many records for a score, since each of them is part of it.
_LEAST_FOR_SCORE = 8
# Indicators are divided by no less, so that the ridge shrinks a rare level's effect more.
_LEAST_DEVIATION = 0.25
_SKEWED = 0.5
# The mean of fewer values is kept to one digit, since it would tell what a respondent answered.
_FEWEST_FOR_MEAN = 3
_FEWEST_AT_END = 5

# Columns of `Encoding.scales`. `BEND` is where asinh turns from linear to log, and 0 if unskewed.
LOW, HIGH, BEND, MEAN, DEVIATION, WORKING_MEAN, WORKING_DEVIATION, ZEROS = range(8)


class Item(NamedTuple):
    """A number has no levels. A category's values are positions among its levels."""

    levels: int = 0
    ordered: bool = False


class Encoding(NamedTuple):
    widths: Ints  # each item's count of columns
    scales: Floats  # items x 8, for numbers
    first_level: Ints  # items + 1: each category's rows of `scores`
    scores: Floats  # levels x columns; NaN for a level that no record had


def fit_encoding(
    items: Sequence[Item], values: Floats, weights: Floats, may_bend: bool = True
) -> Encoding:
    first = np.cumsum([0, *(item.levels for item in items)])
    widths, scales = np.ones(len(items), np.int64), np.zeros((len(items), 8))
    encoding = Encoding(widths, scales, first, np.zeros((first[-1], _WIDEST)))
    tables = {}
    for j, item in enumerate(items):
        known = ~np.isnan(values[:, j])
        if item.levels:
            tables[j] = _indicators(item, values[known, j].astype(np.int64), weights[known])
            _enter(encoding, j, tables[j])
        else:
            scales[j] = _scales(values[known, j], weights[known], may_bend)
            widths[j] += int(scales[j, BEND] > 0) + int(scales[j, ZEROS] > 0)
    for j in [j for j in tables if items[j].levels > MOST_INDICATORS]:
        known = ~np.isnan(values[:, j])
        others = encoded(encoding, np.delete(np.arange(len(items)), j), values[known])
        scores = _level_scores(items[j].levels, values[known, j].astype(np.int64), others)
        _enter(encoding, j, np.hstack([tables[j], scores]))
    return encoding


def _enter(encoding: Encoding, item: int, table: Floats) -> None:
    first, last = encoding.first_level[item : item + 2]
    encoding.widths[item] = table.shape[1]
    encoding.scores[first:last, : table.shape[1]] = table


def _scales(values: Floats, weights: Floats, may_bend: bool) -> Floats:
    scales = np.array([0.0, 0.0, 0.0, 0.0, 1.0, 0.0, 1.0, 0.0])
    if not len(values):
        return scales
    if len(values) < _FEWEST_FOR_MEAN or values.min() == values.max():
        rough = float(f"{values.mean():.1g}")
        scales[[LOW, HIGH, MEAN, WORKING_MEAN]] = (
            rough if len(values) < _FEWEST_FOR_MEAN else values[0]
        )
        return scales
    scales[[LOW, HIGH]] = _widened(values)
    scales[BEND] = bend = _bend(values[values != 0]) if may_bend else 0.0
    scales[[MEAN, DEVIATION]] = _moments(values, weights)
    working = np.arcsinh(values / bend) if bend else values
    scales[[WORKING_MEAN, WORKING_DEVIATION]] = _moments(working, weights)
    zeros = np.average(values == 0, weights=weights)
    if 0.03 < zeros < 0.97 and np.ptp(values[values != 0]) > 0:
        scales[ZEROS] = zeros
    return scales


def _widened(values: Floats) -> tuple[float, float]:
    """Return how far a value is believed: half the range beyond it, but never across zero.

    The ends are rounded, so that neither tells a respondent's answer. One that several respondents
    gave is the end of a scale, and stays.
    """
    least, greatest = values.min(), values.max()
    reach = (greatest - least) / 2
    unit = 10.0 ** math.floor(math.log10(reach))
    low, high = unit * np.floor((least - reach) / unit), unit * np.ceil((greatest + reach) / unit)
    if least > 0:
        low = max(low, 10.0 ** math.floor(math.log10(least / 2)))
    low, high = max(low, 0.0) if least >= 0 else low, min(high, 0.0) if greatest <= 0 else high
    shared = [np.count_nonzero(values == end) >= _FEWEST_AT_END for end in (least, greatest)]
    return least if shared[0] else low, greatest if shared[1] else high


def _bend(nonzero: Floats) -> float:
    """Return a small value's size if a log-like scale makes the values more symmetric, else 0."""
    if len(nonzero) < 10:
        return 0.0
    bend = float(f"{np.quantile(np.abs(nonzero), 0.05):.1g}")
    central = np.clip(nonzero, *np.quantile(nonzero, [0.02, 0.98]))
    before, after = _skewness(central), _skewness(np.arcsinh(central / bend))
    return bend if before > _SKEWED and after < 0.9 * before else 0.0


def _skewness(values: Floats) -> float:
    if values.min() == values.max():
        return 0.0
    standard = (values - values.mean()) / values.std()
    return abs(float(np.mean(standard * standard * standard)))


def _moments(values: Floats, weights: Floats) -> tuple[float, float]:
    mean = float(np.average(values, weights=weights))
    return mean, math.sqrt(np.average((values - mean) ** 2, weights=weights)) or 1.0


def _indicators(item: Item, codes: Ints, weights: Floats) -> Floats:
    counts = np.bincount(codes, minlength=item.levels)
    shares = np.bincount(codes, weights, item.levels) / (weights.sum() or 1.0)
    seen = int(np.count_nonzero(counts))
    commonest = np.argsort(-counts, kind="stable")[: min(seen, MOST_INDICATORS) if seen > 2 else 1]
    table = (np.arange(item.levels)[:, None] == commonest).astype(np.float64)
    if item.ordered and seen > 2:
        table = np.column_stack([table, np.arange(item.levels)])
    table -= shares @ table
    table /= np.maximum(np.sqrt(shares @ table**2), _LEAST_DEVIATION)
    table[counts == 0] = np.nan
    return np.asarray(table)


def _level_scores(levels: int, codes: Ints, others: Floats) -> Floats:
    """Place the levels by their means of the other columns, on the axes that beat chance."""
    counts = np.bincount(codes, minlength=levels)
    common = counts >= _LEAST_FOR_SCORE
    if common.sum() <= MOST_INDICATORS or not others.size:
        return np.zeros((levels, 0))
    others = np.nan_to_num(others)
    others -= others.mean(axis=0)

    def sums(labels: Ints) -> Floats:
        return np.column_stack([np.bincount(labels, column, levels) for column in others.T])

    roots = np.sqrt(counts[common, None])
    shuffled = np.random.default_rng(0).permutation(codes)
    by_chance = np.linalg.norm(sums(shuffled)[common] / roots, 2)
    totals = sums(codes)
    _, strengths, axes = np.linalg.svd(totals[common] / roots, full_matrices=False)
    axes = axes[strengths > 1.2 * by_chance][:_MOST_SCORES]
    scores = common[:, None] * (totals @ axes.T) / (counts[:, None] + 2.0)
    return np.asarray(scores / np.sqrt(counts @ scores**2 / len(codes)))


@routine
def to_working(scales: Floats, item: Count, value: float) -> float:
    """Return a number on its standardised working scale."""
    bend = scales[item, BEND]
    value = math.asinh(value / bend) if bend > 0 else value
    return float((value - scales[item, WORKING_MEAN]) / scales[item, WORKING_DEVIATION])


@routine
def from_working(scales: Floats, item: Count, working: float) -> float:
    """Undo `to_working`, within the range that is believed."""
    bend = scales[item, BEND]
    value = scales[item, WORKING_MEAN] + working * scales[item, WORKING_DEVIATION]
    value = bend * math.sinh(value) if bend > 0 else value
    return float(min(max(value, scales[item, LOW]), scales[item, HIGH]))


@routine
def encode(encoding: Encoding, members: Ints, record: Floats, columns: Floats) -> None:
    """Write the columns of some items of one record: NaN for a gap or an unknown code."""
    widths, scales, first_level, scores = encoding
    at = 0
    for j in members:
        value, width, levels = record[j], widths[j], first_level[j + 1] - first_level[j]
        if math.isnan(value) or (levels > 0 and (value < 0 or value >= levels)):
            for c in range(width):
                columns[at + c] = math.nan
        elif levels > 0:
            level = first_level[j] + int(value)
            for c in range(width):
                columns[at + c] = math.nan if math.isnan(scores[level, 0]) else scores[level, c]
        else:
            value = min(max(value, scales[j, LOW]), scales[j, HIGH])
            columns[at] = to_working(scales, j, value)
            if scales[j, BEND] > 0:
                columns[at + 1] = (value - scales[j, MEAN]) / scales[j, DEVIATION]
            zeros = scales[j, ZEROS]
            if zeros > 0:
                deviation = max(math.sqrt(zeros * (1 - zeros)), _LEAST_DEVIATION)
                columns[at + width - 1] = ((1.0 if value == 0 else 0.0) - zeros) / deviation
        at += width


def encoded(encoding: Encoding, members: Ints, values: Floats) -> Floats:
    columns = np.empty((len(values), encoding.widths[members].sum()))
    _encode_all(encoding, members, values, columns)
    return columns


@lean_kernel
def _encode_all(encoding: Encoding, members: Ints, values: Floats, columns: Floats) -> None:
    for i in range(len(values)):
        encode(encoding, members, values[i], columns[i])
