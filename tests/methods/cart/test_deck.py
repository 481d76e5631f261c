import numpy as np

from emendo.methods.cart.binning import MISSING
from emendo.methods.cart.deck import Deck


def test_chunks_find_the_donors_of_a_walk_back_through_the_file_with_a_bounded_deck():
    random = np.random.default_rng(1)
    nodes, classes = random.integers(0, 4, 400), random.integers(-1, 3, 400)
    allowed, deck = random.random((400, 3)) < 0.5, Deck.empty()
    for start in range(0, 400, 25):
        chunk = np.arange(start, start + 25)
        given, gaps = chunk[classes[chunk] != MISSING], chunk[classes[chunk] == MISSING]
        deck = deck.advanced(Deck(nodes[given], given - start, classes[given], given.astype("u8")))
        assert len(deck.nodes) <= 4 * 3 + 25
        for gap, entry in zip(
            gaps, deck.previous(nodes[gaps], gaps - start, allowed[gaps]), strict=True
        ):
            usable = (nodes == nodes[gap]) & (classes != MISSING) & allowed[gap, classes]
            expected = np.flatnonzero(usable[:gap])[-1:].tolist()
            assert ([] if entry == MISSING else [deck.keys[entry]]) == expected
