"""Copy each gap's code from the previous respondent of the file in the same cell or leaf.

A record with no such respondent before it, and one record alone, get a random donor of their cell
from the fit.
"""

from dataclasses import dataclass

import numpy as np

from emendo.methods.arrays import Bools
from emendo.methods.cart.binning import MISSING
from emendo.methods.cart.deck import Deck
from emendo.records.states import State
from emendo.steps.categories.filling import Chosen, as_category_detector
from emendo.steps.categories.nodes import GapGroup
from emendo.steps.imputers.nearest_match import NearestMatch
from emendo.steps.interface import Block, Detector, Draw, Filled, Filler, InFileOrder, Tally


@dataclass(frozen=True)
class Sequential(NearestMatch):
    depends_on_file = True
    variance_formula = ""
    is_random = False
    matches_covariates = False

    def tally(self) -> Tally:
        return InFileOrder(lambda: _FromPrevious(self, [Deck.empty() for _ in self.pools]))


@dataclass
class _FromPrevious(Filler):
    imputer: Sequential
    decks: list[Deck]

    def impute(self, block: Block, wanted: Bools, detector: Detector, draw: Draw) -> Filled:
        sorter = as_category_detector(detector)
        columns = sorter.columns
        reported = block.states[:, columns.positions[columns.first_target :]] <= State.MANUAL.value
        features = columns.read_for_fit(block, reported & block.passing)
        for tree, pool in enumerate(self.imputer.pools):
            classes = pool.classes_of(sorter.codes_for(tree, features))
            rows = np.flatnonzero(classes != MISSING)
            nodes = sorter.locate(tree, features[rows])[0]
            chunk = Deck(nodes, rows, classes[rows], block.keys[rows])
            self.decks[tree] = self.decks[tree].advanced(chunk)
        return self.imputer.fill(block, wanted, detector, lambda b: self._choose(block, b, draw))

    def _choose(self, block: Block, group: GapGroup, draw: Draw) -> Chosen:
        deck, donors = self.decks[group.tree], self.imputer.donors[group.tree]
        from_fit = self.imputer.nearest(donors, block, group, draw)
        if not len(deck.nodes):
            return from_fit
        entries = deck.previous(group.nodes, group.rows, group.allowed)
        classes = np.where(entries == MISSING, MISSING, deck.classes[entries])
        # The model can name a donor only if the fit had it too, with the same codes.
        known = donors.find(deck.keys[entries])
        named = (known != MISSING) & (donors.profiles.classes[known] == classes)
        rows = np.where(named, donors.rows[known], -1)
        return Chosen(classes, np.zeros(len(entries), np.uint8), rows).otherwise(from_fit)
