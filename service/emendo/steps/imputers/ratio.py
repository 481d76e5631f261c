"""Impute in proportion to the last value, or else to the first numeric covariate that is known."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from emendo.methods.arrays import Bools, Floats
from emendo.methods.draws import salt
from emendo.methods.ratios import Rate
from emendo.records import options
from emendo.steps.findings import Note
from emendo.steps.imputers.number_options import uses_previous
from emendo.steps.imputers.rates import LEAST_PAIRS, apply_rate, reported_twice
from emendo.steps.imputers.residuals import Residual
from emendo.steps.interface import Block, Detector, Draw, Filled, Imputer, Setting

_PREVIOUS = -1
_LEAST_IN_CLASS = 3


class _Basis(NamedTuple):
    source: int  # a covariate, or _PREVIOUS
    rate: Rate
    after_zero: bool | None = None  # it serves only records whose last value was, or was not, 0


@dataclass(frozen=True)
class Ratio(Imputer):
    step_options = frozenset({"covariates"})
    own_options = ("residual", "use_previous")

    bases: tuple[tuple[_Basis, ...], ...]  # for each target, in order of preference
    residual: Residual
    salt: int

    @classmethod
    def fit(cls, setting: Setting, block: Block, clean: Bools, detector: Detector) -> Self:
        residual = Residual.read(setting)
        numeric = [c for c, covariate in enumerate(setting.covariates) if covariate.is_numeric]
        bases = []
        for j, history in enumerate(uses_previous(setting)):
            if not numeric and not history:
                name = setting.targets[j].name
                problem = f"A ratio needs a numeric covariate, or `previous` for {name}."
                raise options.invalid(setting.path, "covariates", problem)
            sources: list[tuple[int, bool | None]] = []
            if history:
                # Most who reported a zero do so again. A class with few of them leaves them to a
                # wider one.
                sources += [(_PREVIOUS, None), *((c, True) for c in numeric)]
            sources += [(c, False if history and setting.by else None) for c in numeric]
            fitted = (_fit(setting, block, clean, j, *source, residual) for source in sources)
            bases.append(tuple(basis for basis in fitted if basis))
        return cls(tuple(bases), residual, salt(setting.by))

    @property
    def is_random(self) -> bool:
        known = all(basis.rate.scatter.freedom for own in self.bases for basis in own)
        return known and self.residual is not Residual.NONE

    def impute(self, block: Block, wanted: Bools, detector: Detector, draw: Draw) -> Filled:
        filled = Filled.blank(*wanted.shape)
        for j in np.flatnonzero(wanted.any(axis=0)).tolist():
            waiting = wanted[:, j].copy()
            first = min((b.source for b in self.bases[j] if b.source != _PREVIOUS), default=0)
            for source, rate, after_zero in self.bases[j]:
                sizes = _sizes(block, j, source)
                served = waiting & (sizes > 0)
                if after_zero is not None:
                    served &= (block.previous[:, j] == 0) == after_zero
                rows = served.nonzero()[0]
                noise = self.residual.noise(block.keys[rows], draw, j, self.salt + source)
                filled.values[rows, j] = apply_rate(rate, sizes[rows], noise)
                filled.notes[rows, j] = Note.MISSING_COVARIATE.value if source > first else 0
                waiting[rows] = False
        return filled


def _sizes(block: Block, target: int, source: int) -> Floats:
    return block.previous[:, target] if source == _PREVIOUS else block.covariates[:, source]


def _fit(
    setting: Setting,
    block: Block,
    clean: Bools,
    target: int,
    source: int,
    after_zero: bool | None,
    residual: Residual,
) -> _Basis | None:
    sizes = _sizes(block, target, source)
    if source == _PREVIOUS:
        usable, least = reported_twice(block, clean, target), LEAST_PAIRS
    elif after_zero:
        usable = reported_twice(block, clean, target) & (block.previous[:, target] == 0)
        least = LEAST_PAIRS
    else:
        usable, least = clean[:, target] & (block.weights > 0), _LEAST_IN_CLASS if setting.by else 1
    rows = np.flatnonzero(usable & (sizes > 0))
    if len(rows) < least:
        return None
    values, observed = block.targets[rows, target], residual is Residual.OBSERVED
    return _Basis(source, Rate.fit(values, sizes[rows], block.weights[rows], observed), after_zero)
