"""Equal weights within a household (Lemaitre and Dufour, 1987).

A household is calibrated as one unit, with the sum of its members' weights and the mean of their
values. Records of weight 0, such as non-respondents, are no members.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from emendo.methods.arrays import Bools, Floats, Ints
from emendo.weighting.columns import WeightingClasses, codes_of
from emendo.weighting.margins import Margins
from emendo_client.v1.design_pb2 import SampleDesign
from emendo_client.v1.weights_pb2 import Margin


@dataclass(frozen=True)
class Households:
    index: Ints  # each record's household
    members: Bools

    def sum(self, values: Floats | Bools) -> Floats:
        return np.asarray(np.bincount(self.index, values * self.members), np.float64)

    def mean(self, values: Floats) -> Floats:
        return self.sum(values) / np.maximum(self.sum(self.members), 1)

    def common(self, values: Floats) -> Floats:
        """Give each member the household's mean, which is exactly their value if all agree."""
        some = np.zeros(self.index.max() + 1)
        some[self.index[self.members]] = values[self.members]
        return (some + self.mean(values - some[self.index]))[self.index] * self.members

    def shares(self) -> Floats:
        """Return each member's share of the household."""
        return self.members / np.maximum(self.sum(self.members), 1)[self.index]

    def record_design(self, margins: Margins) -> "sparse.csr_array[np.float64]":
        """Return the design in which the members share what a household counts for once."""
        design = margins.design.copy()
        shares = np.repeat(self.shares(), np.diff(design.indptr))
        design.data *= np.where(margins.per_household[design.indices], shares, 1)
        return design

    def averaged(self, design: "sparse.csr_array[np.float64]") -> "sparse.csr_array[np.float64]":
        """Return one row for each household: the mean of its members' rows."""
        means = sparse.csr_array((self.shares(), (self.index, np.arange(len(self.index)))))
        return sparse.csr_array(means @ design)


def household_columns(design: SampleDesign, name: str) -> list[str]:
    """Return the columns that tell households apart. A cluster's code is nested in those above."""
    clusters = list(design.clusters)
    return [*design.strata, *clusters[: clusters.index(name) + 1]] if name in clusters else [name]


def require_shared_values(
    margins: Iterable[Margin], homes: WeightingClasses, weighted: Bools
) -> None:
    """Refuse a margin of households on a column in which a household's members differ."""
    names = {name for m in margins if m.households for name in (m.variable, *m.within) if name}
    require_shared(names, homes, weighted, "a margin cannot count their household once")


def require_shared(
    names: Iterable[str], homes: WeightingClasses, members: Bools, consequence: str
) -> None:
    """Refuse a column in which a household's members differ."""
    households = Households(homes.index, members)
    for name in sorted(names):
        codes = codes_of(homes.table, name).indices.astype(np.float64)
        for row in np.flatnonzero(members & (households.common(codes) != codes))[:1]:
            problem = f"the members of {homes.label(row)} differ, so {consequence}."
            raise homes.table.invalid(row, name, problem)
