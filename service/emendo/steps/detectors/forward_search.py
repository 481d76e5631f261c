"""The forward search, for one target or several."""

import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from emendo.methods.arrays import Bools, Floats, Ints
from emendo.methods.compiled import kernel
from emendo.methods.equations import (
    Chains,
    Equation,
    Equations,
    fitted_value,
    read_terms,
    scratch,
)
from emendo.methods.forward_search.scoring import (
    Searches,
    Standing,
    leverage_factor,
    stack,
    sweep,
    write_extra,
)
from emendo.methods.forward_search.trace import Trace
from emendo.methods.psi import Psi, weight
from emendo.methods.transforms import forward, inverse
from emendo.steps.detectors.off_scale import FAR, flag_off_scale
from emendo.steps.detectors.regressors import Formula, Regressors, slopes
from emendo.steps.detectors.search_fit import clean_equations, search_chains
from emendo.steps.detectors.search_options import SearchOptions
from emendo.steps.findings import Findings, Note, Verdict
from emendo.steps.interface import Block, Detector, FitContext

_TUNING = Psi.TUKEY.tuning
_MOST_NUMBERS_TRACED = 12_000


@dataclass(frozen=True)
class _Summary:
    targets: Ints
    formulas: tuple[Formula, ...]  # of the clean fit
    records: int
    subset: int
    outliers: int
    cutoff: float
    trace: Trace


@dataclass(frozen=True)
class ForwardSearch(Detector):
    gives_probability = True  # under the binomial rule
    far_score = FAR
    published_option = ("start", "m_estimate")

    equations: Equations
    searches: Searches
    clean: Chains  # the fits that impute
    rule: str
    start: str
    reject_record: bool
    summaries: tuple[_Summary, ...]
    chose_scale: bool = False

    @classmethod
    def fit(cls, context: FitContext, block: Block) -> Self:
        options, regressors = SearchOptions.read(context), Regressors.of(context, block)
        chains = search_chains(regressors, options)
        clean: list[list[Equation]] = [[] for _ in context.targets]
        summaries = []
        for search in (search for chain in chains for search in chain):
            equations, outcome = clean_equations(regressors, search), search.outcome
            for j, equation in zip(search.targets, equations, strict=True):
                clean[j].append(equation)
            summaries.append(
                _Summary(
                    np.array(search.targets),
                    tuple(Formula(fit.design, fit.coefficients) for fit in equations),
                    len(outcome.flagged),
                    outcome.fit.size,
                    int(outcome.flagged.sum()),
                    math.sqrt(outcome.cutoff),
                    outcome.trace,
                )
            )
        return cls(
            *stack(chains, len(context.covariates)),
            Chains.of(clean, len(context.covariates)),
            options.rule,
            "none" if options.rule == "single" else options.start,
            options.reject_record,
            tuple(summaries),
            context.transform == "auto",
        )

    @property
    def has_fit(self) -> Bools:
        return np.diff(self.clean.starts) > 0

    def detect(self, block: Block) -> Findings:
        findings = Findings.blank(*block.targets.shape)
        _judge(
            self.equations,
            self.searches,
            self.reject_record,
            block.targets,
            block.predictors,
            findings,
            Standing.blank(self.searches),
            *scratch(self.equations),
        )
        if self.chose_scale:
            flag_off_scale(findings, FAR)
        return findings

    def predict(self, block: Block) -> Floats:
        return self.clean.means(block.predictors)

    def describe(self, context: FitContext) -> dict[str, Any]:
        most = _MOST_NUMBERS_TRACED // max(len(self.summaries), 1)
        searches = [_describe(summary, context, most) for summary in self.summaries]
        return {"rule": self.rule, "start": self.start, "searches": searches}


def _describe(summary: _Summary, context: FitContext, most: int) -> dict[str, Any]:
    """Describe one search, with as many of its curves as fit in `most` numbers."""
    trace, names = summary.trace, [context.names[j] for j in summary.targets]
    curves: dict[str, Any] = {}
    design, steps = summary.formulas[0].design, len(trace.sizes)
    if most >= 4 * steps:
        curves["size"] = trace.sizes.tolist()
        curves["next_distance"] = _rounded(trace.next_distances)
        curves["cutoff"] = _rounded(trace.cutoffs)
        curves["scale"] = _rounded(trace.scales)
    if most >= 4 * steps + trace.paths.size:
        curves["paths"] = [_rounded(path) for path in trace.paths.T]
    if most >= (4 + len(names) * (len(design.columns) + 1)) * steps + trace.paths.size:
        curves["coefficients"] = {}
        for a, name in enumerate(names):
            fits = [slopes(context, design, step[:, a]) for step in trace.coefficients]
            curves["coefficients"][name] = {
                key: _rounded([f[key] for f in fits]) for key in fits[0]
            }
    return {
        "targets": names,
        "records": summary.records,
        "subset": summary.subset,
        "outliers": summary.outliers,
        "cutoff": summary.cutoff,
        "fits": {n: f.describe(context) for n, f in zip(names, summary.formulas, strict=True)},
        "trace": curves,
    }


def _rounded(values: Floats | list[float]) -> list[float]:
    return [float(f"{value:.5g}") for value in np.nan_to_num(values).clip(-1e300, 1e300)]


