"""The rates of each kind of error, learnt from expected counts."""

import numpy as np

from emendo.methods.arrays import Bools, Floats
from emendo.methods.automatic import model as m
from emendo.methods.automatic.model import Tallies

_PRIOR = np.zeros(m.KINDS)
_PRIOR[m.SMALL :] = 1e-4 * np.array([40, 15, 4, 2, 5, 3, 20, 8, 8, 4, 2, 2, 12, 3, 3])
_UNIT_PRIOR = np.array([1, 4e-3, 1e-2, 1e-3, 3e-4, 1e-4, 1e-4, 5e-5, 2e-5, 5e-5, 2e-5])
# A fit starts above the prior. Otherwise the tails of the true answers can claim a unit's records.
_UNIT_START = np.array([1, 4e-3, 1e-2, 3e-3, 3e-3, 1e-3, 1e-4, 5e-4, 2e-4, 5e-4, 2e-4])
# True records that are out of step with their covariates resemble these units, so this many
# records must be seen in one before its rate rises.
_UNIT_DISCOUNT = np.array([0, 0, 0, 0.5, 1, 1, 0, 2, 2, 2, 2])


def starting_rates(items: int) -> Floats:
    rates = np.tile(_PRIOR, (items, 1))
    rates[:, m.EXEMPT] = 0.02
    return rates


def starting_units() -> Floats:
    return np.column_stack([_UNIT_START, np.full(len(m.UNITS), 0.5)])


def kind_rates(counts: Floats, converted: Floats, checked: Bools) -> Floats:
    """Return each item's rates: the pooled ones, times a factor of its own that stays near 1.

    `converted` counts its answers in a wrong unit. Only a balance tells a small error from a true
    answer, so that rate is learnt from the items that are `checked` by one.
    """
    answers = counts.sum(axis=1)
    exposure = np.tile(answers[:, None], m.KINDS)
    exposure[:, [m.SMALL, m.DIGIT]] *= checked[:, None]
    counts = counts * (exposure > 0)
    clear = slice(m.POWER, m.KINDS)
    level = (counts[:, clear].sum() + 2) / (answers.sum() * _PRIOR[clear].sum() + 2)
    prior = _PRIOR * level
    strength = 1 / np.maximum(prior, 1e-9)
    pooled = (counts.sum(axis=0) + strength * prior) / (exposure.sum(axis=0) + strength)
    rates = pooled * (counts + 8) / (exposure * pooled + 8)
    rates *= 0.4 / np.maximum(rates.sum(axis=1, keepdims=True), 0.4)
    rates[:, m.EXEMPT] = (counts[:, m.EXEMPT] + 0.02) / np.maximum(
        converted + 1, counts[:, m.EXEMPT] + 0.05
    )
    return np.asarray(rates)


def unit_rates(tallies: Tallies) -> Floats:
    counts, padded = tallies.units.T
    counted = np.maximum(counts - _UNIT_DISCOUNT * np.sqrt(counts), 0)
    rates = counted + 50 * _UNIT_PRIOR
    rates[m.STRAY] = min(counts[m.STRAY] + 0.002 * counts.sum(), 0.05 * counts.sum())
    return np.column_stack([rates / rates.sum(), (padded + 0.5) / (counts + 1)])


def balance_limits(limits: Floats, tallies: Tallies, hard: Bools) -> Floats:
    checked, failed, broken, carried = tallies.balances.T
    limits = limits.copy()
    limits[:, m.BROKEN] = np.where(hard, 1e-7, (broken + 0.2) / (checked + 20))
    limits[:, m.CARRIED] = (carried + 0.2) / (carried + failed + 10)
    return limits
