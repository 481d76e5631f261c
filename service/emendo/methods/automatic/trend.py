"""The terms of the additive models of the covariates.

A number has a slope and a broken line. A category has a level and a slope on the first number. A
number whose values recur, as a register size does in a firm's monthly returns, is a category too.
Those values are respondents' own, so the model keeps only short hashes of them.
"""

import math

import numpy as np

from emendo.methods.arrays import Floats, Ints
from emendo.methods.compiled import kernel
from emendo.methods.routines import routine

# A layout has a row for each covariate, with these columns and then its knots.
SOURCE, FORM, FIRST, COUNT, START, CENTRE, SPREAD, UNIT, KNOTS = range(9)
CATEGORY, REPEATED, LOG, LOG_OR_ZERO, SIGNED, DROPPED = range(6)
MOST_KNOTS = 9
_HASHED = -1.0  # the UNIT of a repeated number, unless release 0.1.0 stored its values
SLOTS = 3  # the terms that one covariate can switch on


def lay_out(covariates: Floats, levels: Ints) -> tuple[Floats, Floats]:
    """Choose each covariate's terms. `levels` is a category's number of codes, or -1.

    Term 0 is the intercept. A covariate's first term stands for "unknown".
    """
    layout = np.zeros((len(levels), KNOTS + MOST_KNOTS))
    layout[:, SOURCE] = np.arange(len(levels))
    earlier = [np.ones(len(covariates))]
    for row, values, count in zip(layout, covariates.T, levels, strict=True):
        if count >= 0:
            row[COUNT] = count
        else:
            line = _lay_out_number(row, values)
            basis = np.column_stack(earlier)
            rest = line - basis @ np.linalg.lstsq(basis, line)[0]
            if rest @ rest <= 1e-10 * len(line):
                row[FORM] = DROPPED
            else:
                earlier.append(line)
    repeats = np.empty(0)
    for row in layout[(layout[:, FORM] != CATEGORY) & (layout[:, FORM] != DROPPED)]:
        values = covariates[:, int(row[SOURCE])]
        distinct = np.unique(known := values[~np.isnan(values)])
        if MOST_KNOTS < len(distinct) <= len(known) / 3:
            distinct = np.unique([_short_hash(value) for value in distinct.tolist()])
            row[[FORM, COUNT, START, UNIT]] = REPEATED, len(distinct), len(repeats), _HASHED
            layout, repeats = np.vstack([layout, row]), np.append(repeats, distinct)
    layout[:, FIRST] = np.cumsum([1, *map(terms_of, layout)])[:-1]
    return layout, repeats


def _lay_out_number(row: Floats, values: Floats) -> Floats:
    """Fill in a number's row, and return its standardised values."""
    known = values[~np.isnan(values)]
    if not known.any():
        return np.zeros(len(values))
    if (known < 0).mean() > 0.02:
        row[FORM], row[UNIT] = SIGNED, 2 ** np.log2(np.median(np.abs(known[known != 0]))).round()
        scaled = np.arcsinh(values / row[UNIT])
    else:
        row[FORM] = LOG_OR_ZERO if (known == 0).mean() > 0.05 else LOG
        scaled = np.log(np.where(values > 0, values, np.nan))
    row[CENTRE], row[SPREAD] = np.nanmean(scaled), max(np.nanstd(scaled), 1e-6)
    line = (scaled - row[CENTRE]) / row[SPREAD]
    count = min(MOST_KNOTS, len(known) // 15)
    if count >= 3:
        knots = np.unique(np.nanquantile(line, np.linspace(0.02, 0.98, count)).round(2))
        row[COUNT] = len(knots) if len(knots) >= 3 else 0
        row[KNOTS : KNOTS + len(knots)] = knots
    zeros = (values == 0) if row[FORM] == LOG_OR_ZERO else 0.0
    return np.asarray(np.nan_to_num(line) + zeros)


def terms_of(row: Floats) -> int:
    return fixed_terms_of(row) + int(row[COUNT]) * (2 if row[FORM] == CATEGORY else 1)


def fixed_terms_of(row: Floats) -> int:
    """Count the terms that are not shrunk: "unknown" and, for a number, "zero" and the slope."""
    return 1 if row[FORM] <= REPEATED else 3


@routine
def encode(
    layout: Floats, repeats: Floats, covariates: Floats, terms: Ints, amounts: Floats
) -> None:
    """Write the terms that a record switches on, and by how much: layout rows x slots."""
    size = math.nan
    for c in range(len(layout)):
        first, count, form = int(layout[c, FIRST]), int(layout[c, COUNT]), layout[c, FORM]
        x = covariates[int(layout[c, SOURCE])]
        for slot in range(SLOTS):
            terms[c, slot], amounts[c, slot] = first, 0.0
        amounts[c, 0] = 0.0 if form == DROPPED else 1.0
        if form == CATEGORY and 0 <= x < count:
            terms[c, 0], terms[c, 1] = first + 1 + int(x), first + 1 + count + int(x)
        elif form == REPEATED:
            start, x = int(layout[c, START]), _short_hash(x) if layout[c, UNIT] == _HASHED else x
            k = _count_below(repeats[start : start + count - 1], x, False)
            terms[c, 0] = first + 1 + k if repeats[start + k] == x else first
        elif form == LOG_OR_ZERO and x == 0:
            terms[c, 0] = first + 1
        elif LOG <= form <= SIGNED and (x > 0 or (form == SIGNED and x <= 0)):
            x = math.asinh(x / layout[c, UNIT]) if form == SIGNED else math.log(x)
            x = (x - layout[c, CENTRE]) / layout[c, SPREAD]
            terms[c, 0], amounts[c, 0] = first + 2, x
            size = x if math.isnan(size) else size
            if count:
                k = _count_below(layout[c, KNOTS + 1 : KNOTS + count - 1], x, True)
                left, right = layout[c, KNOTS + k], layout[c, KNOTS + k + 1]
                along = min(max((x - left) / (right - left), 0.0), 1.0)
                terms[c, 1], amounts[c, 1] = first + 3 + k, 1 - along
                terms[c, 2], amounts[c, 2] = first + 4 + k, along
    for c in range(len(layout)):
        if layout[c, FORM] == CATEGORY and terms[c, 0] != layout[c, FIRST] and not math.isnan(size):
            amounts[c, 1] = size


@routine
def _count_below(ascending: Floats, x: float, or_equal: bool) -> int:
    """Do the work of `np.searchsorted`, which is slow to compile."""
    low, high = 0, len(ascending)
    while low < high:
        middle = (low + high) // 2
        if ascending[middle] < x or (or_equal and ascending[middle] == x):
            low = middle + 1
        else:
            high = middle
    return low


@routine
def _short_hash(value: float) -> float:
    """Return one of about four million numbers, which countless other values share."""
    if math.isnan(value):
        return value
    fraction, exponent = math.frexp(value)
    state = (int(fraction * 2.0**53) + exponent) % 2_147_483_647
    for _ in range(3):
        state = (state * state + 48_271 * state + 1) % 2_147_483_647
    return float(state % 4_194_301)


@kernel
def encode_all(
    layout: Floats, repeats: Floats, covariates: Floats, terms: Ints, amounts: Floats
) -> None:
    for i in range(len(covariates)):
        encode(layout, repeats, covariates[i], terms[i], amounts[i])
