"""The jackknife and the bootstrap of a sample design, as factors of the design weights.

Each gives a total the variance that the design's own formula gives it: exactly for the jackknife
that leaves out one unit at a time, and on average over the random draws for the others.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from emendo.methods.arrays import Floats, Ints
from emendo.weighting.design import Design, SamplingStage

Factors: TypeAlias = Iterator[tuple[Floats, float]]
"""For each replicate, every record's factor and the replicate's scale."""


@dataclass(frozen=True)
class _Draw:
    """The units of a stage that add variance, numbered stratum by stratum."""

    unit: Ints  # of each record; the number of units if it has none
    stratum: Ints  # of each unit
    variance: Floats  # of each unit: 1 - its probability, times the probabilities before
    pool: Floats | None  # for units alone in their strata: 1 / n for the records of all n units

    @classmethod
    def of(cls, stage: SamplingStage, units: Ints, variance: Floats, single: bool) -> "_Draw":
        units = units[np.argsort(stage.stratum[units], kind="stable")]
        numbers = np.full(len(stage.stratum), len(units))
        numbers[units] = np.arange(len(units))
        stratum = np.unique(stage.stratum[units], return_inverse=True)[1]
        pool = (stage.sampled / stage.sampled.sum())[stage.unit] if single else None
        return cls(numbers[stage.unit], stratum, variance[units], pool)

    @property
    def single(self) -> bool:
        return self.pool is not None

    @property
    def sizes(self) -> Ints:
        """The number of units in each unit's stratum."""
        return np.bincount(self.stratum)[self.stratum]

    def of_records(self, values: Floats) -> Floats:
        return np.append(values, 0.0)[self.unit]

    def spread(self, changes: Floats) -> Floats:
        """Return the records' changes. A unit alone in its stratum is set against all units."""
        return self.of_records(changes) - (0 if self.pool is None else changes.sum() * self.pool)


def _draws(design: Design, order: Ints) -> Iterator[_Draw]:
    """`order` sorts the records by id, so that the draws do not depend on the order of the rows."""
    for stage in design.stages:
        variance = stage.earlier * (1 - stage.probability)
        units = stage.unit[order][np.sort(np.unique(stage.unit[order], return_index=True)[1])]
        several, single = (stage.sampled & ~stage.single)[units], stage.single[units]
        if design.single_cluster == "average" and single.any():
            variance = variance * np.sum(stage.sizes > 0) / np.sum(stage.sizes > 1)
        if several.any():
            yield _Draw.of(stage, units[several], variance, single=False)
        if design.single_cluster == "centre" and single.any():
            yield _Draw.of(stage, units[single], variance, single=True)


def degrees_of_freedom(design: Design) -> int:
    """Return the units less the strata, where each record first meets a stage that samples."""
    count = 0
    for stage in design.stages:
        count += int(
            np.maximum(
                np.bincount(stage.stratum, stage.sampled & (stage.earlier == 1)) - 1, 0
            ).sum()
        )
    return count


def jackknife_size(design: Design) -> int:
    """Return the number of replicates that leave out one unit each."""
    centred = design.single_cluster == "centre"
    return sum(int(np.sum(s.sampled & (centred | ~s.single))) for s in design.stages)


def jackknife(design: Design, order: Ints) -> Factors:
    """Leave out each unit in turn, and give its weight to the rest of its stratum."""
    for draw in _draws(design, order):
        for unit, size in enumerate(draw.sizes.tolist()):
            changes = (draw.stratum == draw.stratum[unit]) / max(size - 1, 1)
            changes[unit] = -1
            yield 1 + draw.spread(changes), draw.variance[unit] * max(size - 1, 1) / size


def grouped_jackknife(
    design: Design, order: Ints, count: int, random: np.random.Generator
) -> Factors:
    """Deal the units of each stratum into `count` groups, and leave out one group at a time.

    A group's weights are lowered just so far that each stratum gets its own variance, however few
    units it has. The stages share the lowering, so that no weight is negative.
    """
    draws, dealt = list(_draws(design, order)), []
    scale = float(sum(not draw.single for draw in draws) or 1)
    for draw in draws:
        shuffled = np.lexsort((random.random(len(draw.stratum)), draw.stratum))
        groups = (np.argsort(shuffled) + random.integers(count)) % count
        even, more = np.divmod(draw.sizes, count)
        evenness = 1 - (more * (even + 1) ** 2 + (count - more) * even**2) / draw.sizes**2
        if draw.single:
            steps = np.sqrt(draw.variance / scale) * random.choice([-1, 1], len(groups))
        else:
            steps = np.sqrt(draw.variance / scale / evenness)
        dealt.append((draw, groups, steps, draw.sizes))
    for group in range(count):
        factors = np.ones(len(order))
        for draw, groups, steps, sizes in dealt:
            out = groups == group
            shares = 0 if draw.single else np.bincount(draw.stratum, out)[draw.stratum] / sizes
            factors += draw.spread(steps * (shares - out))
        yield factors, scale


def bootstrap(design: Design, order: Ints, count: int, random: np.random.Generator) -> Factors:
    """Draw n - 1 of a stratum's n units with replacement, and rescale (Rao, Wu and Yue, 1992).

    The stages' factors are multiplied. Each is shrunk by the mean square of those before it, which
    would otherwise inflate its variance.
    """
    squares, plans = np.ones(len(order)), []
    for draw in _draws(design, order):
        before = np.ones(len(draw.stratum) + 1)
        before[draw.unit] = squares
        variance = draw.variance / before[:-1]
        squares = squares * (1 + draw.of_records(variance))
        firsts = np.searchsorted(draw.stratum, draw.stratum)
        plans.append((draw, np.sqrt(variance), firsts, draw.sizes, firsts < np.arange(len(firsts))))
    for _ in range(count):
        factors = np.ones(len(order))
        for draw, steps, firsts, sizes, draws_one in plans:
            if draw.single:
                changes = random.choice([-1.0, 1.0], len(steps))
            else:
                picks = (firsts + random.integers(sizes))[draws_one]
                changes = np.bincount(picks, minlength=len(steps)) * sizes / (sizes - 1) - 1
            factors *= 1 + draw.spread(steps * changes)
        yield factors, 1 / count
