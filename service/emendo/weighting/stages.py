"""From design weights to final weights: non-response, then outliers, then totals."""

from dataclasses import dataclass

from emendo.methods.arrays import Floats
from emendo.methods.blas import one_thread
from emendo.methods.reweighting import design_effect
from emendo.records.options import is_set
from emendo.records.table import Table
from emendo.weighting.nonresponse import adjust_for_nonresponse
from emendo.weighting.outliers import adjust_for_outliers
from emendo.weighting.sample import WeightedSample
from emendo.weighting.totals import Calibrator
from emendo_client.columns import FINAL_WEIGHT, NONRESPONSE_WEIGHT, OUTLIER_WEIGHT
from emendo_client.errors import InvalidSpec
from emendo_client.v1.weights_pb2 import WeightDiagnostics, WeightsSpec, WeightStage

_STAGE_COLUMNS = {"nonresponse": NONRESPONSE_WEIGHT, "outliers": OUTLIER_WEIGHT}


@dataclass(frozen=True)
class Weighted:
    columns: dict[str, Floats]  # `final_weight`, the earlier stages' weights and the replicates'
    diagnostics: WeightDiagnostics
    notices: list[str]


@one_thread()
def weigh(spec: WeightsSpec, table: Table, robustness: Floats | None = None) -> Weighted:
    """Apply the spec's stages. `robustness` is the `T_weight` that `outliers` asks for."""
    if not any(is_set(spec, stage) for stage in ("nonresponse", "outliers", "totals")):
        raise InvalidSpec("A weights spec needs at least one of nonresponse, outliers and totals.")
    sample = WeightedSample.read(spec, table)
    weights, diagnostics = sample.design, WeightDiagnostics()
    history = {"design": weights[0]}
    if spec.HasField("nonresponse"):
        weights = adjust_for_nonresponse(spec.nonresponse, sample, weights)
        history["nonresponse"] = weights[0]
    if spec.HasField("outliers"):
        assert robustness is not None
        weights = adjust_for_outliers(spec, sample, weights, robustness)
        history["outliers"] = weights[0]
    if spec.HasField("totals"):
        calibrator = Calibrator(spec.totals, sample, weights)
        weights, diagnostics = calibrator.calibrate(), calibrator.diagnostics
        history["totals"] = weights[0]
    diagnostics.stages.extend(
        map(_summary, history, [sample.design[0], *history.values()], history.values())
    )
    columns = {FINAL_WEIGHT: weights[0]}
    columns |= {_STAGE_COLUMNS[stage]: history[stage] for stage in list(history)[1:-1]}
    columns |= {f"{name}_final": w for name, w in zip(sample.replicates, weights[1:], strict=True)}
    return Weighted(columns, diagnostics, sample.notices)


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
