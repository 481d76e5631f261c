"""How strongly columns go together. Ranks are used, so that errors and skew do not matter."""

from collections.abc import Sequence

import numpy as np

from emendo.authoring.drafting.profiles import Profile
from emendo.methods.arrays import Bools, Floats, Ints

MOST_RECORDS = 5000
_LEAST_PAIRS = 5
_LEAST_IN_CLASS = 4
_COMMON_CODES, _BANDS = 4, 6
_LEAST_EXPLAINED = 0.02  # of what is left of one target's variance


def _sampled_rows(column: Profile) -> Ints:
    return np.linspace(0, len(column.cells) - 1, min(len(column.cells), MOST_RECORDS), dtype=int)


def _ranks(column: Profile) -> Floats:
    """Return each answer's mid-rank between 0 and 1, and NaN for a gap."""
    codes = column.codes[_sampled_rows(column)]
    counts = np.bincount(codes[codes >= 0], minlength=len(column.answers))
    middles = (counts.cumsum() - counts / 2) / max(counts.sum(), 1)
    return np.asarray(np.append(middles, np.nan)[codes])


def correlations(left: Sequence[Profile], right: Sequence[Profile]) -> Floats:
    """Return the rank correlations of columns of figures, each over the records that have both."""
    if not left or not right:
        return np.zeros((len(left), len(right)))
    x, y = (np.column_stack([_ranks(column) for column in side]) for side in (left, right))
    has_x, has_y = (1.0 - np.isnan(side) for side in (x, y))
    x, y = np.nan_to_num(x), np.nan_to_num(y)
    pairs, sum_x, sum_y = has_x.T @ has_y, x.T @ has_y, has_x.T @ y
    spread = (pairs * ((x * x).T @ has_y) - sum_x**2) * (pairs * (has_x.T @ (y * y)) - sum_y**2)
    usable = (pairs >= _LEAST_PAIRS) & (spread > 1e-6)
    return np.asarray(usable * (pairs * (x.T @ y) - sum_x * sum_y) / np.sqrt(spread.clip(1e-6)))


def is_determined(column: Profile, by: Sequence[Profile]) -> bool:
    """Tell whether a column has one value in each class of others, and the classes are large."""
    rows = _sampled_rows(column)
    classes = np.zeros(len(rows), np.int64)
    for other in by:
        classes = classes * (len(other.answers) + 1) + other.codes[rows] + 1
    count = len(np.unique(classes))
    if count * _LEAST_IN_CLASS > len(rows):
        return False
    return len(np.unique(classes * (len(column.answers) + 1) + column.codes[rows] + 1)) == count


def best_predictors(
    targets: Sequence[Profile],
    candidates: Sequence[Profile],
    numbers: set[Profile],
    most: int,
    given: Sequence[Profile] = (),
) -> list[Profile]:
    """Choose covariates one by one, each by what it explains of the targets beyond the others.

    A candidate's classes must explain more than chance would, by the Bayesian information
    criterion. `numbers` are the columns whose order counts. `given` are covariates already.
    """
    from scipy.sparse import csr_array

    if not targets or not candidates:
        return []
    scores = np.column_stack([s for target in targets for s in _scores(target, target in numbers)])
    known: Bools = ~np.isnan(scores)
    answers = known.sum(axis=0).clip(1)
    left = np.where(known, scores - np.nansum(scores, axis=0) / answers, 0)
    whole = (left**2).sum(axis=0) + 1e-9
    for covariate in given:
        x = np.nan_to_num(_ranks(covariate) - 0.5)[:, None] * known
        left -= x * (x * left).sum(axis=0) / ((x * x).sum(axis=0) + 1e-9)
    rows = np.arange(len(left))
    classes = {c: _classes(c, c in numbers) for c in candidates}
    members = {c: csr_array((np.ones(len(rows)), (k, rows))) for c, k in classes.items()}
    sizes = {c: matrix @ known.astype(float) for c, matrix in members.items()}

    def gain(candidate: Profile) -> float:
        size, unexplained = sizes[candidate], (left**2).sum(axis=0) + 1e-9
        explained = ((members[candidate] @ left) ** 2 / size.clip(1)).sum(axis=0)
        freedom = (size > 0).sum(axis=0) - 1
        evidence = -answers * np.log(1 - (explained / unexplained).clip(max=0.999))
        beyond_chance = (explained - 2 * freedom * unexplained / answers) / (
            unexplained + whole / 20
        )
        # Half the criterion's penalty, since the methods shrink the effects of small classes.
        real = evidence > freedom * np.log(answers) / 2 + 2 * np.log(len(candidates) + 1) + 4
        real &= (beyond_chance >= _LEAST_EXPLAINED) & (answers >= _LEAST_IN_CLASS * (freedom + 1))
        return float((beyond_chance * answers) @ real)

    chosen: list[Profile] = []
    waiting = list(candidates)
    while waiting and len(chosen) < most:
        gains = {candidate: gain(candidate) for candidate in waiting}
        if not gains[best := max(waiting, key=gains.__getitem__)]:
            break
        chosen.append(best)
        left -= known * ((members[best] @ left) / sizes[best].clip(1))[classes[best]]
        waiting = [candidate for candidate in waiting if gains[candidate] and candidate is not best]
    return [candidate for candidate in candidates if candidate in chosen]


def _scores(column: Profile, ordered: bool) -> list[Floats]:
    """Return a number's ranks, or the indicators of a category's commonest codes."""
    if ordered:
        return [_ranks(column)]
    codes = column.codes[_sampled_rows(column)]
    common = np.argsort(-np.bincount(codes[codes >= 0], minlength=1), kind="stable")
    shown = common[: min(_COMMON_CODES, max(len(common) - 1, 1))]
    return [np.where(codes >= 0, codes == code, np.nan) for code in shown]


def _classes(column: Profile, ordered: bool) -> Ints:
    """Return a category's codes or a number's bands. Gaps are class 0."""
    if ordered:
        return np.nan_to_num(np.ceil(_ranks(column) * _BANDS)).astype(np.int64)
    return column.codes[_sampled_rows(column)] + 1
