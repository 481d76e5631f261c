"""The rates of each kind of error, learnt from expected counts."""

import numpy as np

from emendo.methods.arrays import Bools, Floats
from emendo.methods.automatic import model as m
from emendo.methods.automatic.model import Tallies

_PRIOR = np.zeros(m.KINDS)
_PRIOR[m.SMALL :] = 1e-4 * np.array([40, 15, 4, 2, 5, 3, 20, 8, 8, 4, 2, 2, 12, 3, 3])
_UNIT_PRIOR = np.array([1, 4e-3, 1e-2, 1e-3, 3e-4, 1e-4, 1e-4, 5e-5, 2e-5, 5e-5, 2e-5])
# A fit starts above the prior. Otherwise the tails of the true answers can absorb a unit's errors.
_UNIT_START = np.array([1, 4e-3, 1e-2, 3e-3, 3e-3, 1e-3, 1e-4, 5e-4, 2e-4, 5e-4, 2e-4])
# True records that are atypical of their covariates resemble these units, so this many
# records must be seen in one before its rate rises.
_UNIT_DISCOUNT = np.array([0, 0, 0, 0.5, 1, 1, 0, 2, 2, 2, 2])
_NEAR_UNITS, _SPREADS_APART = _UNIT_DISCOUNT >= 1, 5.0
# More records than this share in one of those units are a kind of respondent, and not of error.
_MOST_IN_NEAR_UNIT = 0.1
_EXEMPT_AMOUNT, _EXEMPT_OTHER = 0.02, 0.96
_LEAST_OF_PRIOR = 0.2  # a file that is already edited does not show that respondents never err
_ITEM_PRIOR = 20.0  # errors of a kind; with so many, an item's rate is half its own


def starting_rates(amounts: Bools) -> Floats:
    """`amounts` marks the items that a wrong unit is likely to reach."""
    rates = np.tile(_PRIOR, (len(amounts), 1))
    rates[:, m.EXEMPT] = _exemptions(amounts)
    return rates


def _exemptions(amounts: Bools) -> Floats:
    return np.where(amounts, _EXEMPT_AMOUNT, _EXEMPT_OTHER)


def _identifiable(spread: float) -> Floats:
    """Return 1 for each unit that can be told from a record's size, and else 0.

    `spread` is how far records lie from the size that their covariates lead one to expect. Tiny
    units are common, so only a unit that inflates a record can be told by a second cluster alone.
    """
    hidden = (_NEAR_UNITS | (np.array(m.UNITS) < 0)) & (
        np.abs(m.UNITS) * np.log(10) < _SPREADS_APART * spread
    )
    return np.where(hidden, 0.0, 1.0)


def starting_units(spread: float) -> Floats:
    return np.column_stack([_UNIT_START * _identifiable(spread), np.full(len(m.UNITS), 0.5)])


def kind_rates(counts: Floats, converted: Floats, checked: Bools, amounts: Bools) -> Floats:
    """Return each item's rates: the pooled ones, times a factor of its own that stays near 1.

    `converted` counts its answers in a wrong unit. Only a balance tells a small error from a true
    answer, so that rate is learnt from the items that are `checked` by one.
    """
    counts = np.maximum(counts, 0)
    answers = counts.sum(axis=1)
    exposure = np.tile(answers[:, None], m.KINDS)
    exposure[:, [m.SMALL, m.DIGIT]] *= checked[:, None]
    exempt, counts = counts[:, m.EXEMPT], counts * (exposure > 0)
    common = _common_counts(counts, exposure)
    clear = slice(m.POWER, m.KINDS)
    level = (common[:, clear].sum() + 2) / (answers.sum() * _PRIOR[clear].sum() + 2)
    prior = _PRIOR * level
    strength = 1 / np.maximum(prior, 1e-9)
    pooled = (common.sum(axis=0) + strength * prior) / (exposure.sum(axis=0) + strength)
    rates = pooled * (counts + _ITEM_PRIOR) / (exposure * pooled + _ITEM_PRIOR)
    rates = np.maximum(rates, _LEAST_OF_PRIOR * _PRIOR)
    rates *= 0.4 / np.maximum(rates.sum(axis=1, keepdims=True), 0.4)
    rates[:, m.EXEMPT] = (exempt + _exemptions(amounts)) / (np.maximum(converted, exempt) + 1)
    return np.asarray(rates)


def _common_counts(counts: Floats, exposure: Floats) -> Floats:
    """Cap each item's counts at what the pooled rates could give by chance.

    Errors occur in every item. What only a few items show is more likely a feature of their values.
    """
    common = counts
    for _ in range(8):
        expected = exposure * common.sum(axis=0) / (exposure.sum(axis=0) + 1e-9)
        common = np.minimum(counts, 1.2 * expected + np.sqrt(expected) + 0.7)
    return common


def unit_rates(tallies: Tallies, spread: float) -> Floats:
    counts, padded = tallies.units.T
    counted = np.maximum(counts - _UNIT_DISCOUNT * np.sqrt(counts), 0)
    counted[_NEAR_UNITS & (counts > _MOST_IN_NEAR_UNIT * counts.sum())] = 0.0
    rates = (counted + 50 * _UNIT_PRIOR) * _identifiable(spread)
    rates[m.ATYPICAL] = min(counts[m.ATYPICAL] + 0.002 * counts.sum(), 0.05 * counts.sum())
    return np.column_stack([rates / rates.sum(), (padded + 0.5) / (counts + 1)])


def balance_limits(limits: Floats, tallies: Tallies, hard: Bools) -> Floats:
    checked, failed, broken, carried = tallies.balances.T
    limits = limits.copy()
    limits[:, m.BROKEN] = np.where(hard, 1e-7, (broken + 0.2) / (checked + 20))
    limits[:, m.CARRIED] = (carried + 0.2) / (carried + failed + 10)
    return limits
