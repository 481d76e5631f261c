"""Fit additive models of the covariates, with every flexible term shrunk by empirical Bayes."""

from typing import Any, NamedTuple

import numpy as np

from emendo.methods.arrays import Bools, Floats
from emendo.methods.automatic.trend import (
    CATEGORY,
    COUNT,
    FIRST,
    FORM,
    SLOTS,
    encode_all,
    fixed_terms_of,
    terms_of,
)

# A code stands apart from the others, and is hardly shrunk, if this many records put it this many
# standard deviations out. Otherwise an industry that is unlike all others would pass for errors.
_APART_RECORDS, _APART_DEVIATIONS = 8, 5.0


class _Group(NamedTuple):
    """Terms that share one prior variance."""

    terms: slice
    matrix: Any  # sparse, records x terms
    reach: Any  # sparse, terms x records; times the precisions, it bounds each term's information
    members: Any  # sparse, terms x records; 1 for a record's code, if the terms are codes' levels
    repeated: Floats  # 1 for a term that several records use


class Design:
    """The terms of the records that a fit learns from."""

    def __init__(self, layout: Floats, repeats: Floats, covariates: Floats) -> None:
        from scipy import sparse

        records = len(covariates)
        shape = (records, len(layout), SLOTS)
        terms, amounts = np.empty(shape, np.int64), np.empty(shape)
        encode_all(layout, repeats, covariates, terms, amounts)
        self.spans = [slice(int(row[FIRST]), int(row[FIRST]) + terms_of(row)) for row in layout]
        self.size = self.spans[-1].stop if self.spans else 1
        rows = np.concatenate([np.arange(records), np.indices(terms.shape)[0].ravel()])
        columns = np.concatenate([np.zeros(records, np.int64), terms.ravel()])
        entries = np.concatenate([np.ones(records), amounts.ravel()])
        self.matrix: Any = sparse.csc_array((entries, (rows, columns)), (records, self.size))
        self.matrix.eliminate_zeros()
        self.unknown = (terms[:, :, 0] == layout[:, FIRST]) & (amounts[:, :, 0] == 1)
        used = np.diff(self.matrix.indptr)
        fixed, self._groups = [0], []
        for row, span in zip(layout, self.spans, strict=True):
            start = span.start + fixed_terms_of(row)
            fixed += [term for term in range(span.start, start) if used[term]]
            for first in range(start, span.stop, max(int(row[COUNT]), 1)):
                part = slice(first, first + int(row[COUNT]))
                matrix = self.matrix[:, part].tocsr()
                reach = (sparse.diags_array(abs(matrix).sum(axis=1)) @ abs(matrix)).T.tocsr()
                repeated = (used[part] > 1).astype(float)
                members = reach * (row[FORM] == CATEGORY and first == start)
                self._groups.append(_Group(part, matrix, reach, members, repeated))
        self._fixed = np.array(fixed)
        self._dense = self.matrix[:, self._fixed].toarray()
        self._markers = np.isin(self._fixed, layout[:, FIRST])

    def refit(
        self,
        fit: "Additive",
        response: Floats,
        precision: Floats,
        ridge: float | Floats,
        own_ridge: float,
        flexible: bool = True,
    ) -> Floats:
        """Improve `fit` by one sweep of backfitting, and return its degrees of freedom.

        Each column of `response` has a model of its own. `ridge` is the slopes' prior precision,
        for all or for each, and `own_ridge` that of the features' slopes. Unless it is `flexible`,
        the shrunk terms stay at 0, but for those that stand apart.
        """
        rest = np.where(precision > 0, response - self.predict(fit), 0.0)
        freedom = np.zeros(rest.shape[1])
        ridges, own = np.broadcast_to(ridge, freedom.shape), np.full(fit.own.shape[1], own_ridge)
        for j in np.flatnonzero(precision.any(axis=0)):
            penalty = np.concatenate([ridges[j] + self._markers, own])
            penalty[0] = 1e-9
            columns = np.hstack([self._dense, fit.features[:, j]])
            old = np.concatenate([fit.shared[self._fixed, j], fit.own[j]])
            weighted = columns.T * precision[:, j]
            information = weighted @ columns
            inverse = np.linalg.inv(information + np.diag(penalty + 1e-12 * information.max()))
            step = inverse @ (weighted @ rest[:, j] - penalty * old)
            fit.shared[self._fixed, j] += step[: len(self._fixed)]
            fit.own[j] += step[len(self._fixed) :]
            rest[:, j] -= columns @ step
            freedom[j] = (inverse * information).sum()
        for group in self._groups:
            information = group.reach @ precision
            old = fit.shared[group.terms]
            score = group.matrix.T @ (precision * rest) + information * old
            variance = _prior_variance(score, information, flexible * group.repeated[:, None])
            supported = group.members @ (precision > 0) >= _APART_RECORDS
            variance = _widened(variance, score, information, supported)
            new = score * variance / (1 + information * variance)
            rest -= group.matrix @ (new - old)
            fit.shared[group.terms] = new
            freedom += (information * variance / (1 + information * variance)).sum(axis=0)
        return freedom

    def predict(self, fit: "Additive") -> Floats:
        own = np.einsum("ijf,jf->ij", fit.features, fit.own)
        return np.asarray(self.matrix @ fit.shared + own)


class Additive(NamedTuple):
    """Several models on one design, each with further features of its own."""

    shared: Floats  # terms x models
    own: Floats  # models x features
    features: Floats  # records x models x features

    @classmethod
    def flat(cls, design: Design, intercepts: Floats, features: Floats) -> "Additive":
        shared = np.zeros((design.size, len(intercepts)))
        shared[0] = intercepts
        return cls(shared, np.zeros(features.shape[1:]), features)


def _prior_variance(score: Floats, information: Floats, counted: Floats) -> Floats:
    """Estimate the variance of a group's effects by Fisher scoring, less one standard error.

    With two codes that error is the whole estimate, so a clear one loses only half.
    """
    variance = np.zeros(score.shape[1])
    for _ in range(4):
        damping = counted / (1 + information * variance) ** 2
        curvature = (damping * information**2).sum(axis=0) + 1e-12
        variance = np.maximum((damping * (score**2 - information)).sum(axis=0) / curvature, 0)
    under_none = np.sqrt(2 / ((counted * information**2).sum(axis=0) + 1e-12))
    error = np.minimum(np.sqrt(2 / curvature), np.maximum(variance / 2, 3 * under_none))
    return np.asarray(np.maximum(variance - error, 0))


def _widened(variance: Floats, score: Floats, information: Floats, supported: Bools) -> Floats:
    """Return each term's prior variance: the group's, or its own square if it stands apart."""
    apart = score**2 > _APART_DEVIATIONS**2 * information * (1 + information * variance)
    return np.where(apart & supported, (score / (information + 1e-100)) ** 2, variance)
