"""A fitted step: its fits by class, and the fallback from each class to a wider one."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from emendo.methods.arrays import Bools, Floats, Ints
from emendo.records.packing import Arrays, T, pack, unpack
from emendo.steps.classes import Classification
from emendo.steps.findings import Findings, Note
from emendo.steps.housemates import Housemates
from emendo.steps.interface import Block, Detector, Draw, Filled, Filler, Imputer
from emendo.steps.limits import SmallSampleLimits
from emendo.steps.plan import Plan
from emendo.steps.zeros import Zeros, ZerosApart

POOLED = 0


@dataclass(frozen=True)
class FittedStep:
    """Fit 0 is the pooled one. A class that is too small has no detector, or no imputer."""

    plan: Plan
    classifications: tuple[Classification, ...]
    detectors: tuple[Detector | None, ...]
    imputers: tuple[Imputer | None, ...]
    limits: tuple[SmallSampleLimits | None, ...]

    @property
    def pooled(self) -> Detector:
        detector = self.detectors[POOLED]
        assert detector is not None
        return detector

    @cached_property
    def imputers_detectors(self) -> tuple[Detector, ...]:
        """For each class, the detector whose classes and predictions its imputer uses.

        A class too small to judge values still has donors of its own. It uses the pooled detector.
        """
        predicts = self.plan.imputer is not None and self.plan.imputer.uses_predictions
        return tuple(
            own if own and (predicts or (own.has_fit >= self.pooled.has_fit).all()) else self.pooled
            for own in self.detectors
        )

    def fits(self, values: Floats) -> Iterator[tuple[int, Ints, bool]]:
        """Yield each fit's number and its rows, finest classes first, and if it is a fallback."""
        for depth, classification in enumerate(self.classifications):
            for fit, rows in classification.members(values):
                yield fit, rows, depth > 0
        yield POOLED, np.arange(len(values)), bool(self.classifications)

    def detect(self, block: Block) -> Findings:
        if not self.classifications:
            return self._limited(POOLED, block, self.pooled.detect(block))
        found = Findings.blank(*block.targets.shape)
        waiting = np.ones(block.targets.shape, np.bool_)
        for fit, members, fallback in self.fits(block.values):
            if (detector := self.detectors[fit]) is None:
                continue
            cells = waiting[members] & (detector.has_fit | (fit == POOLED))
            if len(rows := members[needed := cells.any(axis=1)]):
                part = block.take(rows)
                own = self._limited(fit, part, detector.detect(part))
                _enter(found, own, rows, cells[needed], fallback)
                waiting[rows] &= ~cells[needed]
        return found

    def detecting(self, block: Block) -> Callable[[], Findings]:
        if self.classifications or self.limits[POOLED] is not None:
            return partial(self.detect, block)
        return self.pooled.detecting(block)

    def _limited(self, fit: int, block: Block, found: Findings) -> Findings:
        limits = self.limits[fit]
        return found if limits is None else limits.apply(block, found)

    def _bound(self, fit: int, block: Block, filled: Filled) -> None:
        """Limit what a fitted slope gives. Donors, ratios and trends need no limit."""
        limits, imputer = self.limits[fit], self.plan.imputer
        if limits and imputer and (imputer.uses_predictions or imputer.fits_slopes):
            filled.values[:] = limits.bounded(block, filled.values)

    def impute(
        self, block: Block, wanted: Bools, draw: Draw, whole: Mapping[int, Filler]
    ) -> Filled:
        """Fill the wanted cells. `whole` holds, by fit, the fillers of a whole file."""
        pooled = whole.get(POOLED) or self.imputers[POOLED]
        if pooled is not None and not self.classifications:
            filled = pooled.impute(block, wanted, self.pooled, draw)
            self._bound(POOLED, block, filled)
            filled.values[~wanted] = np.nan
            return filled
        filled, waiting = Filled.blank(*wanted.shape), wanted.copy()
        for fit, members, fallback in self.fits(block.values):
            filler = whole.get(fit) or self.imputers[fit]
            rows = members if fit in whole else members[waiting[members].any(axis=1)]
            if filler is not None and len(rows):
                part = block.take(rows)
                made = filled.values[rows]
                part = part._replace(targets=np.where(np.isnan(made), part.targets, made))
                result = filler.impute(part, waiting[rows], self.imputers_detectors[fit], draw)
                self._bound(fit, part, result)
                cells = waiting[rows] & ~np.isnan(result.values)
                _enter(filled, result, rows, cells, fallback)
                waiting[rows] &= ~cells
        return filled

    def code_probabilities(self, record: Block, target: int) -> Floats | None:
        """Return one record's probability of each level of a category."""
        for fit, _, _ in self.fits(record.values):
            detector, imputer = self.detectors[fit], self.imputers[fit]
            if imputer and (shares := imputer.code_probabilities(record, target)) is not None:
                return shares
            if detector is not None and detector.has_fit[target]:
                return detector.code_probabilities(record, target)
        return None

    @property
    def weakens_relations(self) -> bool:
        """Whether it imputes several targets that do not predict each other."""
        imputer = self.imputers[POOLED]
        return bool(
            imputer and len(self.plan.names) > 1 and not imputer.relates_targets(self.pooled)
        )

    def arrays(self, path: str) -> dict[str, NDArray[Any]]:
        arrays = pack(self.classifications, f"{path}/classes")
        arrays |= pack(self.plan.housemates, f"{path}/housemates")
        for fit, (detector, imputer) in enumerate(zip(self.detectors, self.imputers, strict=True)):
            if isinstance(detector, ZerosApart):
                arrays |= pack(detector.zeros, f"{path}/{fit}/zeros")
                detector = detector.method
            arrays |= pack(detector, f"{path}/{fit}/detector")
            arrays |= pack(imputer, f"{path}/{fit}/imputer")
            arrays |= pack(self.limits[fit], f"{path}/{fit}/limits")
        return arrays

    @classmethod
    def load(cls, plan: Plan, arrays: Arrays, path: str) -> Self:
        if f"{path}/housemates" in arrays:
            plan = replace(plan, housemates=unpack(Housemates, arrays, f"{path}/housemates"))
        classifications = unpack(tuple[Classification, ...], arrays, f"{path}/classes")
        fits = range(1 + sum(len(classes.keys) for classes in classifications))

        def parts(kind: type[T] | None, name: str) -> tuple[T | None, ...]:
            places = (f"{path}/{fit}/{name}" for fit in fits)
            return tuple(unpack(kind, arrays, p) if kind and p in arrays else None for p in places)

        pairs = zip(parts(plan.detector, "detector"), parts(Zeros, "zeros"), strict=True)
        detectors = tuple(ZerosApart(own, zeros) if own and zeros else own for own, zeros in pairs)
        imputers, limits = parts(plan.imputer, "imputer"), parts(SmallSampleLimits, "limits")
        return cls(plan, classifications, detectors, imputers, limits)


def _enter(
    whole: Findings | Filled, part: Findings | Filled, rows: Ints, cells: Bools, fallback: bool
) -> None:
    if fallback:
        part.notes[:] |= Note.POOLED_CLASS.value
    within, columns = np.nonzero(cells)
    arrays: Iterable[tuple[Any, Any]] = zip(whole, part, strict=True)
    for target, source in arrays:
        target[rows[within], columns] = source[within, columns]
