"""Draw the amounts of units that are larger than nearly all donors.

The joint model copies a donor's value, so a unit ten times the largest respondent would get a tenth
of its amounts. Such a unit gets the editor's mean for its size instead, times the ratio of reported
to expected of one of the largest respondents.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from emendo.methods.arrays import Bools, Floats
from emendo.methods.automatic.digits import resolution
from emendo.methods.draws import uniforms
from emendo.methods.scale_ends import crowds_against, ends_at_greatest, named_end, natural_end
from emendo.steps.interface import Block, Detector, Draw, FitContext

_RATIOS = 20
# Above the tenth largest value of a skewed item, the donors are too far apart to match.
_SPARSE = 10
# An item whose answers crowd against an end is an amount only for a unit this many times past it.
_FAR_PAST = 2.0


@dataclass(frozen=True)
class LargeUnits:
    floors: Floats  # for each target, the expected value above which a unit is large, or inf
    ratios: Floats  # targets x `_RATIOS`
    steps: Floats  # the last decimal place that each target's answers use, or 0
    ends: Floats  # targets x 2, from `_end`

    @classmethod
    def fit(
        cls, context: FitContext, block: Block, clean: Bools, detector: Detector, skewed: Bools
    ) -> Self | None:
        """Return None unless something outside the record tells a unit's size."""
        sized = any(v.type.is_summable for v in context.covariates) or any(context.uses_previous)
        if not sized or context.method.means_need_check:
            return None
        expected, count = detector.predict(block), len(context.targets)
        floors, ratios, steps = np.full(count, np.inf), np.ones((count, _RATIOS)), np.zeros(count)
        ends = np.full((count, 2), np.inf)
        for j in range(count):
            rows = np.flatnonzero(clean[:, j] & (expected[:, j] > 0))
            values, means = block.targets[rows, j], expected[rows, j]
            if len(rows) and not ends_at_greatest(values):
                largest = np.lexsort((block.keys[rows], -means))[:_RATIOS]
                ratios[j] = np.resize(values[largest] / means[largest], _RATIOS)
                rank = min(_SPARSE, 1 + len(rows) // 10) if skewed[j] else 1
                floors[j], steps[j] = max(np.sort(values)[-rank], 0.0), resolution(values)
                ends[j] = _end(context.names[j], values)
        return cls(floors, ratios, steps, ends)

    def draw(self, block: Block, wanted: Bools, detector: Detector, draw: Draw) -> Floats:
        """Return values for the wanted cells of large units, and NaN for the others."""
        values, expected = np.full(wanted.shape, np.nan), detector.predict(block)
        large = wanted & (expected > self.floors)
        for j in np.flatnonzero(large.any(axis=0)).tolist():
            rows, step = large[:, j], self.steps[j]
            chosen = (_RATIOS * uniforms(block.keys[rows], draw.purpose(j))).astype(np.int64)
            drawn = expected[rows, j] * self.ratios[j, chosen]
            drawn = np.rint(drawn / step) * step if step else drawn
            end, reach = self.ends[j]
            values[rows, j] = np.where(expected[rows, j] > reach, drawn, np.minimum(drawn, end))
        return values


def _end(name: str, values: Floats) -> tuple[float, float]:
    """Return where an item's draws stop, and the expected value above which they do not.

    Unless its name says otherwise, the size of a unit can show that the item is an amount.
    """
    if (end := named_end(name, values)) < np.inf:
        return end, np.inf
    end = natural_end(values.min(), values.max())
    return end, end * _FAR_PAST if crowds_against(values, end) else end
