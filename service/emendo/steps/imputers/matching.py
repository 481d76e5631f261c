"""What the imputers that copy from one of the nearest donors share."""

from dataclasses import dataclass

import numpy as np

from emendo.methods.arrays import Bools, Floats, Ints
from emendo.methods.donors import Recipients
from emendo.methods.neighbours import Index, build_index, draw_nearest
from emendo.records import options
from emendo.steps.findings import Note
from emendo.steps.imputers.copying import Choice, Copying, Pool
from emendo.steps.imputers.number_options import options_path
from emendo.steps.interface import Block, Setting

# Multiple imputations differ by the choice among the neighbours, so they need several.
_MULTIPLE_NEIGHBOURS, _LEAST_RANDOM_NEIGHBOURS = 10, 5


def read_neighbours(setting: Setting, default: int) -> tuple[int, int]:
    """Return the number of neighbours in single and in multiple imputation."""
    message, path = setting.step.imputation_options, options_path(setting)
    asked = int(options.number(message, path, "neighbours", 0, least=1, most=1000))
    return asked or default, asked or _MULTIPLE_NEIGHBOURS


def indexed_pool(
    block: Block,
    clean: Bools,
    targets: Ints,
    members: Ints,
    points: Floats,
    coded: Bools,
    usual: int = 0,
) -> tuple[Pool, Index | None]:
    """Return the members as donors, in the order of an index of their points."""
    if not len(members):
        return Pool.of(block, clean, targets, members), None
    index, order = build_index(points, coded, usual)
    return Pool.of(block, clean, targets, members[order]), index


@dataclass(frozen=True)
class Matching(Copying):
    step_options = frozenset({"covariates"})
    own_options = ("linked", "max_donor_uses", "neighbours", "use_previous")

    indexes: tuple[Index | None, ...]  # for each pool; None if it is empty
    neighbours: tuple[int, int]

    @property
    def is_random(self) -> bool:
        return self.neighbours[1] >= _LEAST_RANDOM_NEIGHBOURS

    def nearest(self, pool: int, queries: Floats, lacking: Bools, recipients: Recipients) -> Choice:
        index, neighbours = self.indexes[pool], self.neighbours[recipients.bootstrap]
        assert index is not None
        chosen = draw_nearest(index, self.pools[pool].donors, recipients, queries, neighbours)
        return Choice(chosen, lacking * np.uint8(Note.MISSING_COVARIATE))
