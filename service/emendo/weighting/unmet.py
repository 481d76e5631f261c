"""Say which totals cannot be met, and why."""

import numpy as np

from emendo.methods.arrays import Floats, Ints
from emendo.methods.calibration import Problem, least_misses
from emendo.weighting.columns import listed


def explain_unmet(problem: Problem, labels: list[str], tolerance: float) -> str:
    totals = problem.totals
    sampled = np.asarray(problem.weights @ abs(problem.design)) > 0
    if len(empty := np.flatnonzero(~sampled & (totals != 0))):
        names = listed((f"{labels[j]} ({totals[j]:.10g})" for j in empty), len(empty))
        return f"No record with a weight contributes to {names}. Merge or remove such totals."
    least, most = problem.reach()
    slack = tolerance * problem.sizes
    if len(beyond := np.flatnonzero((totals < least - slack) | (totals > most + slack))):
        ranges = (
            f"{labels[j]} must be {totals[j]:.10g} but comes to "
            + (f"at least {least[j]:.10g}" if totals[j] < least[j] else f"at most {most[j]:.10g}")
            for j in beyond
        )
        return f"These totals cannot be met within the bounds: {listed(ranges, len(beyond))}."
    misses = least_misses(problem)
    worst = _worst_first(misses)
    nearest = (
        f"{labels[j]} (comes to {totals[j] - misses[j] * problem.sizes[j]:.10g}, "
        f"not {totals[j]:.10g})"
        for j in worst
    )
    return (
        f"No weights were found that meet these totals together: {listed(nearest, len(worst))}. "
        "Check that the margins agree, widen any bounds, or merge small classes."
    )


def _worst_first(misses: Floats) -> Ints:
    sizes = np.abs(misses)
    order = np.argsort(-sizes, kind="stable")
    return order[: np.count_nonzero(sizes >= 0.05 * sizes.max())]
