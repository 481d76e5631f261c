"""Draws that share out a distribution exactly over a group, whose records come one by one."""

import numpy as np

from emendo.methods.arrays import Floats, Ints, Keys
from emendo.methods.compiled import kernel
from emendo.methods.draws import uniform

_ROUNDS = 8
_LEAST_HALF_BITS = 3


@kernel
def spaced_draws(groups: Keys, places: Ints, sizes: Ints, purpose: int) -> Floats:
    """Return the draw of the record at each place of a group of the given size.

    A group of M gets the points (u + 0) / M, ..., (u + M - 1) / M in random order. Any interval of
    length p then holds M p of them, rounded up or down without bias. The order comes from a
    Feistel network, repeated until it lands below M, so it takes no memory.
    """
    draws = np.zeros(len(groups))
    for i in range(len(groups)):
        half = _LEAST_HALF_BITS
        while 1 << 2 * half < sizes[i]:
            half += 1
        place, side = places[i], 1 << half
        while True:
            high, low = place // side, place % side
            for turn in range(1, _ROUNDS + 1):
                step = int(side * uniform(groups[i] + np.uint64(low), purpose + turn))
                high, low = low, (high + step) % side
            place = high * side + low
            if place < sizes[i]:
                break
        draws[i] = min((place + uniform(groups[i], purpose)) / sizes[i], 1 - 2.0**-53)
    return draws
