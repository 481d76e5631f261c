"""The rules that say which records a search has found to be outliers.

Each gives a fit and a cut-off that can judge any record, and that flag among the searched records
just what the rule does. Cut-offs are squared, like distances.
"""

import math
from dataclasses import dataclass

import numpy as np

from emendo.methods.arrays import Bools, Floats
from emendo.methods.forward_search.steps import Fit, Search, Step, mahalanobis, whitened
from emendo.methods.forward_search.trace import Recorder, Trace
from emendo.methods.least_squares import leverages

PAPER_SHARE = 0.75
"""The share of the records from which the papers start."""

_STEPS_BEFORE = 8  # single steps that lead to any step at which a rule decides
_JUMPS_TRIED = 3
_MARGIN = 1 + 1e-9


@dataclass(frozen=True)
class Ballot:
    """The fits that vote on a record in the binomial rule."""

    fits: tuple[Fit, ...]
    shares: Floats  # of all steps, that each fit stands for
    needed: float  # a record is flagged if it is outlying in a greater share


@dataclass(frozen=True)
class Outcome:
    fit: Fit
    cutoff: float
    tail: float  # the chi-square tail that carries the cut-off over to fewer targets
    flagged: Bools
    trace: Trace
    pivot: float = 0.0  # see `Search.outside_distances`
    ballot: Ballot | None = None


def chi_square(tail: float, freedom: int) -> float:
    from scipy.special import chdtri

    return float(chdtri(freedom, tail))


def hadi_cutoff(search: Search, size: int, alpha: float) -> float:
    """Return the cut-off of Hadi and Simonoff for one target, or of Hadi for several."""
    n, p = search.records, search.targets
    if p == 1:
        return _student(alpha / (2 * (size + 1)), size - search.matrix.width)
    factor = (1 + 2 / (n - 1 - 3 * p) + (p + 1) / (n - p)) ** 2
    return chi_square(alpha / n, p) * (factor if search.small_sample_factor else 1)


