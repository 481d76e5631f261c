"""The variance of weighted totals in many domains, through the design and the stages of weighting.

After a stage of weighting, a domain's residuals are non-zero for every record. They are never
formed. A variance is a quadratic form Q, so for weighted values z, scores L and coefficients B,

    Q(z - L B) = Q(z) - 2 B' Q(L, z) + B' Q(L, L) B,

in which z has one entry for each record, however many domains there are.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from emendo.methods.arrays import Floats, Ints
from emendo.weighting.design import Design, SamplingStage
from emendo.weighting.linearisation import Adjustment, Sparse

_ROUNDING = 1e-11  # a variance below this share of its terms is what rounding left of 0
_RIDGE = 1e-11  # redundant totals make a system singular
_BLOCK_CELLS = 2_000_000
_WIDE_ROW = 200


class Linearised:
    def __init__(self, design: Design, adjustments: Sequence[Adjustment]) -> None:
        self._adjustments = adjustments
        self._solvers = [_solver(each.jacobian) for each in adjustments]
        self._through: list[list[Any]] = [
            [each.sensitivity.T @ later.scores for later in adjustments[k + 1 :]]
            for k, each in enumerate(adjustments)
        ]
        scores = [each.scores for each in adjustments]
        treatment = design.single_cluster
        self._forms: list[tuple[_QuadraticForm, SamplingStage | None]] = [
            (
                _QuadraticForm(*_stage_terms(stage, treatment), scores),
                stage if treatment == "average" and stage.single.any() else None,
            )
            for stage in design.stages
            if stage.sampled.any()
        ]
        self._forms += [(form, None) for form in _response_forms(design, adjustments)]

    def variances(self, weighted: Floats, domain: Ints, count: int) -> Floats:
        """Return the variance of each domain's sum of `weighted`. Domains are counted from 0."""
        if not self._forms:
            return np.zeros(count)
        places = np.arange(len(domain) + 1, dtype=np.int32)
        values = sparse.csr_array((weighted, domain.astype(np.int32), places), (len(domain), count))
        sums = [(each.sensitivity.T @ values).tocsc() for each in self._adjustments]
        variances, sizes = np.zeros((2, count))
        for form, averaged in self._forms:
            own, size, cross = form.of(values)
            step = max(_BLOCK_CELLS // form.width, 1)
            for start in range(0, count if sums else 0, step):
                block = slice(start, start + step)
                coefficients = self._coefficients([each[:, block].toarray() for each in sums])
                linear = 2 * (coefficients * cross[:, block].toarray()).sum(axis=0)
                own[block] += form.of_scores(coefficients) - linear
                size[block] += np.abs(linear)
            if averaged is not None:  # Adjusted weights give a domain residuals in every stratum.
                own *= _averaging(averaged, *((0 * domain, 1) if sums else (domain, count)))
            variances += own
            sizes += size
        return np.where(variances <= _ROUNDING * sizes, 0.0, variances)

    def _coefficients(self, sums: list[Floats]) -> Floats:
        """Regress on the last stage first, and each earlier one on what the later ones leave."""
        found: list[Floats] = []
        for k in reversed(range(len(sums))):
            for through, later in zip(self._through[k], found, strict=True):
                sums[k] -= through @ later
            found.insert(0, self._solvers[k](sums[k]))
        return np.vstack(found)


class _QuadraticForm:
    """Q(z) = sum(factors (sums z)^2), where each row of `sums` adds up some records."""

    def __init__(self, sums: Sparse, factors: Floats, scores: Sequence[Sparse]) -> None:
        self._sums, self._factors = sums, factors
        parts = [sums @ each for each in scores] or [sparse.csr_array((len(factors), 0))]
        summed: Any = parts[0] if len(parts) == 1 else sparse.hstack(parts, format="csr")
        self._scaled = summed.T.tocsr()
        self._scaled.data *= factors[self._scaled.indices]
        # A stratum may touch thousands of totals, whose products would fill the matrix.
        wide = np.diff(summed.indptr) > _WIDE_ROW
        self._wide, self._wide_factors = summed[wide], factors[wide]
        summed.data[np.repeat(wide, np.diff(summed.indptr))] = 0
        summed.eliminate_zeros()
        self._gram = self._scaled @ summed
        self.width: int = max(*self._wide.shape, 1)

    def of(self, values: Sparse) -> tuple[Floats, Floats, Any]:
        """Return Q of each column, the size of its terms, and Q(scores, column)."""
        summed = self._sums @ values
        terms = np.repeat(self._factors, np.diff(summed.indptr)) * summed.data**2
        count = values.shape[1]
        own, size = (np.bincount(summed.indices, t, count) for t in (terms, np.abs(terms)))
        return own.astype(float), size.astype(float), (self._scaled @ summed).tocsc()

    def of_scores(self, coefficients: Floats) -> Floats:
        narrow = (coefficients * (self._gram @ coefficients)).sum(axis=0)
        return np.asarray(narrow + self._wide_factors @ (self._wide @ coefficients) ** 2)


def _stage_terms(stage: SamplingStage, single_cluster: str) -> tuple[Sparse, Floats]:
    """Write sum(a (t - mean)^2) over a stage's units as sum(a t^2) - sum(a t)^2 / sum(a).

    t is a unit's total, a is (1 - p) n / (n - 1) times the probabilities of the earlier stages,
    and the mean within the stratum is weighted by a. That is exact for equal probabilities, and
    Hajek's (1964) approximation otherwise.
    """
    n = stage.sizes[stage.stratum]
    own = stage.sampled * stage.earlier * (1 - stage.probability)
    factors = np.divide(own * n, n - 1, out=np.zeros(len(n)), where=n > 1)
    masses = np.bincount(stage.stratum, factors)
    sums = [_summing(stage.stratum[stage.unit], factors[stage.unit], len(masses))]
    terms = [np.divide(-1, masses, out=np.zeros(len(masses)), where=masses > 0)]
    if single_cluster == "centre" and stage.single.any():
        # With m the mean of all sampled units, A = sum(a) and s = sum(a t) over the single ones,
        # sum(a (t - m)^2) = sum(a t^2) - s^2 / A + (s - A m)^2 / A.
        single = own * stage.single
        mass, factors = single.sum(), factors + single
        centred = single - mass * stage.sampled / stage.sampled.sum()
        sums += [_summing(0 * stage.unit, row[stage.unit], 1) for row in (single, centred)]
        terms.append(np.array([-1, 1]) / mass)
    sums.append(_summing(stage.unit, (factors[stage.unit] > 0).astype(float), len(n)))
    return sparse.csr_array(sparse.vstack(sums, format="csr")), np.concatenate([*terms, factors])


def _averaging(stage: SamplingStage, domain: Ints, count: int) -> Floats:
    """Return the factor that gives each domain's single strata the mean variance of its others."""
    sampled, width = stage.sampled[stage.unit], len(stage.sizes)
    pairs = np.unique(domain[sampled] * width + stage.stratum[stage.unit[sampled]])
    domains, strata = np.divmod(pairs, width)
    single, others = (
        np.bincount(domains, (stage.sizes[strata] > 1) == kind, count) for kind in (0, 1)
    )
    return np.where(single == 0, 1, 1 + single / np.where(others == 0, np.nan, others))


def _response_forms(design: Design, adjustments: Sequence[Adjustment]) -> Iterator[_QuadraticForm]:
    """Restore the variance of non-response that a finite population correction takes away.

    It is the sum over respondents of f (1 - p) e^2, for inclusion probability f, response
    probability p and weighted residual e (Shao and Steel, 1999). A census has only this.
    """
    for k, each in enumerate(adjustments):
        if each.response is None:
            continue
        refusing = np.maximum(1 - each.response, 0) * (each.response < 1 - 1e-12)
        if not (shares := design.probabilities * refusing).any():
            continue
        unit = np.arange(len(shares)) if each.responding_unit is None else each.responding_unit
        inverse = np.divide(1, refusing, out=np.zeros(len(shares)), where=refusing > 0)
        scores = [
            *(sparse.csr_array(earlier.scores.shape) for earlier in adjustments[:k]),
            sparse.csr_array(sparse.diags_array(inverse) @ each.scores),
            *(later.scores for later in adjustments[k + 1 :]),
        ]
        count = int(unit.max()) + 1
        yield _QuadraticForm(_summing(unit, np.sqrt(shares), count), np.ones(count), scores)


def _summing(index: Ints, factors: Floats, count: int) -> Sparse:
    """Return the matrix that sums records, times their factors, into `count` classes."""
    places = np.arange(len(index) + 1, dtype=np.int32)
    matrix = sparse.csc_array((factors, index.astype(np.int32), places), (count, len(index)))
    summing = matrix.tocsr()
    summing.eliminate_zeros()
    return summing


def _solver(jacobian: Sparse) -> Callable[[Floats], Floats]:
    from scipy.sparse.linalg import splu

    diagonal = np.abs(jacobian.diagonal())
    scale = np.divide(1, np.sqrt(diagonal), out=np.zeros(len(diagonal)), where=diagonal > 0)
    system = sparse.diags_array(scale) @ jacobian.T @ sparse.diags_array(scale)
    ridged = sparse.csc_array(system + _RIDGE * sparse.eye_array(len(scale)))
    factored = splu(ridged, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0)

    def solve(sums: Floats) -> Floats:
        sums = scale[:, None] * sums
        first = factored.solve(sums)
        return np.asarray(scale[:, None] * (first + factored.solve(sums - system @ first)))

    return solve
