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
from emendo.steps.interface import Block, Detector, Draw, FitContext

_RATIOS = 20
# Above the tenth largest value of a skewed item, the donors are too far apart to match.
_SPARSE = 10
# A largest value that this many give is the end of a scale.
_FEWEST_AT_END = 5


@dataclass(frozen=True)
class LargeUnits:
    floors: Floats  # for each target, the expected value above which a unit is large, or inf
    ratios: Floats  # targets x `_RATIOS`
    steps: Floats  # the last decimal place that each target's answers use, or 0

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
        for j in range(count):
            rows = np.flatnonzero(clean[:, j] & (expected[:, j] > 0))
            values, means = block.targets[rows, j], expected[rows, j]
            if len(rows) and np.count_nonzero(values == values.max()) < _FEWEST_AT_END:
                largest = np.lexsort((block.keys[rows], -means))[:_RATIOS]
                ratios[j] = np.resize(values[largest] / means[largest], _RATIOS)
                rank = min(_SPARSE, 1 + len(rows) // 10) if skewed[j] else 1
                floors[j], steps[j] = max(np.sort(values)[-rank], 0.0), resolution(values)
        return cls(floors, ratios, steps)

    def draw(self, block: Block, wanted: Bools, detector: Detector, draw: Draw) -> Floats:
        """Return values for the wanted cells of large units, and NaN for the others."""
        values, expected = np.full(wanted.shape, np.nan), detector.predict(block)
        large = wanted & (expected > self.floors)
        for j in np.flatnonzero(large.any(axis=0)).tolist():
            rows, step = large[:, j], self.steps[j]
            chosen = (_RATIOS * uniforms(block.keys[rows], draw.purpose(j))).astype(np.int64)
            drawn = expected[rows, j] * self.ratios[j, chosen]
            values[rows, j] = np.rint(drawn / step) * step if step else drawn
        return values