def hadi_simonoff(search: Search, first: Step, alpha: float, guarded: bool) -> Outcome:
    """Stop at the first subset of size m whose (m + 1)-th distance is beyond the cut-off.

    No stop can come before the subset holds all records within the cut-off. So a large search
    jumps half of the way there, and takes single steps as the gap closes. If `guarded`, a stop
    before the papers' start allows for the variance that the trimming has taken away.
    """
    n, recorder = search.records, Recorder(first)
    plain_from = math.ceil(PAPER_SHARE * n) if guarded else 0

    def cutoff(size: int) -> float:
        plain = hadi_cutoff(search, size, alpha)
        return plain if size >= plain_from else plain / _trimmed_variance(size / n, search.targets)

    step = _grown(search, first, 0, recorder, alpha)
    overshot = n + 1
    while (left := _left_to_add(step, cutoff(step.size))) > 0:
        recorder.add(step, cutoff(step.size))
        ends = [end - step.size for end in (plain_from, overshot) if end > step.size]
        stride = 1 if search.is_stepwise else max(1, (min([left, *ends]) - _STEPS_BEFORE) // 2)
        ahead = search.advance(step, step.size + stride)
        if stride > 1 and _left_to_add(ahead, cutoff(ahead.size)) <= 0:
            overshot = ahead.size
        else:
            step = ahead
    limit = cutoff(step.size)
    _trace_to_the_end(search, step, limit, recorder, alpha)
    step, limit = _final_fit(search, step, (step.distances > limit) & (step.size < n), limit)
    flagged = search.outside_distances(step) > limit
    return Outcome(step.fit, limit, alpha / n, flagged, recorder.trace(step.size))


def jump(search: Search, first: Step, alpha: float, guarded: bool) -> Outcome:
    """Flag the record whose entry raises det(S) by the greatest share, and all after it.

    Trimming makes early rises large even in clean data. If `guarded`, they count only from the
    papers' start on.
    """
    n, recorder = search.records, Recorder(first)
    step = _grown(search, first, int(PAPER_SHARE * n) if guarded else 0, recorder, alpha)
    forecasts: list[tuple[float, int, Fit, Bools]] = []
    for size in search.sizes(step.size):
        recorder.add(step, hadi_cutoff(search, step.size, alpha))
        ahead = search.advance(step, size)
        forecasts.append((*_steepest_rise(search, step, ahead), step.fit, step.inside))
        forecasts = sorted(forecasts, key=lambda forecast: -forecast[0])[:_JUMPS_TRIED]
        step = ahead
    recorder.add(step, hadi_cutoff(search, n, alpha))
    greatest = 0.0
    for _, size, fit, inside in forecasts:
        rise, before = _jump_near(search, search.fit(inside, fit.coefficients), size)
        if rise > greatest:
            greatest, step = rise, before
    distances = search.outside_distances(step)
    limit = max(hadi_cutoff(search, step.size, alpha), distances[step.inside].max() * _MARGIN)
    limit = min(limit, distances[~step.inside].min(initial=np.inf) / _MARGIN)
    return Outcome(step.fit, limit, alpha / n, distances > limit, recorder.trace(step.size))


def binomial(search: Search, first: Step, alpha: float, share: float) -> Outcome:
    """Flag the records that are outlying at nearly `share` of the steps, or at more."""
    n, recorder = search.records, Recorder(first)
    limit = chi_square(0.5 / n, search.targets)
    steps = max(n - first.size, 1)
    needed = _least_share(steps, share, alpha)
    # A record that stays outlying up to this size has the share that is needed.
    turn = n - steps + int(needed * steps)
    near = range(max(turn - _STEPS_BEFORE, first.size + 1), min(turn + _STEPS_BEFORE, n))
    sizes = np.unique([*search.sizes(first.size), *near, n])
    # Each step that was skipped counts with the nearest one that was taken.
    shares = np.diff([n - steps, *(sizes[:-1] + sizes[1:]) // 2, n]) / steps
    step, fits, outlying = first, [], np.zeros(n)
    for size, part in zip(sizes.tolist(), shares, strict=True):
        step = search.advance(step, size)
        recorder.add(step, limit)
        fits.append(step.fit)
        outlying += part * (mahalanobis(step.residuals, step.fit.covariance) > limit)
    deciding = fits[min(int(np.searchsorted(np.cumsum(shares), needed)), len(fits) - 1)]
    ballot, trace = Ballot(tuple(fits), shares, needed), recorder.trace(deciding.size)
    return Outcome(deciding, limit, 0.5 / n, outlying > needed, trace, ballot=ballot)


def single(search: Search, alpha: float, bonferroni: bool) -> Outcome:
    """Fit all records once, and test each studentised residual or Mahalanobis distance."""
    n, p = search.records, search.targets
    step = search.fit(np.ones(n, np.bool_))
    tail = alpha / n if bonferroni else alpha
    limit = _student(tail / 2, n - search.matrix.width) if p == 1 else chi_square(tail, p)
    pivot = min(float(leverages(search.matrix, step.fit.inverse).max()), 1 - 1e-9)
    recorder = Recorder(step)
    recorder.add(step, limit)
    flagged = search.outside_distances(step, pivot) > limit
    return Outcome(step.fit, limit, tail, flagged, recorder.trace(n), pivot)


def _student(tail: float, freedom: int) -> float:
    from scipy.special import stdtrit

    return float(stdtrit(freedom, tail)) ** 2


def _trimmed_variance(share: float, targets: int) -> float:
    """Return the variance of the nearest `share` of normal errors, relative to that of all."""
    from scipy.special import chdtr

    return float(chdtr(targets + 2, chi_square(1 - share, targets))) / share


def _left_to_add(step: Step, cutoff: float) -> int:
    """Return how many more records lie within the cut-off than in the subset."""
    return int(np.count_nonzero(step.distances <= cutoff)) - step.size


def _grown(search: Search, step: Step, least: int, recorder: Recorder, alpha: float) -> Step:
    """Grow the subset to where a rule may first decide: `least`, or half of the records.

    If that half fits exactly, as when most answer "40 hours", it is three quarters.
    """
    goal = max(search.half, least)
    while True:
        if step.size >= search.half and step.fit.exact:
            goal = int(PAPER_SHARE * search.records)
        if step.size >= goal:
            return step
        recorder.add(step, hadi_cutoff(search, step.size, alpha))
        stride = 1 if search.is_stepwise else 1 + step.size // 4
        step = search.advance(step, min(step.size + stride, goal))


def _trace_to_the_end(
    search: Search, step: Step, cutoff: float, recorder: Recorder, alpha: float
) -> None:
    recorder.add(step, cutoff)
    if step.size < search.records:
        for size in np.unique(np.linspace(step.size + 1, search.records, 12).astype(np.int64)):
            step = search.advance(step, int(size))
            recorder.add(step, hadi_cutoff(search, step.size, alpha))


def _final_fit(search: Search, step: Step, flagged: Bools, cutoff: float) -> tuple[Step, float]:
    """Return a fit and a cut-off under which the formula for new records gives these flags."""
    if (flagged & step.inside).any() and (~flagged).sum() >= search.fewest:
        step = search.fit(~flagged, step.fit.coefficients)
    distances = search.outside_distances(step)
    cutoff = min(cutoff, distances[flagged].min(initial=np.inf) / _MARGIN)
    return step, max(cutoff, distances[~flagged].max(initial=0.0) * _MARGIN)


def _steepest_rise(search: Search, step: Step, ahead: Step) -> tuple[float, int]:
    """Return the greatest rise in log det(S) between two steps, and the size before it.

    Over a stride it is forecast from the first step's residuals, in their order of entry.
    """
    if ahead.size == step.size + 1:
        return ahead.fit.log_determinant - step.fit.log_determinant, step.size
    entering = np.flatnonzero(ahead.inside & ~step.inside)
    entering = entering[np.argsort(step.distances[entering])][step.size - ahead.size :]
    scores = whitened(step.residuals[entering], step.fit.covariance)
    freedom = step.size - search.matrix.width
    # Along the axes of the entering records, S stays nearly diagonal as they are added.
    squares = np.square(scores @ np.linalg.eigh(scores.T @ scores)[1])
    variances = (freedom + squares.cumsum(axis=0)) / (freedom + 1 + np.arange(len(scores)))[:, None]
    rises = np.diff(np.log(variances).sum(axis=1), prepend=0.0)
    return float(rises.max()), step.size + int(rises.argmax())


def _jump_near(search: Search, step: Step, size: int) -> tuple[float, Step]:
    """Take single steps around `size`. Return the greatest rise, and the step before it."""
    if size - _STEPS_BEFORE > step.size:
        step = search.advance(step, size - _STEPS_BEFORE)
    greatest, before = -math.inf, step
    while step.size < min(size + _STEPS_BEFORE, search.records):
        ahead = search.advance(step, step.size + 1)
        rise = ahead.fit.log_determinant - step.fit.log_determinant
        if rise > greatest and not ahead.fit.exact:
            greatest, before = rise, step
        step = ahead
    return greatest, before


def _least_share(steps: int, share: float, alpha: float) -> float:
    """Return the p at which sqrt(K - 1) (share - p) / sqrt(p (1 - p)) equals z(1 - alpha)."""
    from scipy.special import ndtri

    z2, k = float(ndtri(1 - alpha)) ** 2, steps - 1
    root = math.sqrt(z2 * (z2 + 4 * k * share * (1 - share)))
    return max((2 * k * share + z2 - root) / (2 * (k + z2)), 1e-9)
