"""What the imputers that copy a donor's numbers share: linked targets, and a limit on reuse."""

from abc import abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np

from emendo.methods.arrays import Bools, Ints, Marks
from emendo.methods.donors import NO_DONOR, Donors, Recipients
from emendo.records import options
from emendo.steps.interface import (
    Block,
    Detector,
    Draw,
    Filled,
    Filler,
    FitContext,
    Imputer,
    InFileOrder,
    Tally,
)

_UNLIMITED = np.empty((0, 0), np.int64)


class DonorPool(NamedTuple):
    """The donors of targets that are filled together."""

    targets: Ints
    donors: Donors
    rows: Ints

    @classmethod
    def of(cls, block: Block, clean: Bools, targets: Ints, members: Ints) -> "DonorPool":
        cells = np.ix_(members, targets)
        values = np.where(clean[cells], block.targets[cells], np.nan)
        donors = Donors.of(block.keys[members], values, block.weights[members])
        return cls(targets, donors, block.rows[members])


def linked_groups(
    context: FitContext, block: Block, clean: Bools, all_by_default: bool = False
) -> Iterator[tuple[Ints, Ints]]:
    """Yield the targets that come from one donor, and then each other target alone.

    With each group come the rows that can donate one of it, in an order that is not the file's.
    """
    linked, names = list(context.step.imputation_options.linked), context.names
    context.check_targets(linked, context.options_path, "linked")
    if linked and not 2 <= len(set(linked)) == len(linked):
        raise options.invalid(
            context.options_path, "linked", "Name two or more targets, each once."
        )
    linked = linked or (names if all_by_default else [])
    for group in filter(None, [linked, *([name] for name in names if name not in linked)]):
        targets = np.array([names.index(name) for name in group])
        members = np.flatnonzero(clean[:, targets].any(axis=1) & (block.weights > 0))
        yield targets, members[np.argsort(block.keys[members])]


def read_limit(context: FitContext) -> int:
    message = context.step.imputation_options
    return int(options.number(message, context.options_path, "max_donor_uses", 0, least=1))


class Choice(NamedTuple):
    donors: Ints  # positions in the pool, or NO_DONOR
    notes: Marks


# Chooses from the pool of this number, which has donors, for the recipients at these rows.
Chooser: TypeAlias = Callable[[int, Ints, Recipients], Choice]


@dataclass(frozen=True)
class Copying(Imputer):
    uses_donors = True

    pools: tuple[DonorPool, ...]
    limit: int  # on the copies of one value; 0 for none

    @abstractmethod
    def chooser(self, block: Block, detector: Detector, draw: Draw) -> Chooser:
        """Prepare to choose donors for the records of a block."""

    @property
    def splits_targets(self) -> bool:
        """Whether each half of the targets gets its own donor, if none has all that is wanted."""
        return False

    def impute(self, block: Block, wanted: Bools, detector: Detector, draw: Draw) -> Filled:
        return self.copy(block, wanted, detector, draw, [_UNLIMITED] * len(self.pools))

    def copy(
        self, block: Block, wanted: Bools, detector: Detector, draw: Draw, copies_left: list[Ints]
    ) -> Filled:
        filled = Filled.blank(*wanted.shape)
        choose = self.chooser(block, detector, draw)
        for number, (targets, donors, donor_rows) in enumerate(self.pools):
            waiting = wanted.take(targets, axis=1)
            parts = [(0, len(targets))] if len(donor_rows) else []
            while parts:
                start, stop = parts.pop()
                if not len(rows := np.flatnonzero(waiting[:, start:stop].any(axis=1))):
                    continue
                purpose, needs = draw.purpose(targets[0]), waiting[rows]
                needs[:, :start] = needs[:, stop:] = False
                recipients = Recipients(
                    block.keys[rows], needs, purpose, draw.imputation > 0, copies_left[number]
                )
                chosen, notes = choose(number, rows, recipients)
                found, columns = (needs & (chosen != NO_DONOR)[:, None]).nonzero()
                cells, chosen = (rows[found], targets[columns]), chosen[found]
                filled.values[cells] = donors.values[chosen, columns]
                filled.donors[cells], filled.notes[cells] = donor_rows[chosen], notes[found]
                waiting[rows[found], columns] = False
                if self.splits_targets and stop - start > 1:
                    parts += [((start + stop) // 2, stop), (start, (start + stop) // 2)]
        return filled

    def tally(self) -> Tally | None:
        def start() -> Filler:
            each = [self.limit * ~np.isnan(pool.donors.values) for pool in self.pools]
            return _LimitedReuse(self, [np.vstack([own, own.sum(axis=0)]) for own in each])

        return InFileOrder(start) if self.limit else None


@dataclass(frozen=True)
class _LimitedReuse(Filler):
    """Uses the donors up, in the file's order."""

    imputer: Copying
    copies_left: list[Ints]  # for each pool: of each donor's values, and then of all together

    def impute(self, block: Block, wanted: Bools, detector: Detector, draw: Draw) -> Filled:
        return self.imputer.copy(block, wanted, detector, draw, self.copies_left)
