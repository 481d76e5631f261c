"""Put a category's levels in an order along which to cut, when its subsets are too many to try."""

from emendo.methods.arrays import Floats, Ints
from emendo.methods.routines import routine

_ITERATIONS = 12


@routine
def order_levels(table: Floats, slots: Ints, axis: Floats, scores: Floats) -> None:
    """Sort the slots by the first principal component of their shares of the classes.

    Cutting in that order finds the best subset for two classes, and nearly so for more
    (Coppersmith, Hong and Hosking, 1999). Power iteration leaves the component in `axis`.
    """
    for j in range(len(axis)):
        axis[j] = j * 0.6180339887 - int(j * 0.6180339887)  # a start with no symmetry
    for _ in range(_ITERATIONS if len(axis) > 2 else 1):
        total, mass, largest = 0.0, 0.0, 1e-300
        for slot in slots:
            score, own = 0.0, 0.0
            for j in range(len(axis)):
                score, own = score + table[slot, j] * axis[j], own + table[slot, j]
            scores[slot], total, mass = score / own, total + score, mass + own
        for slot in slots:
            scores[slot] -= total / mass
            largest = max(largest, abs(scores[slot]))
        axis[:] = 0.0
        for slot in slots:
            for j in range(len(axis)):
                axis[j] += table[slot, j] * (scores[slot] / largest)
    _sort_by(scores, slots)


@routine
def _sort_by(scores: Floats, order: Ints) -> None:
    """Shell sort, as NumPy's sorts take seconds to compile."""
    gap = len(order)
    while gap > 1:
        gap = max(1, gap * 4 // 9)
        for i in range(gap, len(order)):
            moving, place = order[i], i
            while place >= gap and scores[order[place - gap]] > scores[moving]:
                order[place] = order[place - gap]
                place -= gap
            order[place] = moving
