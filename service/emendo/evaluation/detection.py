"""Score flags against known errors, as the Euredit paper on robust trees does."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from emendo.methods.arrays import Bools, Floats
from emendo_client.v1.evaluation_pb2 import DetectionScore

WEIGHT_THRESHOLDS = (0.01, 0.02, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.7, 0.9)
FLAGGED_SHARES = (0.2, 0.15, 0.1, 0.07, 0.05, 0.04, 0.03, 0.02, 0.01, 0.005)


@dataclass(frozen=True)
class KnownErrors:
    """Which of the reported values are wrong."""

    wrong: Bools
    significant: Bools

    @classmethod
    def of(cls, reported: Floats, true: Floats, is_summable: bool) -> "KnownErrors":
        # Two programs may write one number with different last digits.
        wrong = ~np.isclose(reported, true, rtol=1e-14, atol=0)
        return cls(wrong, (np.abs(reported - true) > np.abs(true)) & is_summable)

    def score(self, flagged: Bools, threshold: float | None = None) -> DetectionScore:
        errors, flags, found = (int(m.sum()) for m in (self.wrong, flagged, self.wrong & flagged))
        return DetectionScore(
            threshold=threshold,
            errors=errors,
            flagged=flags,
            found=found,
            significant_errors=int(self.significant.sum()),
            significant_found=int(flagged[self.significant].sum()),
            r1=found / errors if errors else None,
            r_sig=flagged[self.significant].mean() if self.significant.any() else None,
            r2=1 - found / flags if flags else None,
            score=found**2 / (errors * max(flags, 1)) if errors else None,
        )

    def by_threshold(
        self, measure: Floats, on: str, thresholds: Sequence[float]
    ) -> list[DetectionScore]:
        """Flag a `weight` below each threshold, or a `score` above it. NaN is never flagged."""
        finite = measure[np.isfinite(measure)]
        if not len(finite):
            return []
        if on == "weight":
            return [self.score(measure < cut, cut) for cut in thresholds or WEIGHT_THRESHOLDS]
        spread = np.unique(np.quantile(finite, 1 - np.array(FLAGGED_SHARES))).tolist()
        return [self.score(measure > cut, cut) for cut in thresholds or spread]

    def at_best_threshold(self, measure: Floats, on: str) -> DetectionScore | None:
        """Try every cut between two values of the measure, and keep the best R1 (1 - R2)."""
        sign = 1 if on == "weight" else -1
        judged = ~np.isnan(measure)
        levels, places = np.unique(sign * measure[judged], return_inverse=True)
        if len(levels) < 2 or not self.wrong.any():
            return None
        flags = np.bincount(places).cumsum()[:-1]
        found = np.bincount(places, self.wrong[judged]).cumsum()[:-1]
        best = int(np.argmax(found**2 / flags))
        inside, outside = levels[best : best + 2].tolist()
        middle = inside / 2 + outside / 2
        cut = middle if inside < middle < np.inf else outside
        return self.score(sign * measure < cut, sign * cut)
