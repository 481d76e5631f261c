"""Copy each gap's code from the previous respondent of the file in the same cell or leaf.

A record with no such respondent before it, and one record alone, get a random donor of their cell
from the fit.
"""

from dataclasses import dataclass

import numpy as np

from emendo.methods.arrays import Bools, Floats
from emendo.methods.cart.binning import MISSING, Bands
from emendo.methods.cart.deck import Deck
from emendo.records.states import State
from emendo.steps.categories.donors import DonorImputer
from emendo.steps.categories.features import Columns
from emendo.steps.categories.filling import Chosen, as_classing
from emendo.steps.categories.nodes import Batch
from emendo.steps.interface import Block, Detector, Draw, Filled, Filler, Tally


@dataclass(frozen=True)
class Sequential(DonorImputer):
    depends_on_file = True

    @classmethod
    def matching_bands(cls, columns: Columns, features: Floats) -> tuple[Bands, ...]:
        return ()

    def impute(self, block: Block, wanted: Bools, detector: Detector, draw: Draw) -> Filled:
        return self.fill(
            block, wanted, detector, lambda b: self.nearest(self.donors[b.tree], block, b, draw)
        )

    def tally(self) -> Tally:
        return _InOrder(self)


@dataclass(frozen=True)
class _InOrder(Tally):
    imputer: Sequential

    def add(self, block: Block, wanted: Bools, detector: Detector) -> None:
        """Count nothing: the method needs the file's order, not its totals."""

    def filler(self) -> Filler:
        return _Dealer(self.imputer, [Deck.empty() for _ in self.imputer.pools])


@dataclass
class _Dealer(Filler):
    imputer: Sequential
    decks: list[Deck]

    def impute(self, block: Block, wanted: Bools, detector: Detector, draw: Draw) -> Filled:
        classing = as_classing(detector)
        columns = classing.columns
        reported = block.states[:, columns.positions[columns.first_target :]] <= State.MANUAL.value
        features = columns.read_for_fit(block, reported & block.passing)
        for tree, pool in enumerate(self.imputer.pools):
            classes = pool.classes_of(classing.codes_for(tree, features))
            rows = np.flatnonzero(classes != MISSING)
            nodes = classing.locate(tree, features[rows])[0]
            chunk = Deck(nodes, rows, classes[rows], block.keys[rows])
            self.decks[tree] = self.decks[tree].advanced(chunk)
        return self.imputer.fill(block, wanted, detector, lambda b: self._choose(block, b, draw))

    def _choose(self, block: Block, batch: Batch, draw: Draw) -> Chosen:
        deck, donors = self.decks[batch.tree], self.imputer.donors[batch.tree]
        cold = self.imputer.nearest(donors, block, batch, draw)
        if not len(deck.nodes):
            return cold
        entries = deck.previous(batch.nodes, batch.rows, batch.allowed)
        classes = np.where(entries == MISSING, MISSING, deck.classes[entries])
        # The model can name a donor only if the fit had it too, with the same codes.
        known = donors.find(deck.keys[entries])
        named = (known != MISSING) & (donors.profiles.classes[known] == classes)
        rows = np.where(named, donors.rows[known], -1)
        return Chosen(classes, np.zeros(len(entries), np.uint8), rows).otherwise(cold)
