"""The donors of a sequential hot deck: the latest respondent of each class in each cell."""

from typing import NamedTuple

import numpy as np

from emendo.methods.arrays import Bools, Ints, Keys
from emendo.methods.cart.binning import MISSING, distinct_rows
from emendo.methods.compiled import kernel


class Deck(NamedTuple):
    """Respondents sorted by node, and then by their place in the current chunk of the file."""

    nodes: Ints
    places: Ints  # -1 for those of earlier chunks
    classes: Ints
    keys: Keys

    @classmethod
    def empty(cls) -> "Deck":
        nothing = np.zeros(0, np.int64)
        return cls(nothing, nothing, nothing, np.zeros(0, np.uint64))

    def advanced(self, chunk: "Deck") -> "Deck":
        """Move on to the next chunk, whose respondents are in the order of the file."""
        pairs = distinct_rows(np.stack([self.nodes, self.classes], axis=1))[1]
        latest = np.sort(len(pairs) - 1 - np.unique(pairs[::-1], return_index=True)[1])
        kept = Deck._make(array[latest] for array in self)._replace(places=np.full(len(latest), -1))
        joined = Deck._make(map(np.concatenate, zip(kept, chunk, strict=True)))
        order = np.argsort(joined.nodes, kind="stable")
        return Deck._make(array[order] for array in joined)

    def previous(self, nodes: Ints, places: Ints, allowed: Bools) -> Ints:
        """Return the last respondent of an allowed class before each record in its node, if any."""
        stamps = (self.nodes << 32) + self.places
        return _step_back(self, nodes, np.searchsorted(stamps, (nodes << 32) + places), allowed)


@kernel
def _step_back(deck: Deck, nodes: Ints, following: Ints, allowed: Bools) -> Ints:
    found = np.zeros(len(nodes), np.int64)
    for i in range(len(nodes)):
        entry, found[i] = following[i] - 1, MISSING
        while entry >= 0 and deck.nodes[entry] == nodes[i] and found[i] == MISSING:
            if allowed[i, deck.classes[entry]]:
                found[i] = entry
            entry -= 1
    return found
