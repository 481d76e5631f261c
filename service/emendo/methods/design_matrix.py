"""Lay out a regression's covariates as a matrix: transformed numbers, and categories as effects."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from emendo.methods.arrays import Bools, Floats, Ints
from emendo.methods.least_squares import Matrix, cross_products, independent_columns
from emendo.methods.transforms import Transform, transformed

NO_DIVISOR = -1
BASE = 0  # the column of a level that has no effect beyond the intercept's
UNKNOWN = -1  # the column of a level that the fit knows too little about
LEAST_LEVEL_SIZE = 3
MOST_LEVELS = 300  # over all categories, though each may have a third of it


class Term(NamedTuple):
    """One covariate: a column of the predictors, which is a number if it has no levels."""

    source: int
    levels: int = 0
    transform: int = Transform.NONE.value


@dataclass(frozen=True)
class Form:
    """A regression before it is fitted.

    A ratio model divides the target and the numeric terms by the predictor `divisor`, and then
    transforms them.
    """

    transform: int
    terms: tuple[Term, ...]
    divisor: int = NO_DIVISOR

    def response(self, values: Floats, predictors: Floats) -> Floats:
        """Return the target on the model's scale, or NaN where it has no place there."""
        return transformed(self._divided(values, predictors), self.transform)

    def covariate(self, term: Term, predictors: Floats) -> Floats:
        """Return a term's transformed numbers or its codes, or NaN where they cannot be used."""
        values = predictors[:, term.source]
        if term.levels:
            return np.where(values >= 0, values, np.nan)
        return transformed(self._divided(values, predictors), term.transform)

    def without(self, unwanted: list[Term]) -> "Form":
        return replace(self, terms=tuple(term for term in self.terms if term not in unwanted))

    def _divided(self, values: Floats, predictors: Floats) -> Floats:
        if self.divisor == NO_DIVISOR:
            return values
        size = predictors[:, self.divisor]
        return values / np.where(size > 0, size, np.nan)


@dataclass(frozen=True)
class Design:
    """Where each term of a form lies in the matrix. Column 0 is the intercept."""

    form: Form  # without the dropped terms
    columns: tuple[Ints, ...]  # for each term, a number's one column or the column of each level
    centres: Floats  # a number enters as (x - centre) / spread
    spreads: Floats
    dropped: tuple[int, ...] = ()  # predictors that were constant, collinear or too often missing
    pooled: tuple[int, ...] = ()  # categories with rare levels, which have no effect of their own

    @property
    def width(self) -> int:
        return 1 + max((int(columns.max()) for columns in self.columns), default=0)


class Layout(NamedTuple):
    design: Design
    matrix: Matrix  # slot 0 is the intercept, and slot t + 1 is term t
    rows: Ints  # the records that the matrix holds


def lay_out(form: Form, predictors: Floats, wanted: Bools) -> Layout | None:
    """Lay out the wanted records whose terms are all known, or return None if they are too few.

    A fit needs twice as many records as parameters: with fewer, half of them can always be fitted
    exactly, and a robust scale collapses.
    """
    dropped: list[int] = []
    while True:
        covariates = [form.covariate(term, predictors) for term in form.terms]
        layout = _complete_records(form, covariates, wanted)
        if len(layout.rows) < 3:
            unwanted = _scarcest(form, covariates, wanted)
        else:
            layout, unwanted = _without_collinear_columns(layout)
        if not unwanted and len(layout.rows) >= max(3, 2 * layout.design.width):
            return layout._replace(design=replace(layout.design, dropped=tuple(dropped)))
        unwanted = unwanted or _scarcest(form, covariates, wanted)
        if not unwanted:
            return None
        dropped += [term.source for term in unwanted]
        form = form.without(unwanted)


def _scarcest(form: Form, covariates: list[Floats], wanted: Bools) -> list[Term]:
    """Return the term that is most often missing, unless none ever is."""
    gaps = [int(np.isnan(values[wanted]).sum()) for values in covariates]
    return [form.terms[int(np.argmax(gaps))]] if any(gaps) else []


