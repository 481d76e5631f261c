"""The figures of one estimate: in one file, pooled over imputations, and with their intervals."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from emendo.estimation.likely_mistakes import scaled_weights, undeclared_codes
from emendo.estimation.plan import Planned, Statistic
from emendo.estimation.sample import Sample
from emendo.estimation.selection import selected
from emendo.estimation.statistics import Domains, divided
from emendo.methods.arrays import Floats
from emendo.methods.pooling import pool, t_quantile
from emendo.records.statuses import MADE, Status
from emendo.records.table import Texts
from emendo_client.columns import Suffix
from emendo_client.estimate_columns import EstimateColumn as C

Figures: TypeAlias = dict[str, Floats]
"""By the table's column, one figure for each cell: each domain's codes or quantiles in turn."""

ONE_CLUSTER = "one cluster"  # 1 where that left the standard error out
_EFFECTIVE_RECORDS = "effective records"
_UNSETTLED = (Status.HELD, Status.SUSPECT, Status.UNRESOLVED)


@dataclass(frozen=True)
class Reading:
    """What an estimate reads from one file."""

    planned: Planned
    sample: Sample
    domains: Domains
    values: Floats | Texts  # codes, for a share
    denominators: Floats | None

    @classmethod
    def of(cls, planned: Planned, sample: Sample, domains: Domains) -> "Reading":
        options, ones = planned.options, np.ones(len(sample.table))
        read = sample.codes if planned.statistic == Statistic.SHARE else sample.numbers
        columns = {name: read(name) for name in planned.variables}
        domains = selected(planned, sample, domains, {n: c[1] for n, c in columns.items()})
        for name, (column, _) in columns.items():
            sample.notices.update(dict.fromkeys(undeclared_codes(name, column, domains.inside)))
        found = {
            name: column if isinstance(column, Texts) else np.where(domains.inside, column, 0)
            for name, (column, _) in columns.items()
        }
        below = (
            None if planned.statistic == Statistic.TOTAL else found.get(options.denominator, ones)
        )
        assert not isinstance(below, Texts)
        return cls(planned, sample, domains, found.get(options.variable, ones), below)

    def numerators(self, codes: Sequence[str]) -> Iterator[Floats]:
        """Yield the values or, for a share, the indicator of each code."""
        if not isinstance(self.values, Texts):
            yield self.values
            return
        chosen = [choices(self.planned, answer) for answer in self.values.values]
        for code in codes:
            yield np.array([*(code in each for each in chosen), 0], float)[self.values.indices]


def choices(planned: Planned, answer: str) -> set[str]:
    """Return the codes that an answer counts for, in a share."""
    separator = planned.options.separator
    return {part.strip() for part in answer.split(separator)} - {""} if separator else {answer}


def in_one_file(reading: Reading, codes: Sequence[str], confidence: float) -> Figures:
    planned, estimator, domains = reading.planned, reading.sample.estimator, reading.domains
    parts: list[Figures] = []
    for values in reading.numerators(codes):
        if planned.quantiles:
            found = estimator.quantiles(domains, values, planned.quantiles, confidence)
            parts += [each._asdict() for each in found]
        else:
            parts.append(estimator.cells(domains, values, reading.denominators)._asdict())
    parts = [part | each for each in [_of_domains(reading)] for part in parts]
    figures = {name: np.column_stack([part[name] for part in parts]).ravel() for name in parts[0]}
    for name in figures.keys() & {C.STANDARD_ERROR, C.DESIGN_EFFECT, C.LOW, C.HIGH}:
        figures[name][figures[ONE_CLUSTER] > 0] = np.nan
    return figures


def _of_domains(reading: Reading) -> Figures:
    """Return the figures that all of a domain's codes or quantiles share."""
    planned, sample, domains = reading.planned, reading.sample, reading.domains
    estimator, weights = sample.estimator, np.abs(sample.estimator.weights)
    amounts = [weights]
    if not isinstance(reading.values, Texts) and not planned.quantiles:
        amounts = [weights * np.abs(reading.values)]
    if planned.statistic == Statistic.RATIO and reading.denominators is not None:
        amounts.append(weights * np.abs(reading.denominators))
    sums = [domains.sum(each) for each in amounts]
    largest = [divided(domains.largest(a), total) for a, total in zip(amounts, sums, strict=True)]
    imputed = np.full(domains.count, np.nan)
    for name, amount, total in zip(planned.variables, amounts, sums, strict=False):
        if Suffix.STATUS.of(name) in sample.table:
            made = domains.sum(amount * sample.with_status([name], *MADE))
            imputed = np.fmax(imputed, divided(made, total))
    for name in planned.variables:
        if count := np.count_nonzero(sample.with_status([name], *_UNSETTLED) & sample.counted):
            notice = f"Values of {name} that count as they stand, though their status is held,"
            sample.notices[f"{notice} suspect or unresolved: {count:,}."] = None
    if planned.statistic == Statistic.TOTAL:
        sample.notices.update(dict.fromkeys(scaled_weights(estimator.weights)))
    # Within one cluster a ratio's residuals sum to 0, which would pass for perfect precision.
    alone = estimator.in_one_cluster(domains) & (planned.statistic != Statistic.TOTAL)
    certain = domains.sum(estimator.design.probabilities < 1) == 0
    kish = divided(domains.sum(weights) ** 2, domains.sum(weights**2))
    return {
        C.DEGREES_OF_FREEDOM: estimator.degrees_of_freedom(domains),
        C.RECORDS: domains.sum(weights != 0),
        C.LARGEST_SHARE: np.fmax.reduce(largest),
        C.IMPUTED_SHARE: imputed,
        ONE_CLUSTER: alone.astype(np.float64),
        _EFFECTIVE_RECORDS: np.where(certain, np.inf, kish),
    }


