"""Fit a method on the non-zero values, and model the share of zeros beside it."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from emendo.methods.arrays import Bools, Floats, Ints
from emendo.steps.findings import Findings, Note, Verdict
from emendo.steps.interface import Block, Detector, FitContext

# A zero is unusual when fewer than this share of the other records have one.
UNUSUAL_SHARE = 1 / 500
_SCORE_SAMPLE = 2000


@dataclass(frozen=True)
class Zeros:
    apart: Bools  # the targets whose zeros the method never sees
    shares: Floats  # weighted
    unusual: Bools
    scores: Floats  # what an unusual zero scores: as much as the worst value of the fit
    spare_means: Floats  # used where the non-zero values were too few for the method
    note: int

    def hide(self, block: Block) -> tuple[Block, Bools | None]:
        """Return the block without its zeros, and where they were."""
        if np.count_nonzero(block.targets) == block.targets.size:
            return block, None
        zero = (block.targets == 0) & self.apart
        return block._replace(targets=np.where(zero, np.nan, block.targets)), zero


@dataclass(frozen=True)
class ZerosApart(Detector):
    method: Detector
    zeros: Zeros

    @classmethod
    def fit(cls, context: FitContext, block: Block) -> Self:
        zero, present = block.targets == 0, ~np.isnan(block.targets)
        others = present & ~zero
        # A target that is zero throughout is an ordinary constant, unless a wider class has more.
        apart = others.any(axis=0) | bool(context.by)
        hidden = block._replace(targets=np.where(zero & apart, np.nan, block.targets))
        method = context.method.fit(context, hidden)
        zeros, sizes = ((cells * block.weights[:, None]).sum(axis=0) for cells in (zero, present))
        shares = zeros / np.where(sizes > 0, sizes, 1.0)
        unusual = np.maximum(zero.sum(axis=0) - 1, 0) + 0.5 < UNUSUAL_SHARE * present.sum(axis=0)
        sample = hidden.take(np.arange(0, len(zero), len(zero) // _SCORE_SAMPLE + 1))
        scores = np.fmax.reduce(method.detect(sample).score, axis=0, initial=1.0)
        spare = [_spare_mean(context, block, j) for j in range(zero.shape[1])]
        note = Note.OUTSIDE_TRANSFORM.value if context.transform == "log" else 0
        return cls(method, Zeros(apart, shares, unusual, scores, np.array(spare), note))

    @property
    def has_fit(self) -> Bools:
        return self.method.has_fit

    def detect(self, block: Block) -> Findings:
        hidden, zero = self.zeros.hide(block)
        found = self.method.detect(hidden)
        if zero is not None:
            unusual = zero & self.zeros.unusual
            found.verdict[zero] = Verdict.ORDINARY.value
            found.score[zero], found.weight[zero] = 0.0, 1.0
            found.notes[zero] |= self.zeros.note
            found.verdict[unusual] = Verdict.UNUSUAL_ZERO.value
            found.weight[unusual] = 0.0
            np.copyto(found.score, self.zeros.scores, where=unusual)
        return found

    def predict(self, block: Block) -> Floats:
        hidden, _ = self.zeros.hide(block)
        means = np.where(self.has_fit, self.method.predict(hidden), self.zeros.spare_means)
        return means * (1 - self.zeros.shares)

    def classify(self, block: Block) -> Ints:
        return self.method.classify(self.zeros.hide(block)[0])

    def class_parents(self, target: int) -> Ints:
        return self.method.class_parents(target)

    def describe(self, context: FitContext) -> dict[str, Any]:
        shares = dict(zip(context.names, self.zeros.shares.tolist(), strict=True))
        return {**self.method.describe(context), "share_of_zeros": shares}


def _spare_mean(context: FitContext, block: Block, target: int) -> float:
    values = block.targets[:, target]
    values = values[~np.isnan(values)]
    if len(values) and not values.any():
        return 0.0
    if context.by or values.all():
        return np.nan
    return float(np.median(values[values != 0]))
