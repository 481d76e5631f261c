"""Calibration to totals, with bounds, trimming, fixed weights and households."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from emendo.methods.arrays import Bools, Floats
from emendo.methods.calibration import DISTANCES, Distance, Problem, calibrate
from emendo.records.options import choice, invalid, is_set, number
from emendo.weighting.adjustments import of_calibration
from emendo.weighting.columns import WeightingClasses
from emendo.weighting.far_totals import far_totals
from emendo.weighting.households import Households, household_columns, require_shared_values
from emendo.weighting.margins import check_margins, read_margins
from emendo.weighting.sample import WeightedSample, Weights, weighted_anywhere
from emendo.weighting.unmet import explain_unmet
from emendo_client.errors import CannotCalibrate
from emendo_client.v1.weights_pb2 import Calibration, Margin, WeightDiagnostics, WeightsSpec

PATH = "totals"


@dataclass(frozen=True)
class WeightBounds:
    distance: Distance  # with the bounds on the ratio
    min_weight: float
    max_weight: float
    tolerance: float

    @classmethod
    def read(cls, options: Calibration) -> "WeightBounds":
        name = choice(options, PATH, "distance", DISTANCES)
        for field in ("min_ratio", "max_ratio"):
            if name == "logit" and not is_set(options, field):
                raise invalid(PATH, field, "The logit distance needs it.")
        lowest = -math.inf if name == "linear" else 0.0
        one = 1.0 if name == "logit" else math.inf
        lower = number(options, PATH, "min_ratio", lowest, least=lowest, below=one)
        upper = number(options, PATH, "max_ratio", math.inf, above=max(lower, name == "logit"))
        min_weight = number(options, PATH, "min_weight", -math.inf, least=0)
        max_weight = number(options, PATH, "max_weight", math.inf, above=max(min_weight, 0))
        tolerance = number(options, PATH, "tolerance", 1e-9, least=1e-12, most=0.01)
        return cls(Distance(name, lower, upper), min_weight, max_weight, tolerance)

    @property
    def trims(self) -> bool:
        return math.isfinite(self.min_weight) or math.isfinite(self.max_weight)

    def ratio_bounds(self, start: Floats, scale: Floats, kept: Bools) -> tuple[Floats, Floats]:
        """Return each record's least and greatest ratio."""
        low, high = self.distance.lower, self.distance.upper
        still = kept | (start == 0)
        if not self.trims:
            return np.where(still, 1.0, low), np.where(still, 1.0, high)
        per_weight = np.divide(scale, start, out=np.ones(len(start)), where=~still)
        return (
            np.where(still, 1.0, np.maximum(low, self.min_weight * per_weight)),
            np.where(still, 1.0, np.minimum(high, self.max_weight * per_weight)),
        )


