"""A sample's records and design weights, as every stage of weighting sees them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import reduce
from typing import TypeAlias

import numpy as np

from emendo.methods.arrays import Bools, Floats
from emendo.records.ids import column_names
from emendo.records.numbers import design_weights
from emendo.records.options import invalid, refuse_ignored
from emendo.records.table import Table
from emendo.weighting.columns import cell_text, yes_or_no
from emendo.weighting.design import Design
from emendo.weighting.linearisation import Adjustment
from emendo_client.errors import CannotCalibrate, InvalidTable
from emendo_client.v1.design_pb2 import SampleDesign
from emendo_client.v1.weights_pb2 import WeightsSpec

Weights: TypeAlias = Sequence[Floats]
"""The full sample's weights, and then those of each replicate."""


@dataclass(frozen=True)
class WeightedSample:
    table: Table
    id_columns: tuple[str, ...]
    design: Weights
    fixed: Bools  # marked by the spec's `fixed` column
    kept: Bools  # fixed, or of design weight 1 and keeping it
    replicates: Sequence[str] = ()  # the names of all but the first of `design`
    notices: list[str] = field(default_factory=list)
    adjustments: list[Adjustment] | None = None  # None unless a linearisation needs them

    @classmethod
    def read(cls, spec: WeightsSpec, table: Table) -> "WeightedSample":
        if not len(table):
            raise InvalidTable("The table has no records.")
        everyone = np.ones(len(table), bool)
        fixed = yes_or_no(table, spec.fixed, everyone) if spec.HasField("fixed") else ~everyone
        ids = tuple(name for name in column_names(spec.id, "id") if name in table)
        if spec.HasField("weight"):
            weights = design_weights(table, spec.weight)
        elif not spec.replicates and (spec.design.population or spec.design.probability):
            weights = _inverse_probabilities(spec.design, table)
        else:
            refuse_ignored(spec, "", ["replicates", "keep_unit_weights"], "without `weight`")
            return cls(table, ids, [np.ones(len(table))], fixed, fixed)
        if not weights.any():
            raise InvalidTable(f'Every weight in column "{spec.weight}" is 0.', spec.weight)
        keeps = spec.keep_unit_weights or not spec.HasField("keep_unit_weights")
        return cls(table, ids, [weights], fixed, fixed | (keeps & (weights == 1)))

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

    def name(self, row: int) -> str:
        """Name a record for a notice."""
        parts = (cell_text(self.table, column, row) for column in self.id_columns)
        return "/".join(parts) or f"record {row + 1}"

    def kept_advice(self, rows: Bools) -> str:
        """Say so if some of the records behind a refusal could not be adjusted."""
        if (rows & self.kept & ~self.fixed).any():
            return " Records of design weight 1 keep it, unless keep_unit_weights is false."
        return " Fixed records keep their weight." if (rows & self.fixed).any() else ""


def _inverse_probabilities(options: SampleDesign, table: Table) -> Floats:
    lenient = SampleDesign()
    lenient.CopyFrom(options)
    lenient.single_cluster = "certainty"  # a weight needs no variance
    chances = Design.read(lenient, table).probabilities
    if not chances.all():
        raise invalid("", "weight", "Name it, or give `design` a population for every stage.")
    return 1 / chances


def weighted_anywhere(weights: Weights) -> Bools:
    """Mark the records that count in the full sample or in some replicate."""
    return np.asarray(reduce(np.logical_or, (column != 0 for column in weights)))
