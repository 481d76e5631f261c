"""Outlier weights: an outlier hands weight to the other records of its stratum."""

import numpy as np

from emendo.methods.arrays import Floats
from emendo.methods.reweighting import outlier_weights
from emendo.records.options import number
from emendo.weighting.columns import WeightingClasses
from emendo.weighting.sample import WeightedSample, Weights, weighted_anywhere
from emendo_client.v1.weights_pb2 import WeightsSpec


def adjust_for_outliers(
    spec: WeightsSpec, sample: WeightedSample, weights: Weights, robustness: Floats
) -> Weights:
    """`robustness` is the target's `T_weight`, and NaN where the value was not judged."""
    min_weight = number(spec.outliers, "outliers", "min_weight", 1.0, least=0)
    kept = sample.fixed if min_weight < 1 and not spec.keep_unit_weights else sample.kept
    strata = WeightingClasses.of(
        sample.table, spec.outliers.strata, weighted_anywhere(weights) & ~kept
    )
    if np.isnan(robustness).all():
        sample.notices.append(
            f"The model judged no value of {spec.outliers.target}, so no outlier lost weight."
        )
    robustness = np.nan_to_num(robustness, nan=1.0)

    def adjust(start: Floats, scale: Floats, is_full_sample: bool) -> Floats:
        adjusted, untouched = outlier_weights(
            start * ~kept, robustness, strata.index, min_weight * scale
        )
        if is_full_sample and untouched.any():
            sample.notices.append(
                "A stratum in which every robustness weight is 0 keeps its weights: "
                f"{strata.labels(untouched)}."
            )
        return np.where(kept, start, adjusted)

    return sample.adjust_each(weights, adjust)
