"""Impute in proportion to the last value, or else to the first numeric covariate that is known."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from emendo.methods.arrays import Bools, Floats
from emendo.methods.draws import salt
from emendo.methods.ratios import Rate
from emendo.records import options
from emendo.steps.findings import Note
from emendo.steps.imputers.predicting import Predicting, Residual
from emendo.steps.imputers.rates import LEAST_PAIRS, apply_rate, reported_twice
from emendo.steps.interface import Block, Detector, Draw, Filled, FitContext

_PREVIOUS = -1
_LEAST_IN_CLASS = 3


class _Basis(NamedTuple):
    source: int  # a covariate, or _PREVIOUS
    rate: Rate
    after_zero: bool | None = None  # it applies only to records whose last value was, or was not, 0


@dataclass(frozen=True)
class Ratio(Predicting):
    step_options = frozenset({"covariates"})
    own_options = ("residual", "use_previous")

    bases: tuple[tuple[_Basis, ...], ...]  # for each target, in order of preference

    @classmethod
    def fit(cls, context: FitContext, block: Block, clean: Bools, detector: Detector) -> Self:
        numeric = [
            c for c, covariate in enumerate(context.covariates) if covariate.type.is_summable
        ]
        bases = []
        for j, history in enumerate(context.uses_previous):
            if not numeric and not history:
                name = context.names[j]
                problem = f"A ratio needs a numeric covariate, or `previous` for {name}."
                raise options.invalid(context.path, "covariates", problem)
            sources: list[tuple[int, bool | None]] = []
            if history:
                # Most who reported a zero do so again. A class with few of them leaves them to a
                # wider one.
                sources += [(_PREVIOUS, None), *((c, True) for c in numeric)]
            sources += [(c, False if history and context.by else None) for c in numeric]
            fitted = (_fit(context, block, clean, j, *source) for source in sources)
            bases.append(tuple(basis for basis in fitted if basis))
        return cls(Residual.read(context), salt(context.by), tuple(bases))

    @property
    def is_random(self) -> bool:
        known = all(basis.rate.scatter.freedom for own in self.bases for basis in own)
        return known and super().is_random

    def impute(self, block: Block, wanted: Bools, detector: Detector, draw: Draw) -> Filled:
        filled = Filled.blank(*wanted.shape)
        for j in np.flatnonzero(wanted.any(axis=0)).tolist():
            waiting = wanted[:, j].copy()
            first = min((b.source for b in self.bases[j] if b.source != _PREVIOUS), default=0)
            for source, rate, after_zero in self.bases[j]:
                sizes = _sizes(block, j, source)
                applies = waiting & (sizes > 0)
                if after_zero is not None:
                    applies &= (block.previous[:, j] == 0) == after_zero
                rows = applies.nonzero()[0]
                noise = self.residual.noise(block.keys[rows], draw, j, self.salt + source)
                filled.values[rows, j] = apply_rate(rate, sizes[rows], noise)
                filled.notes[rows, j] = Note.MISSING_COVARIATE.value if source > first else 0
                waiting[rows] = False
        return filled


def _sizes(block: Block, target: int, source: int) -> Floats:
    return block.previous[:, target] if source == _PREVIOUS else block.covariates[:, source]


def _fit(
    context: FitContext, block: Block, clean: Bools, j: int, source: int, after_zero: bool | None
) -> _Basis | None:
    sizes, usable, least = _sizes(block, j, source), reported_twice(block, clean, j), LEAST_PAIRS
    if after_zero:
        usable = usable & (block.previous[:, j] == 0)
    elif source != _PREVIOUS:
        usable, least = clean[:, j] & (block.weights > 0), _LEAST_IN_CLASS if context.by else 1
    rows = np.flatnonzero(usable & (sizes > 0))
    if len(rows) < least:
        return None
    values, observed = block.targets[rows, j], Residual.read(context) is Residual.OBSERVED
    return _Basis(source, Rate.fit(values, sizes[rows], block.weights[rows], observed), after_zero)