def combined(planned: Planned, files: Sequence[Figures], confidence: float) -> Figures:
    """Return the figures of one file, or of several imputations pooled, with their intervals."""
    figures = dict(files[0]) if len(files) == 1 else _pooled(files, confidence)
    estimate, error = figures[C.ESTIMATE], figures[C.STANDARD_ERROR]
    reach = t_quantile(figures[C.DEGREES_OF_FREEDOM], confidence) * error
    if C.LOW not in figures:
        figures[C.LOW], figures[C.HIGH] = estimate - reach, estimate + reach
    if planned.statistic == Statistic.SHARE:
        _bound_shares(figures, reach, confidence)
    figures[C.CV] = divided(error, np.abs(estimate))
    empty = figures[C.RECORDS] == 0
    return {
        name: column if name == C.RECORDS else np.where(empty, np.nan, column)
        for name, column in figures.items()
    }


def _pooled(files: Sequence[Figures], confidence: float) -> Figures:
    stacked = {name: np.array([file[name] for file in files]) for name in files[0]}
    figures = {
        name: divided(np.nansum(rows, axis=0), np.sum(~np.isnan(rows), axis=0))
        for name, rows in stacked.items()
    }
    variances = stacked[C.STANDARD_ERROR] ** 2
    pooled = pool(stacked[C.ESTIMATE], variances, figures[C.DEGREES_OF_FREEDOM], confidence)
    if C.LOW in figures:  # Woodruff's interval covers less if made symmetric, so widen each side.
        own = t_quantile(figures[C.DEGREES_OF_FREEDOM], confidence)
        widened = t_quantile(pooled.degrees_of_freedom, confidence)
        added = (1 + 1 / len(files)) * pooled.between_variance
        for end, sign in ((C.LOW, -1), (C.HIGH, 1)):
            side = (stacked[end].mean(axis=0) - pooled.estimate) / own
            figures[end] = pooled.estimate + sign * widened * np.sqrt(side**2 + added)
    growth = np.nan_to_num(divided(pooled.standard_error**2, pooled.within_variance), nan=1)
    return figures | {
        C.ESTIMATE: pooled.estimate,
        C.STANDARD_ERROR: pooled.standard_error,
        C.DEGREES_OF_FREEDOM: pooled.degrees_of_freedom,
        C.DESIGN_EFFECT: np.where(pooled.within_variance >= 0, figures[C.DESIGN_EFFECT], np.nan)
        * growth,
        C.IMPUTATION_VARIANCE_SHARE: pooled.imputation_share,
    }


def _bound_shares(figures: Figures, reach: Floats, confidence: float) -> None:
    """Keep a share's interval between 0 and 1, by forming it on the logit scale.

    A share of 0 or 1 has no variance in the sample. It gets the exact binomial limit for Kish's
    effective number of records (Korn and Graubard, 1998).
    """
    from scipy.special import expit, logit

    share, known = figures[C.ESTIMATE], ~np.isnan(reach)
    inner = (share > 1e-12) & (share < 1 - 1e-12)
    p = share[inner]
    width = reach[inner] / (p * (1 - p))
    figures[C.LOW][inner] = np.where(width == 0, p, expit(logit(p) - width))
    figures[C.HIGH][inner] = np.where(width == 0, p, expit(logit(p) + width))
    limit = ((1 - confidence) / 2) ** (1 / figures[_EFFECTIVE_RECORDS])
    none, everyone = (known & (np.abs(share - end) <= 1e-12) for end in (0, 1))
    figures[C.HIGH][none], figures[C.LOW][everyone] = 1 - limit[none], limit[everyone]
