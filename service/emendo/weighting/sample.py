"""A sample's records and design weights, as every stage of weighting sees them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import TypeAlias

import numpy as np

from emendo.methods.arrays import Bools, Floats
from emendo.records.numbers import design_weights
from emendo.records.options import invalid, refuse_ignored
from emendo.records.table import Table
from emendo.weighting.columns import yes_or_no
from emendo_client.errors import CannotCalibrate, InvalidTable
from emendo_client.v1.weights_pb2 import WeightsSpec

Weights: TypeAlias = Sequence[Floats]
"""The full sample's weights, and then those of each replicate."""


@dataclass(frozen=True)
class WeightedSample:
    table: Table
    replicates: tuple[str, ...]
    design: Weights
    fixed: Bools  # marked by the spec's `fixed` column
    kept: Bools  # fixed, or of design weight 1 and keeping it
    notices: list[str] = field(default_factory=list)

    @classmethod
    def read(cls, spec: WeightsSpec, table: Table) -> "WeightedSample":
        if not len(table):
            raise InvalidTable("The table has no records.")
        everyone = np.ones(len(table), bool)
        fixed = yes_or_no(table, spec.fixed, everyone) if spec.HasField("fixed") else ~everyone
        if not spec.HasField("weight"):
            refuse_ignored(spec, "", ["replicates", "keep_unit_weights"], "without `weight`")
            return cls(table, (), [np.ones(len(table))], fixed, fixed)
        names = [spec.weight, *spec.replicates]
        if len(set(names)) < len(names):
            raise invalid("", "replicates", "It must list each column once, and not `weight`.")
        design = [design_weights(table, name) for name in names]
        for name, weights in zip(names, design, strict=True):
            if not weights.any():
                raise InvalidTable(f'Every weight in column "{name}" is 0.', name)
        keeps = spec.keep_unit_weights or not spec.HasField("keep_unit_weights")
        return cls(table, tuple(spec.replicates), design, fixed, fixed | (keeps & (design[0] == 1)))

    def adjust_each(
        self, weights: Weights, adjust: Callable[[Floats, Floats, bool], Floats]
    ) -> Weights:
        """Call `adjust(weights, scale, is_full_sample)` on the full sample and each replicate.

        `scale` is the replicate's design weight over the full sample's. Limits on a weight are
        multiplied by it, or they would trim away the variation that a replicate is there to show.
        """
        full = self.design[0]
        adjusted = [adjust(weights[0], np.ones(len(full)), True)]
        for name, design, start in zip(self.replicates, self.design[1:], weights[1:], strict=True):
            scale = np.divide(design, full, out=np.ones(len(full)), where=full > 0)
            try:
                adjusted.append(adjust(start, scale, False))
            except CannotCalibrate as error:
                error.field = name
                raise error.prefixed(f'Replicate "{name}": ') from None
        return adjusted

    def kept_advice(self, rows: Bools) -> str:
        """Say so if some of the records behind a refusal could not be adjusted."""
        if (rows & self.kept & ~self.fixed).any():
            return " Records of design weight 1 keep it, unless keep_unit_weights is false."
        return " Fixed records keep their weight." if (rows & self.fixed).any() else ""


def weighted_anywhere(weights: Weights) -> Bools:
    """Mark the records that count in the full sample or in some replicate."""
    return np.asarray(np.any([column > 0 for column in weights], axis=0))