@kernel
def _judge(
    equations: Equations,
    searches: Searches,
    reject_record: bool,
    targets: Floats,
    predictors: Floats,
    findings: Findings,
    standing: Standing,
    columns: Ints,
    values: Floats,
    work: Floats,
) -> None:
    for i in range(len(targets)):
        is_outlier = False
        for chain in range(len(searches.chain_starts) - 1):
            for g in range(searches.chain_starts[chain], searches.chain_starts[chain + 1]):
                first = searches.equation_starts[g]
                if math.isnan(read_terms(equations, first, predictors[i], columns, values)):
                    continue
                p, size = searches.equation_starts[g + 1] - first, equations.sizes[first]
                for a in range(p):
                    j = searches.targets[first + a]
                    centre, added, lacking = fitted_value(
                        equations, first + a, columns, values, work
                    )
                    error = forward(targets[i, j], equations.transforms[first + a]) - centre
                    standing.centres[a], standing.added[a] = centre, added
                    standing.errors[a], standing.present[a] = error, not math.isnan(error)
                    if lacking:
                        findings.notes[i, j] |= Note.MISSING_COVARIATE.value
                    if math.isnan(error) and not math.isnan(targets[i, j]):
                        findings.notes[i, j] |= Note.OUTSIDE_TRANSFORM.value
                write_extra(searches.term_covariances[g], values, size, p, standing)
                share = _outlying_share(searches, g, columns, values, size, standing)
                pivot = searches.pivots[g]
                factor = leverage_factor(searches.inverses[g], pivot, columns, values, size)
                is_outlier |= _blame(searches, g, factor, share, standing, findings, i)
                _write_ranges(searches, g, equations.transforms, standing, findings, i)
                break
        for j in range(targets.shape[1] if reject_record and is_outlier else 0):
            if not math.isnan(targets[i, j]):
                findings.verdict[i, j], findings.weight[i, j] = Verdict.OUTLIER.value, 0.0


@kernel
def _outlying_share(
    searches: Searches, g: int, columns: Ints, values: Floats, size: int, standing: Standing
) -> float:
    """Return the binomial rule's share of steps with the record beyond the cut-off, or NaN."""
    if searches.ballot_needed[g] == 0:
        return math.nan
    p = searches.equation_starts[g + 1] - searches.equation_starts[g]
    shifts, errors, share, count = searches.ballot_shifts, standing.added, 0.0, 0
    for a in range(p):
        count += standing.present[a]
    for step in range(searches.ballot_shares.shape[1]):
        if searches.ballot_shares[g, step] == 0:
            break
        for a in range(p):
            errors[a] = standing.errors[a] - shifts[g, step, 0, a]
            for t in range(size):
                if not math.isnan(values[t]):
                    errors[a] -= values[t] * shifts[g, step, columns[t], a]
        distance = sweep(searches.ballot_covariances[g, step], 1.0, errors, p, standing)
        share += searches.ballot_shares[g, step] * (distance > searches.cutoffs[g, count])
    return min(share, 1.0)


@kernel
def _blame(
    searches: Searches,
    g: int,
    factor: float,
    share: float,
    standing: Standing,
    findings: Findings,
    i: int,
) -> bool:
    """Flag the most surprising target of an outlying record, until the others are plausible."""
    first, table = searches.equation_starts[g], standing.table
    p, blamed = searches.equation_starts[g + 1] - first, 0
    while True:
        distance = sweep(searches.covariances[g], factor, standing.errors, p, standing)
        count, worst, greatest = 0, 0, -1.0
        for a in range(p):
            if standing.present[a]:
                j = searches.targets[first + a]
                surprise = abs(table[a, p]) / math.sqrt(-table[a, a])
                findings.verdict[i, j] = Verdict.ORDINARY.value
                findings.score[i, j] = min(math.sqrt(distance), 1e300)
                findings.probability[i, j] = share if blamed == 0 else 0.0 * share
                tuning = max(_TUNING, math.sqrt(searches.cutoffs[g, p]))
                findings.weight[i, j] = weight(surprise, Psi.TUKEY.value, tuning)
                count += 1
                if surprise > greatest:
                    worst, greatest = a, surprise
        is_outlier = distance > searches.cutoffs[g, count]
        if blamed == 0 and not math.isnan(share):
            is_outlier = share > searches.ballot_needed[g]
        if count == 0 or not is_outlier:
            return blamed > 0
        j = searches.targets[first + worst]
        findings.verdict[i, j], findings.weight[i, j] = Verdict.OUTLIER.value, 0.0
        findings.probability[i, j] = share
        standing.present[worst] = False
        blamed += 1


@kernel
def _write_ranges(
    searches: Searches, g: int, transforms: Ints, standing: Standing, findings: Findings, i: int
) -> None:
    """Give each target the values that, beside the unflagged others, stay within the cut-off."""
    first, table = searches.equation_starts[g], standing.table
    p, count = searches.equation_starts[g + 1] - first, 0
    for a in range(p):
        count += standing.present[a]
    for a in range(p):
        variance, surprise, others, together = table[a, a], table[a, p], -table[p, p], count + 1
        if standing.present[a]:
            variance = -1 / variance
            surprise *= variance
            others, together = others - surprise * surprise / variance, count
        error = 0.0 if math.isnan(standing.errors[a]) else standing.errors[a]
        centre = standing.centres[a] + (error - surprise if p > 1 else 0.0)
        reach = math.sqrt(max((searches.cutoffs[g, together] - others) * variance, 0.0))
        j, transform = searches.targets[first + a], transforms[first + a]
        findings.expected[i, j] = inverse(centre, transform)
        findings.low[i, j] = inverse(centre - reach, transform)
        findings.high[i, j] = inverse(centre + reach, transform)