def _complete_records(form: Form, covariates: list[Floats], wanted: Bools) -> Layout:
    usable = wanted.copy()
    for values in covariates:
        usable &= np.isfinite(values)
    categories = max(sum(term.levels > 0 for term in form.terms), 1)
    most = min(
        MOST_LEVELS // min(categories, 3), int(usable.sum()) // LEAST_LEVEL_SIZE // categories
    )
    columns, pooled, width = [], [], 1
    for term, values in zip(form.terms, covariates, strict=True):
        columns.append(np.array([width]))
        if term.levels:
            codes = values[usable].astype(np.int64)
            counts = np.bincount(codes, minlength=term.levels)
            columns[-1], has_rare = _level_columns(counts, width, most)
            pooled += [term.source] if has_rare else []
            usable[usable] = columns[-1][codes] != UNKNOWN
        width = max(width, int(columns[-1].max()) + 1)
    rows = np.flatnonzero(usable)
    matrix, centres, spreads = _fill(form, columns, [values[rows] for values in covariates], rows)
    design = Design(form, tuple(columns), centres, spreads, pooled=tuple(pooled))
    return Layout(design, matrix._replace(width=design.width), rows)


def _level_columns(counts: Ints, first: int, most: int) -> tuple[Ints, bool]:
    """Give the commonest levels a column each, and say whether any rare level is left.

    Rare levels are treated as unseen. If they hold most records, they become the base instead.
    """
    common = np.argsort(-counts, kind="stable")[:most]
    common = common[counts[common] >= LEAST_LEVEL_SIZE]
    columns = np.full(len(counts), UNKNOWN)
    rare = int(counts.sum() - counts[common].sum())
    if 2 * rare > counts.sum():
        columns[counts > 0] = BASE
    else:
        columns[common[:1]] = BASE
        common = common[1:]
    columns[np.sort(common)] = first + np.arange(len(common))
    return columns, rare > 0


def _fill(
    form: Form, columns: list[Ints], covariates: list[Floats], rows: Ints
) -> tuple[Matrix, Floats, Floats]:
    shape = (len(rows), len(columns) + 1)
    matrix = Matrix(np.zeros(shape, np.int32), np.ones(shape), 0)
    centres, spreads = np.zeros(len(columns)), np.ones(len(columns))
    for t, values in enumerate(covariates):
        if form.terms[t].levels:
            column = columns[t][values.astype(np.int64)]
            matrix.columns[:, t + 1], matrix.values[:, t + 1] = column, column != BASE
        elif len(values):
            centres[t], spreads[t] = _centre_and_spread(values)
            matrix.columns[:, t + 1] = columns[t][0]
            matrix.values[:, t + 1] = (values - centres[t]) / spreads[t]
    return matrix, centres, spreads


def _centre_and_spread(values: Floats) -> tuple[float, float]:
    """Any values in the bulk will do: they only keep the normal equations well conditioned."""
    some = np.sort(values[:: 1 + len(values) // 2000])
    low, centre, high = some[[len(some) // 4, len(some) // 2, 3 * len(some) // 4]]
    spread = high - low if high - low > 1e-12 * abs(centre) else np.abs(values - centre).max()
    return centre, spread if spread > 1e-12 * abs(centre) else np.inf


def _without_collinear_columns(layout: Layout) -> tuple[Layout, list[Term]]:
    """Renumber the columns that add something to earlier ones. List the terms left with none."""
    design, matrix, rows = layout
    # One extreme record would otherwise make any two columns look proportional.
    damping = 1 / np.einsum("ij,ij->i", matrix.values, matrix.values)
    kept = independent_columns(cross_products(matrix, np.empty((len(rows), 0)), damping)[0])
    numbers = np.where(kept, np.cumsum(kept) - 1, BASE)
    columns = tuple(np.where(old == UNKNOWN, UNKNOWN, numbers[old]) for old in design.columns)
    if not kept.all():
        values = matrix.values * kept[matrix.columns]
        matrix = Matrix(numbers[matrix.columns].astype(np.int32), values, int(kept.sum()))
    empty = [term for term, new in zip(design.form.terms, columns, strict=True) if new.max() <= 0]
    return Layout(replace(design, columns=columns), matrix, rows), empty
