"""From design weights to final weights: non-response, outliers, winsorisation, and then totals."""

from dataclasses import dataclass, replace

from emendo.methods.arrays import Floats
from emendo.methods.blas import one_thread
from emendo.methods.reweighting import design_effect
from emendo.records.table import Table
from emendo.weighting.linearisation import Adjustment
from emendo.weighting.nonresponse import adjust_for_nonresponse
from emendo.weighting.outliers import adjust_for_outliers
from emendo.weighting.replicates import Replicates, created, published
from emendo.weighting.sample import WeightedSample
from emendo.weighting.totals import Calibrator
from emendo.weighting.winsorisation import winsorise
from emendo_client.columns import (
    FINAL_WEIGHT,
    NONRESPONSE_WEIGHT,
    OUTLIER_WEIGHT,
    WINSORISED_WEIGHT,
)
from emendo_client.errors import CannotCalibrate
from emendo_client.v1.weights_pb2 import WeightDiagnostics, WeightsSpec, WeightStage

STAGES = {
    "nonresponse": NONRESPONSE_WEIGHT,
    "outliers": OUTLIER_WEIGHT,
    "winsorisation": WINSORISED_WEIGHT,
    "totals": FINAL_WEIGHT,
}
"""Each stage in order, with the column of its weights where it is not the last."""


@dataclass(frozen=True)
class Weighted:
    columns: dict[str, Floats]  # `final_weight`, the earlier stages' weights and the replicates'
    diagnostics: WeightDiagnostics
    notices: list[str]
    adjustments: list[Adjustment]  # in the order of the stages, if they were asked for
    replicates: Replicates | None  # after every stage


@one_thread()
def weigh(
    spec: WeightsSpec, table: Table, robustness: Floats | None = None, *, linearise: bool = False
) -> Weighted:
    """Apply the spec's stages. `robustness` is the `T_weight` that `outliers` asks for."""
    sample = WeightedSample.read(spec, table)
    if spec.replicates or not spec.HasField("replication"):
        replicates = published(spec, sample) if spec.replicates else None
        return _through_stages(spec, sample, replicates, robustness, linearise)
    for replicates in created(spec, sample):
        try:
            return _through_stages(spec, sample, replicates, robustness, linearise)
        except CannotCalibrate as error:
            if error.field not in replicates.names:
                raise
            refusal = error.with_traceback(None)
    raise refusal


def _through_stages(
    spec: WeightsSpec,
    sample: WeightedSample,
    replicates: Replicates | None,
    robustness: Floats | None,
    linearise: bool,
) -> Weighted:
    sample = replace(sample, notices=[], adjustments=[] if linearise else None)
    if replicates:
        design = [*sample.design, *replicates.weights]
        sample = replace(sample, design=design, replicates=replicates.names)
        sample.notices.extend(replicates.notices)
    weights, diagnostics = sample.design, WeightDiagnostics()
    history = {"design": weights[0]}
    if spec.HasField("nonresponse"):
        variance = replicates.response_variance if replicates else None
        weights = adjust_for_nonresponse(spec, sample, weights, variance)
        history["nonresponse"] = weights[0]
    if spec.HasField("outliers"):
        assert robustness is not None
        weights, spreads = adjust_for_outliers(spec, sample, weights, robustness)
        diagnostics.spreads.extend(spreads)
        history["outliers"] = weights[0]
    if spec.HasField("winsorisation"):
        weights = winsorise(spec, sample, weights)
        history["winsorisation"] = weights[0]
    if spec.HasField("totals"):
        calibrator = Calibrator(spec, sample, weights)
        weights = calibrator.calibrate()
        diagnostics.MergeFrom(calibrator.diagnostics)
        history["totals"] = weights[0]
    diagnostics.stages.extend(
        map(_summary, history, [sample.design[0], *history.values()], history.values())
    )
    columns = {FINAL_WEIGHT: weights[0]}
    columns |= {STAGES[stage]: history[stage] for stage in list(history)[1:-1]}
    if replicates:
        names = [f"{name}_final" if spec.replicates else name for name in replicates.names]
        replicates = replace(replicates, names=names, weights=weights[1:])
        columns |= zip(names, weights[1:], strict=True)
    return Weighted(columns, diagnostics, sample.notices, sample.adjustments or [], replicates)


def _summary(stage: str, before: Floats, after: Floats) -> WeightStage:
    if not after.all():
        before, after = before[after != 0], after[after != 0]
    if not len(after):
        return WeightStage(stage=stage)
    ratios = after / before
    return WeightStage(
        stage=stage,
        records=len(after),
        sum=after.sum(),
        min_weight=after.min(),
        max_weight=after.max(),
        min_ratio=ratios.min(),
        max_ratio=ratios.max(),
        design_effect=design_effect(after),
    )
