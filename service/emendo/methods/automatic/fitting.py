"""Fit the automatic editor by stochastic EM, with no labels."""

import numpy as np

from emendo.methods.arrays import Bools, Floats, Ints, any_along
from emendo.methods.automatic import model as m
from emendo.methods.automatic import rates
from emendo.methods.automatic.additive import Design
from emendo.methods.automatic.conclusions import Policy
from emendo.methods.automatic.digits import count_digits, fit_rounding, resolution
from emendo.methods.automatic.judging import Records, judge
from emendo.methods.automatic.laws import find_law
from emendo.methods.automatic.model import Balances, Model, Tallies
from emendo.methods.automatic.partners import pair_up
from emendo.methods.automatic.population import Population, whole_population
from emendo.methods.automatic.shapes import quantiles
from emendo.methods.automatic.trend import lay_out

_TURNS = 10
_LEAST_ZERO = 0.05
_LEAST_DRAWS, _MOST_COPIES = 1500, 6  # a small file is judged several times in each turn


def fit_model(
    records: Records, history: Floats, levels: Ints, balances: Balances, hard: Bools, served: Bools
) -> Model:
    """Fit to at least one record. `levels` is each covariate's number of codes, or -1."""
    n, p = records.targets.shape
    layout, repeats = lay_out(records.covariates, levels)
    items = np.zeros((p, m.LAW_RATIO + 1))
    items[:, m.LAW_SOURCE], items[:, m.LAW_RATIO] = -1, np.nan
    items[:, m.STEP] = [resolution(column) for column in records.targets.T]
    items[:, m.SERVED], items[:, m.SMEAR], items[:, m.CEILING] = served, 1.0, np.inf
    population = Population(
        Design(layout, repeats, records.covariates), records, history, items[:, m.STEP]
    )
    digits, zeros = count_digits(records.targets, items[:, m.STEP].copy())
    kinds, units = rates.starting_rates(p), rates.starting_units()
    kinds[:, m.ZERO] = population.wrong_zeros
    rounding = fit_rounding(digits, zeros, np.ones((n, p)))
    copies = min(-(-_LEAST_DRAWS // n), _MOST_COPIES)
    rows = np.tile(np.arange(n), copies)
    repeated, histories = records.take(rows), take_history(history, rows)
    members = np.zeros((len(hard), p), np.bool_)
    for row, start, stop in zip(members, balances.starts, balances.starts[1:], strict=False):
        row[:] = np.isin(np.arange(p), balances.columns[start:stop])
    checked, apart = any_along(members, 0), members.T @ members
    items[:, m.PARTNER] = -1
    items[:, m.STRAY_MEAN : m.STRAY_LOADING + 1] = whole_population(
        records.targets, np.ones((n, p))
    )
    random = np.random.Generator(np.random.PCG64(0))
    for turn in range(_TURNS + 1):
        items[:, m.LOADING] = population.loadings
        shared, own = population.coefficients()
        shapes, unknown = population.shapes, population.unknown
        model = Model(
            layout, repeats, shared, own, unknown, items, kinds, units, shapes, rounding, balances
        )
        if turn == _TURNS:
            break
        draws = random.random((len(rows), 2))
        planes, _, tallies = judge(model, repeated, histories, Policy(), m.LEARNING, draws)
        unit, factor, trust = np.nan_to_num(planes[m.DRAWN_UNIT :]).reshape(3, copies, n, p)
        residuals = population.refit(unit, factor[..., :1], trust).reshape(-1, p)
        sized = trust * (np.abs(records.targets) > 0)
        items[:, m.PARTNER], items[:, m.CORRELATION] = pair_up(
            residuals, sized.reshape(-1, p), sized.mean(axis=0).sum(axis=0), apart
        )
        items[:, m.LEAST_ZERO] = _LEAST_ZERO * (trust * (records.targets == 0)).mean(axis=(0, 1))
        tallies = Tallies._make(tally / copies for tally in tallies)
        converted = ((unit != 0) & (np.abs(records.targets) > 0)).sum(axis=(0, 1)) / copies
        kinds, units = (
            rates.kind_rates(tallies.kinds, converted, checked),
            rates.unit_rates(tallies),
        )
        balances = balances._replace(limits=rates.balance_limits(balances.limits, tallies, hard))
        as_reported = (trust * (unit == 0)).mean(axis=0)
        rounding = fit_rounding(digits, zeros, as_reported)
        items[:, m.STRAY_MEAN : m.STRAY_LOADING + 1] = whole_population(
            records.targets, as_reported
        )
        items[:, m.CEILING] = _ceilings(records.targets, as_reported > 0.5)
    _calibrate(model, records, history, np.flatnonzero(levels < 0).tolist())
    return model


def take_history(history: Floats, rows: Ints | Bools) -> Floats:
    return np.ascontiguousarray(history[:, rows]) if len(history) else history


def _ceilings(targets: Floats, trusted: Bools) -> Floats:
    """Return the log of each item's third largest trusted size, which one error cannot raise."""
    sizes = np.sort(np.where(trusted, np.abs(np.nan_to_num(targets)), 0), axis=0)
    third = sizes[-min(3, len(sizes))]
    return np.log(np.where(third > 0, third, np.inf))


def _calibrate(model: Model, records: Records, history: Floats, numbers: list[int]) -> None:
    """Set the ranges, totals and exact laws, and the factors that make imputed totals right."""
    items = model.items
    for j in range(len(items)):
        items[j, [m.LOW_TAIL, m.HIGH_TAIL]] = quantiles(model.shapes[j], [0.005, 0.995])
    items[:, m.TOTAL] = np.inf
    planes = judge(model, records, history, Policy(), m.FULL).planes
    readings, expected = planes[m.READING], planes[m.EXPECTED]
    edited = np.where(np.isnan(readings), expected, readings)
    items[:, m.TOTAL] = records.weights @ np.abs(edited)
    for j in range(len(items)):
        kept = planes[m.CONCLUSION, :, j] == m.TRUE
        kept |= planes[m.CONCLUSION, :, j] == m.EXTREME
        items[j, m.SMEAR] = _smear(readings[kept, j], expected[kept, j], records.weights[kept])
        law = find_law(readings[kept, j], records.covariates[kept], numbers)
        items[j, m.LAW_SOURCE], items[j, m.LAW_RATIO] = law


def _smear(values: Floats, expected: Floats, weights: Floats) -> float:
    """Return the ratio of true to expected totals, with the largest units' say limited."""
    sizes = np.abs(expected)
    if not (weights * sizes).any():
        return 1.0
    weights = weights / np.maximum(sizes / np.quantile(sizes[sizes > 0], 0.9), 1)
    ratio = weights @ (values * np.sign(expected)) / (weights @ sizes)
    return float(np.clip(ratio, 0.0 if not values.any() else 0.2, 5.0))
