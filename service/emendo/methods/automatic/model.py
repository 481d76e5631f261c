"""The fitted model, the kinds of error that it knows, and the layout of its judgements.

An item's true answer is zero, negative or positive by two logistic models. The log of its size is

    trend(covariates) + loading x factor + scale(covariates) x residual,

where the factor is common to the record and the residuals are independent, except between
partners. A share of the true answers are exceptions to this. Given the factor and the record's
unit, each answer is a mixture of the truth and errors.
"""

import math
from typing import NamedTuple

import numpy as np

from emendo.methods.arrays import Floats, Ints

# Explanations of one answer. SECOND is a true answer whose previous value misled. EXEMPT is a true
# answer in a record that otherwise uses the wrong unit, such as a head count among sums of money.
TRUE, SECOND, EXEMPT, SMALL, GROSS, ZERO, SIGN, DIGIT, SWAP, POWER = range(10)
# From POWER on, the answer is the truth times ten to these powers. The first PADDED are the truth
# with zeros added, so they must end in zeros.
EXPONENTS = (1, 2, 3, 1, 2, 3, -1, -2, -3)
PADDED = 3
KINDS = POWER + len(EXPONENTS)
# Further conclusions about an answer.
WRONG_UNIT, EXTREME, UNJUDGED = range(KINDS, KINDS + 3)

# A record's answers are the truth times ten to one of these powers. The unit is right in the first
# two cases, but an ATYPICAL record's covariates mislead, so only the OVERALL distribution applies.
# The last two are a year's figures for a month's, and the reverse.
UNITS = (0.0, 0.0, 3.0, -3.0, 2.0, -2.0, 6.0, 1.0, -1.0, math.log10(12), -math.log10(12))
USUAL, ATYPICAL, FIRST_WRONG_UNIT = range(3)

# The spread of a small and of a gross error, on the log scale.
SMALL_SPREAD, GROSS_SPREAD = 0.2, 2.2
LEAST_SCALE, MOST_SCALE = 0.005, 5.0

# The additive models of each item.
MEAN, LOG_SCALE, ZERO_LOGIT, NEGATIVE_LOGIT = range(4)
# Their features besides the covariates. All but the first describe the previous value.
OTHER_ZEROS, ANCHOR, WAS_ZERO, WAS_NEGATIVE, NO_ANCHOR = range(5)
FEATURES = 5
# The columns of `Model.items`.
LOADING, PARTNER, CORRELATION, STEP, LEAST_ZERO, CEILING = range(6)
OVERALL_MEAN, OVERALL_SCALE, OVERALL_LOADING = range(6, 9)
SMEAR, LOW_TAIL, HIGH_TAIL, TOTAL, FITTED = range(9, 14)
EXACT_SOURCE, EXACT_RATIO = range(14, 16)  # see `exact_ratios`
# Beyond the ceiling a true value is rarer by this power of its size. A correction that makes a
# value larger has a ceiling of its own. BOUND is the end of a scale, such as 100 or 24.
THINNING, CORRECTION_CEILING, BOUND = range(16, 19)
LEAST_NEGATIVE, LEAST_SPREAD, ABSTAINS, EXCEPTION_RATE = range(19, 23)
# The shares of the lower tails and then the upper ones, each half as long as the one before. Then
# the item's own density of log sizes on a grid, times the share of answers that follow only that.
LONGEST_TAIL, TAIL_COUNT, MARGINAL_POINTS = 3.2, 5, 48
MARGINAL_START, MARGINAL_STEP, TAILS = range(23, 26)
MARGINAL = TAILS + 2 * TAIL_COUNT
ITEM_COLUMNS = MARGINAL + MARGINAL_POINTS
# Why the model does not judge an item; 0 if it does. With the last, its exact ratio judges it.
TOO_FEW_ANSWERS, TOO_MANY_FLAGS, RATIO_ONLY = 1, 2, 3
# The columns of `Model.units`: the share of records, and how many of those just add zeros.
UNIT_RATE, UNIT_PADDED = range(2)
# The columns of `Balances.limits`. BROKEN is the share of true records that fail the balance, and
# CARRIED the share of errors that leave it intact, as when a total is added up from wrong parts.
CONSTANT, TOLERANCE, BROKEN, CARRIED = range(4)


class Balances(NamedTuple):
    """Linear equalities, row by row. Column j is item j, and column -1 - v is variable v."""

    starts: Ints
    columns: Ints
    coefficients: Floats
    limits: Floats


class Priors(NamedTuple):
    """What is assumed of every survey. The defaults are those of a model that stores none."""

    witnesses: float = math.inf  # the most answers that count as independent evidence of a unit
    mixed_units: float = 0.0  # the share of wrong units that reach only some of a record's amounts
    least_doubt: float = 0.0  # the chance that a flagged answer of the last period was true
    size_tail: float = 0.0  # the share of records whose factor has a Pareto tail of exponent 1
    negligible: float = 0.0  # a value of the factor with a smaller chance is left out of sums


class Model(NamedTuple):
    layout: Floats  # of the covariates
    repeats: Floats  # the values of numeric covariates that serve as categories too
    shared: Floats  # terms x (4 models by items, then the log scale of the factor)
    own: Floats  # items x 4 models x features
    unknown: Floats  # covariates x (items, then the factor): variance added if it is unknown
    items: Floats
    rates: Floats  # items x kinds
    units: Floats
    shapes: Floats  # a density table for each item, then the factor's, then a gross error's
    rounding: Floats
    balances: Balances
    priors: Priors = Priors()


def blank_items(count: int) -> Floats:
    """Return `Model.items` with no ceilings, exact ratios, partners or exceptions."""
    items = np.zeros((count, ITEM_COLUMNS))
    items[:, [CEILING, CORRECTION_CEILING, BOUND]] = np.inf
    items[:, [SMEAR, THINNING, MARGINAL_STEP]] = 1.0
    items[:, [EXACT_SOURCE, PARTNER]], items[:, EXACT_RATIO] = -1, np.nan
    return items


def upgraded(model: Model) -> Model:
    """Give a model of release 0.1.0 the columns that it lacks, such that it judges as it did."""
    count, width = model.items.shape
    if width == ITEM_COLUMNS:
        return model
    items = blank_items(count)
    items[:, :width], items[:, CORRECTION_CEILING] = model.items, model.items[:, CEILING] + 0.7
    return model._replace(items=items)


class Tallies(NamedTuple):
    """Expected counts over the records, from which a fit learns the rates."""

    kinds: Floats  # items x kinds
    units: Floats  # laid out as `Model.units`
    balances: Floats  # balances x (checked, failed, broken, carried)

    @classmethod
    def blank(cls, items: int, balances: int) -> "Tallies":
        return cls(np.zeros((items, KINDS)), np.zeros((len(UNITS), 2)), np.zeros((balances, 4)))


# A judgement is a stack of planes: arrays of records x items. CENTRE and SPREAD predict the log of
# the size from the other answers. READING is the likeliest true value, RIVAL the next likeliest,
# and DOUBT the probability of the rival. The last planes are written only for a fit.
(
    CONCLUSION, PROBABILITY, WEIGHT, EXPECTED, LOW, HIGH, CORRECTION,
    CENTRE, SPREAD, READING, RIVAL, DOUBT,
    DRAWN_UNIT, DRAWN_FACTOR, DRAWN_TRUST, DRAWN_EXCEPTION,
) = range(16)  # fmt: skip
BRIEF, FULL, LEARNING = CENTRE + 1, DOUBT + 1, DRAWN_EXCEPTION + 1
