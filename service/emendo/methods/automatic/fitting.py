"""Fit the automatic editor by stochastic EM, with no labels."""

import numpy as np

from emendo.methods.arrays import Bools, Floats, Ints, any_along
from emendo.methods.automatic import exception_fitting, rates
from emendo.methods.automatic import model as m
from emendo.methods.automatic.additive import Design
from emendo.methods.automatic.conclusions import Policy
from emendo.methods.automatic.digits import count_digits, fit_rounding, resolution
from emendo.methods.automatic.finishing import finish
from emendo.methods.automatic.judging import Responses, judge
from emendo.methods.automatic.known_errors import KnownErrors
from emendo.methods.automatic.model import Balances, Model, Priors, Tallies
from emendo.methods.automatic.partners import pair_up
from emendo.methods.automatic.population import Population, whole_population
from emendo.methods.automatic.ranges import is_amount, write_ranges
from emendo.methods.automatic.trend import lay_out

PRIORS = Priors(witnesses=8.0, mixed_units=0.1, least_doubt=0.1, size_tail=0.002, negligible=1e-8)
_ITERATIONS = 10
_LEAST_DRAWS, _MOST_COPIES = 1500, 6  # a small file is judged several times per iteration
_LEAST_IN_MARGINAL = 0.25  # the weight there of an answer that looks wrong


def fit_model(
    records: Responses,
    history: Floats,
    levels: Ints,
    balances: Balances,
    hard: Bools,
    fitted: Bools,
    known: KnownErrors,
) -> Model:
    """Fit to at least one record. `levels` is each covariate's number of codes, or -1."""
    fit = _Fit(records, history, levels, balances, hard, fitted, known)
    for _ in range(_ITERATIONS):
        fit.improve()
    model = fit.model()
    finish(model, records, history, np.flatnonzero(levels < 0).tolist())
    return model


class _Fit:
    """The parameters between iterations. Arrays of draws are copies x records x items."""

    def __init__(
        self, records: Responses, history: Floats, levels: Ints, balances: Balances, hard: Bools,
        fitted: Bools, known: KnownErrors,
    ) -> None:  # fmt: skip
        self._known, self._trusted = known, records.trusted
        self._targets = targets = records.targets
        n, p = targets.shape
        self._layout, self._repeats = lay_out(records.covariates, levels)
        self._items = items = m.blank_items(p)
        items[:, m.STEP], items[:, m.FITTED] = [resolution(item) for item in targets.T], fitted
        design = Design(self._layout, self._repeats, records.covariates)
        self._population = Population(design, records, history, items[:, m.STEP])
        items[:, m.LEAST_SPREAD] = self._population.least_spread
        self._digits = count_digits(targets, items[:, m.STEP].copy())
        self._amounts = np.array([is_amount(item) for item in targets.T])
        self._amounts |= not self._amounts.any()
        self._kinds = rates.starting_rates(self._amounts)
        self._units = rates.starting_units(self._population.size_spread(self._amounts))
        self._kinds[:, m.ZERO] = self._population.wrong_zeros
        self._balances, self._hard = balances, hard
        members = np.zeros((len(hard), p), np.bool_)
        for row, start, stop in zip(members, balances.starts, balances.starts[1:], strict=False):
            row[:] = np.isin(np.arange(p), balances.columns[start:stop])
        self._checked, self._apart = any_along(members, 0), members.T @ members

        self._copies = min(-(-_LEAST_DRAWS // n), _MOST_COPIES)
        rows = np.tile(np.arange(n), self._copies)
        self._records = records.take(rows)
        self._history = np.ascontiguousarray(history[:, rows]) if len(history) else history
        self._random = np.random.Generator(np.random.PCG64(0))
        self._learn_from_reported(np.ones((n, p)))
        for j, values in enumerate(targets.T):
            write_ranges(items[j], values, np.ones(n), np.zeros(n))
            logs = np.log(np.abs(values[np.abs(values) > 0]))
            exception_fitting.write_exceptions(
                items[j], exception_fitting.START, logs, np.ones(len(logs))
            )

    def model(self) -> Model:
        population = self._population
        self._items[:, m.LOADING] = population.loadings
        return Model(
            self._layout, self._repeats, *population.coefficients(), population.unknown,
            self._items, self._kinds, self._units, population.shapes, self._rounding,
            self._balances, PRIORS,
        )  # fmt: skip

    def improve(self) -> None:
        """Draw each record's unit and factor, and refit everything to what follows from them."""
        draws = self._random.random((len(self._records.targets), 2))
        planes, _, tallies = judge(
            self.model(), self._records, self._history, Policy(), m.LEARNING, draws
        )
        shape = (-1, self._copies, *self._targets.shape)
        unit, factor, usual, exception = np.nan_to_num(planes[m.DRAWN_UNIT :]).reshape(shape)
        residuals, standard = self._population.refit(unit, factor[..., :1], usual, exception)
        self._pair_up(standard, usual)
        self._refit_rates(Tallies._make(tally / self._copies for tally in tallies), unit)
        self._learn_from_reported(((usual + exception) * (unit == 0)).mean(axis=0))
        values = self._targets / 10.0**unit
        for j in range(len(self._items)):
            self._refit_item(j, values[..., j], residuals[..., j], usual[..., j], exception[..., j])

    def _pair_up(self, standard: Floats, usual: Floats) -> None:
        p, sized = len(self._items), usual * self._population.off_heaps
        self._items[:, m.PARTNER], self._items[:, m.CORRELATION] = pair_up(
            standard.reshape(-1, p),
            sized.reshape(-1, p),
            sized.sum(axis=1).mean(axis=0),
            self._apart,
        )

    def _refit_rates(self, tallies: Tallies, unit: Floats) -> None:
        in_other_unit = (unit != 0).any(axis=2, keepdims=True) & (np.abs(self._targets) > 0)
        converted = in_other_unit.sum(axis=1).mean(axis=0)
        tallies, converted = self._known.added_to(tallies), converted + self._known.converted
        self._kinds = rates.kind_rates(tallies.kinds, converted, self._checked, self._amounts)
        self._units = rates.unit_rates(tallies, self._population.size_spread(self._amounts))
        self._known.raise_rates(self._kinds, self._units, tallies)
        limits = rates.balance_limits(self._balances.limits, tallies, self._hard)
        self._balances = self._balances._replace(limits=limits)

    def _learn_from_reported(self, trust: Floats) -> None:
        """Refit what describes the answers that are right as they stand."""
        self._rounding = fit_rounding(*self._digits, trust)
        whole = whole_population(self._targets, trust)
        self._items[:, m.OVERALL_MEAN : m.OVERALL_LOADING + 1] = whole

    def _refit_item(
        self, j: int, values: Floats, residuals: Floats, usual: Floats, exception: Floats
    ) -> None:
        """Refit an item's exceptions and ranges. The arrays are copies x records."""
        item, trust = self._items[j], (usual + exception).mean(axis=0)
        sized = np.abs(self._targets[:, j]) > 0
        logs, chances = np.log(np.abs(values[:, sized])), exception[:, sized] / self._copies
        shares = exception_fitting.refit_shares(
            item,
            logs.ravel(),
            residuals[:, sized].ravel(),
            chances.ravel(),
            sized.sum(),
            self._kinds[j, m.GROSS],
            np.tile(self._trusted[sized, j], self._copies),
        )
        weights = np.maximum(trust[sized], _LEAST_IN_MARGINAL)
        exception_fitting.write_exceptions(item, shares, logs[0], weights)
        write_ranges(item, values[0], trust, np.maximum(usual.mean(axis=0), self._trusted[:, j]))
