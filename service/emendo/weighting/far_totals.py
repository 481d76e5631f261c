"""Calibration meets a total in other units, or of another class, as readily as a true one."""

from collections.abc import Iterator, Sequence

from emendo.weighting.columns import listed, rough_figure
from emendo_client.v1.weights_pb2 import MarginFit

# The factor between a known total and its estimate that chance does not explain.
_FAR, _FAR_FOR_FEW = 2.0, 10.0
_FEW = 30  # records


def far_totals(margins: Sequence[MarginFit]) -> Iterator[str]:
    far = [
        f"{fit.margin} is {rough_figure(fit.target)}, "
        f"and was estimated at {rough_figure(fit.before)}"
        for fit in margins
        if _is_far(fit)
    ]
    if far:
        yield (
            f"Known totals are far from the sample's estimates: {listed(far, len(far), 4)}. "
            "Check their units and codes, and that the weights are the design's."
        )


def _is_far(fit: MarginFit) -> bool:
    if fit.before <= 0 or fit.target < 0:  # gains and losses may nearly cancel
        return False
    factor = _FAR if fit.records >= _FEW else _FAR_FOR_FEW
    return not 1 / factor <= fit.target / fit.before <= factor
