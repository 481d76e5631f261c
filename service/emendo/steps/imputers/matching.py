"""What the imputers that copy from one of the nearest donors share."""

from dataclasses import dataclass
from typing import Any, Self, TypeAlias

import numpy as np

from emendo.methods.arrays import Bools, Floats, Ints
from emendo.methods.donors import Recipients
from emendo.methods.neighbours import Index, build_index, draw_nearest
from emendo.records import options
from emendo.steps.findings import Note
from emendo.steps.imputers.copying import Choice, Copying, DonorPool, read_limit
from emendo.steps.interface import Block, FitContext

# Multiple imputations differ by the choice among the neighbours, so they need several.
_MULTIPLE_NEIGHBOURS, _LEAST_RANDOM_NEIGHBOURS = 10, 5
Indexed: TypeAlias = tuple[DonorPool, Index | None]


def indexed_pool(
    block: Block, clean: Bools, targets: Ints, rows: Ints, points: Floats, coded: Bools, usual: int
) -> Indexed:
    """Return these rows as donors, in the order of an index of their points."""
    index, order = build_index(points, coded, usual) if len(rows) else (None, rows)
    return DonorPool.of(block, clean, targets, rows[order]), index


@dataclass(frozen=True)
class Matching(Copying):
    step_options = frozenset({"covariates"})
    own_options = ("linked", "max_donor_uses", "neighbours", "use_previous")

    indexes: tuple[Index | None, ...]  # for each pool; None if it is empty
    neighbours: tuple[int, int]  # in single and in multiple imputation

    @classmethod
    def of(cls, context: FitContext, indexed: list[Indexed], neighbours: int, *own: Any) -> Self:
        """Build the imputer from its pools, its usual number of neighbours, and its own fields."""
        given, path = context.step.imputation_options, context.options_path
        asked = int(options.number(given, path, "neighbours", 0, least=1, most=1000))
        pools, indexes = zip(*indexed, strict=True)
        counts = asked or neighbours, asked or _MULTIPLE_NEIGHBOURS
        return cls(pools, read_limit(context), indexes, counts, *own)

    @property
    def is_random(self) -> bool:
        return self.neighbours[1] >= _LEAST_RANDOM_NEIGHBOURS

    def nearest(self, pool: int, queries: Floats, lacking: Bools, recipients: Recipients) -> Choice:
        index, neighbours = self.indexes[pool], self.neighbours[recipients.bootstrap]
        assert index is not None
        chosen = draw_nearest(index, self.pools[pool].donors, recipients, queries, neighbours)
        return Choice(chosen, lacking * np.uint8(Note.MISSING_COVARIATE))