class Calibrator:
    """Calibrates the full sample and its replicates on one design."""

    def __init__(self, spec: WeightsSpec, sample: WeightedSample, weights: Weights) -> None:
        options = spec.totals
        self.limits, self.sample, self.weights = WeightBounds.read(options), sample, weights
        check_margins(options, self.limits.tolerance)
        self.keeps_sum = not options.margins
        if self.keeps_sum and not (self.limits.trims or options.HasField("equal_within")):
            raise invalid(PATH, "margins", "There are none, and no weights to trim or make equal.")
        weighted = weighted_anywhere(weights)
        self.margins = read_margins(options.margins or [Margin(total=0)], sample.table, weighted)
        self.homes = None
        if options.HasField("equal_within"):
            columns = household_columns(spec.design, options.equal_within)
            self.homes = WeightingClasses.of(sample.table, columns, weighted)
            require_shared_values(options.margins, self.homes, weighted)
        self.diagnostics = WeightDiagnostics()

    def calibrate(self) -> Weights:
        return self.sample.adjust_each(self.weights, self._adjust)

    def _adjust(self, start: Floats, scale: Floats, is_full_sample: bool) -> Floats:
        totals = np.array([start.sum()]) if self.keeps_sum else self.margins.totals
        design, base, kept, households = self.margins.design, start, self.sample.kept, None
        if self.homes is not None:
            households = Households(self.homes.index, start != 0)
            design = households.record_design(self.margins)
            base, scale = households.common(start), households.common(scale)
            kept = self._kept_households(households, start, base)
        low, high = self.limits.ratio_bounds(base, scale, kept)
        self._refuse_crossed_bounds(low, high)
        problem = Problem(design, base, totals, low, high, self.limits.distance)
        solution = calibrate(_of_households(problem, households), self.limits.tolerance)
        ratios = solution.ratios if households is None else solution.ratios[households.index]
        final = base * ratios + 0.0  # never a negative zero
        if self.limits.trims:  # rounding must not carry a weight past its limit
            free = (low < high) & (base > 0)
            least, most = self.limits.min_weight * scale[free], self.limits.max_weight * scale[free]
            final[free] = np.clip(final[free], least, most)
        after = np.asarray(final @ design)
        # The totals are checked once more on the very weights that are returned.
        if not (np.abs(after - totals) <= 2 * self.limits.tolerance * problem.sizes).all():
            raise self._refusal(_of_households(problem, households))
        if is_full_sample:
            self.diagnostics.iterations = solution.steps
            self.diagnostics.fixed = int(np.count_nonzero(kept & (start > 0)))
            at_bounds = (low < high) & ((ratios == low) | (ratios == high))
            self.diagnostics.at_bounds = int(np.count_nonzero(at_bounds))
            self._report(design, totals, start, after)
            self._notice(start, base, final)
            if self.sample.adjustments is not None:
                if households is not None:
                    design = households.averaged(design)[households.index]
                self.sample.adjustments.append(of_calibration(design, base, final, kept))
        return final

    def _kept_households(self, households: Households, start: Floats, base: Floats) -> Bools:
        """A member whose weight is kept holds the whole household at that weight."""
        for row in np.flatnonzero(self.sample.kept & (start != base))[:1]:
            advice = self.sample.kept_advice(np.arange(len(start)) == row)
            raise CannotCalibrate.with_rows(
                row + 1,
                ": its weight is kept, but differs from the others in its "
                f"household, so they cannot be equal.{advice}",
                field=f"{PATH}.equal_within",
            )
        return households.sum(self.sample.kept)[households.index] > 0

    def _refuse_crossed_bounds(self, low: Floats, high: Floats) -> None:
        for row in np.flatnonzero(low > high * (1 + 1e-12))[:1]:
            raise CannotCalibrate.with_rows(
                row + 1,
                ": no weight lies within both the bounds on the ratio and the limits "
                "of trimming. Widen one of them.",
                field=PATH,
            )

    def _refusal(self, problem: Problem) -> CannotCalibrate:
        reason = explain_unmet(problem, self.margins.labels, self.limits.tolerance)
        advice = self.sample.kept_advice(self.weights[0] > 0)
        return CannotCalibrate(reason + advice, f"{PATH}.margins")

    def _report(
        self, design: "sparse.csr_array[np.float64]", totals: Floats, start: Floats, after: Floats
    ) -> None:
        present = design if start.all() else design[start > 0]
        records = np.bincount(present.indices, minlength=len(totals))
        for label, target, before, reached, count in zip(
            self.margins.labels, totals, np.asarray(start @ design), after, records, strict=True
        ):
            self.diagnostics.margins.add(
                margin=label, target=target, before=before, after=reached, records=count
            )

    def _notice(self, start: Floats, base: Floats, final: Floats) -> None:
        self.sample.notices.extend(far_totals(self.diagnostics.margins))
        if count := np.count_nonzero(~np.isclose(start, base, rtol=1e-9, atol=0)):
            self.sample.notices.append(
                f"Records that started from their household's mean weight instead: {count:,}."
            )
        if count := np.count_nonzero(final < 0):
            self.sample.notices.append(
                f"Negative final weights: {count:,}. Set min_ratio, or use raking, to avoid them."
            )


def _of_households(problem: Problem, households: Households | None) -> Problem:
    """Make households the units of a problem whose members have equal weights and bounds."""
    if households is None:
        return problem
    weights = households.sum(problem.weights)
    low, high = np.ones((2, len(weights)))
    homes = households.index[households.members]
    low[homes], high[homes] = problem.low[households.members], problem.high[households.members]
    design = households.averaged(problem.design)
    return Problem(design, weights, problem.totals, low, high, problem.distance)
