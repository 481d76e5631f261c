"""Additive models of the covariates, with every flexible term shrunk by empirical Bayes.

A number has a slope and a broken line. A category has a level and a slope on the first number. A
number whose values recur, as a register size does in a firm's monthly returns, is a category too.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from emendo.methods.arrays import Floats, Ints
from emendo.methods.compiled import kernel
from emendo.methods.routines import routine

# A layout has a row for each covariate, with these columns and then its knots.
SOURCE, FORM, FIRST, COUNT, START, CENTRE, SPREAD, UNIT, KNOTS = range(9)
CATEGORY, REPEATED, LOG, LOG_OR_ZERO, SIGNED, DROPPED = range(6)
MOST_KNOTS = 9
SLOTS = 3  # the terms that one covariate can switch on


def lay_out(covariates: Floats, levels: Ints) -> tuple[Floats, Floats]:
    """Choose each covariate's terms. `levels` is a category's number of codes, or -1.

    Term 0 is the intercept. A covariate's first term stands for "unknown".
    """
    layout = np.zeros((len(levels), KNOTS + MOST_KNOTS))
    layout[:, SOURCE] = np.arange(len(levels))
    earlier = [np.ones(len(covariates))]
    for row, values, count in zip(layout, covariates.T, levels, strict=True):
        if count >= 0:
            row[COUNT] = count
        else:
            line = _lay_out_number(row, values)
            basis = np.column_stack(earlier)
            rest = line - basis @ np.linalg.lstsq(basis, line)[0]
            if rest @ rest <= 1e-10 * len(line):
                row[FORM] = DROPPED
            else:
                earlier.append(line)
    repeats = np.empty(0)
    for row in layout[(layout[:, FORM] != CATEGORY) & (layout[:, FORM] != DROPPED)]:
        values = covariates[:, int(row[SOURCE])]
        distinct = np.unique(known := values[~np.isnan(values)])
        if MOST_KNOTS < len(distinct) <= len(known) / 3:
            row[[FORM, COUNT, START]] = REPEATED, len(distinct), len(repeats)
            layout, repeats = np.vstack([layout, row]), np.append(repeats, distinct)
    layout[:, FIRST] = np.cumsum([1, *map(_terms_of, layout)])[:-1]
    return layout, repeats


def _lay_out_number(row: Floats, values: Floats) -> Floats:
    """Fill in a number's row, and return its standardised values."""
    known = values[~np.isnan(values)]
    if not known.any():
        return np.zeros(len(values))
    if (known < 0).mean() > 0.02:
        row[FORM], row[UNIT] = SIGNED, np.median(np.abs(known[known != 0]))
        scaled = np.arcsinh(values / row[UNIT])
    else:
        row[FORM] = LOG_OR_ZERO if (known == 0).mean() > 0.05 else LOG
        scaled = np.log(np.where(values > 0, values, np.nan))
    row[CENTRE], row[SPREAD] = np.nanmean(scaled), max(np.nanstd(scaled), 1e-6)
    line = (scaled - row[CENTRE]) / row[SPREAD]
    count = min(MOST_KNOTS, len(known) // 15)
    if count >= 3:
        knots = np.unique(np.nanquantile(line, np.linspace(0.02, 0.98, count)))
        row[COUNT] = len(knots) if len(knots) >= 3 else 0
        row[KNOTS : KNOTS + len(knots)] = knots
    zeros = (values == 0) if row[FORM] == LOG_OR_ZERO else 0.0
    return np.asarray(np.nan_to_num(line) + zeros)


def _terms_of(row: Floats) -> int:
    return _fixed_terms_of(row) + int(row[COUNT]) * (2 if row[FORM] == CATEGORY else 1)


def _fixed_terms_of(row: Floats) -> int:
    """Count the terms that are not shrunk: "unknown" and, for a number, "zero" and the slope."""
    return 1 if row[FORM] <= REPEATED else 3


@routine
def encode(
    layout: Floats, repeats: Floats, covariates: Floats, terms: Ints, amounts: Floats
) -> None:
    """Write the terms that a record switches on, and by how much: layout rows x slots."""
    size = math.nan
    for c in range(len(layout)):
        first, count, form = int(layout[c, FIRST]), int(layout[c, COUNT]), layout[c, FORM]
        x = covariates[int(layout[c, SOURCE])]
        for slot in range(SLOTS):
            terms[c, slot], amounts[c, slot] = first, 0.0
        amounts[c, 0] = 0.0 if form == DROPPED else 1.0
        if form == CATEGORY and 0 <= x < count:
            terms[c, 0], terms[c, 1] = first + 1 + int(x), first + 1 + count + int(x)
        elif form == REPEATED:
            start = int(layout[c, START])
            k = _place(repeats, start, count, x)
            terms[c, 0] = first + 1 + k if repeats[start + k] == x else first
        elif form == LOG_OR_ZERO and x == 0:
            terms[c, 0] = first + 1
        elif LOG <= form <= SIGNED and (x > 0 or (form == SIGNED and x <= 0)):
            x = math.asinh(x / layout[c, UNIT]) if form == SIGNED else math.log(x)
            x = (x - layout[c, CENTRE]) / layout[c, SPREAD]
            terms[c, 0], amounts[c, 0] = first + 2, x
            size = x if math.isnan(size) else size
            if count:
                k = _place(layout[c], KNOTS, count - 1, x)
                left, right = layout[c, KNOTS + k], layout[c, KNOTS + k + 1]
                along = min(max((x - left) / (right - left), 0.0), 1.0)
                terms[c, 1], amounts[c, 1] = first + 3 + k, 1 - along
                terms[c, 2], amounts[c, 2] = first + 4 + k, along
    for c in range(len(layout)):
        if layout[c, FORM] == CATEGORY and terms[c, 0] != layout[c, FIRST] and not math.isnan(size):
            amounts[c, 1] = size


@routine
def _place(ordered: Floats, start: int, count: int, x: float) -> int:
    """Return the place, among `count` values from `start`, of the last one up to x, or else 0."""
    low, high = 0, count
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if ordered[start + middle] <= x else (low, middle)
    return low


@kernel
def _encode_all(
    layout: Floats, repeats: Floats, covariates: Floats, terms: Ints, amounts: Floats
) -> None:
    for i in range(len(covariates)):
        encode(layout, repeats, covariates[i], terms[i], amounts[i])


class _Group(NamedTuple):
    """Terms that share one prior variance."""

    terms: slice
    matrix: Any  # sparse, records x terms
    reach: Any  # sparse, terms x records; times the precisions, it bounds each term's information
    repeated: Floats  # 1 for a term that several records use


class Design:
    """The terms of the records that a fit learns from."""

    def __init__(self, layout: Floats, repeats: Floats, covariates: Floats) -> None:
        from scipy import sparse

        records = len(covariates)
        shape = (records, len(layout), SLOTS)
        terms, amounts = np.empty(shape, np.int64), np.empty(shape)
        _encode_all(layout, repeats, covariates, terms, amounts)
        self.spans = [slice(int(row[FIRST]), int(row[FIRST]) + _terms_of(row)) for row in layout]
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
            start = span.start + _fixed_terms_of(row)
            fixed += [term for term in range(span.start, start) if used[term]]
            for first in range(start, span.stop, max(int(row[COUNT]), 1)):
                part = slice(first, first + int(row[COUNT]))
                matrix = self.matrix[:, part].tocsr()
                reach = (sparse.diags_array(abs(matrix).sum(axis=1)) @ abs(matrix)).T.tocsr()
                self._groups.append(_Group(part, matrix, reach, (used[part] > 1).astype(float)))
        self._fixed = np.array(fixed)
        self._dense = self.matrix[:, self._fixed].toarray()
        self._markers = np.isin(self._fixed, layout[:, FIRST])

    def refit(
        self,
        fit: "Additive",
        response: Floats,
        precision: Floats,
        ridge: float,
        flexible: bool = True,
    ) -> Floats:
        """Improve `fit` by one sweep of backfitting, and return its degrees of freedom.

        Each column of `response` has a model of its own. `ridge` is the slopes' prior precision.
        """
        rest = np.where(precision > 0, response - self.predict(fit), 0.0)
        freedom = np.zeros(rest.shape[1])
        penalty = np.concatenate(
            [
                ridge + 1.0 * self._markers,
                np.full(fit.own.shape[1], max(ridge, 1.0) if ridge < 0.1 else ridge),
            ]
        )
        penalty[0] = 1e-9
        for j in np.flatnonzero(precision.any(axis=0)):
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
        for group in self._groups if flexible else ():
            information = group.reach @ precision
            old = fit.shared[group.terms]
            score = group.matrix.T @ (precision * rest) + information * old
            variance = _prior_variance(score, information, group.repeated[:, None])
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
    """Estimate the variance of a group's effects by Fisher scoring, less one standard error."""
    variance = np.zeros(score.shape[1])
    for _ in range(4):
        damping = counted / (1 + information * variance) ** 2
        curvature = (damping * information**2).sum(axis=0) + 1e-12
        variance = np.maximum((damping * (score**2 - information)).sum(axis=0) / curvature, 0)
    return np.asarray(np.maximum(variance - np.sqrt(2 / curvature), 0))
