"""Find the cheapest set of cells that holds a cell of every conflict, by branch and bound."""

import math

from emendo.methods.routines import routine
from emendo.rules.problem import Problem
from emendo.rules.search import EFFORT, is_exhausted

_TIE = 1e-12  # costs that differ by less than this share are equal
_UNDECIDED, _TAKEN, _LEFT = 0, 1, 2


@routine
def add_conflict(p: Problem) -> None:
    """Note the suspects that could be freed."""
    focus = p.focus[0]
    k, size = focus["conflicts"], 0
    focus["conflicts"] += 1
    for v in range(focus["cells"], focus["cells_end"]):
        cell = p.cells[v]
        if cell["suspect"] and not cell["free"] and cell["cost"] < math.inf:
            size += 1
            p.conflicts[k, size] = v
    p.conflicts[k, 0] = size


@routine
def covers(p: Problem) -> bool:
    """Whether every conflict has a free cell."""
    for k in range(p.focus[0]["conflicts"]):
        found = False
        p.focus[0]["spent"] += k % 8 == 0
        for j in range(1, p.conflicts[k, 0] + 1):
            found |= p.cells[p.conflicts[k, j]]["free"]
        if not found:
            return False
    return True


@routine
def _bound(p: Problem) -> tuple[float, int]:
    """Return a lower bound on the cost of a cover, and the cell to decide next, or -1 if none.

    Each open conflict adds the least cost that its cells have left, and takes that from them all.
    Later conflicts go first, as they tend to be the narrower ones.
    """
    focus, bound = p.focus[0], 0.0
    for cell in p.cells[focus["cells"] : focus["cells_end"]]:
        cell["residue"], cell["conflicts"] = cell["cost"], 0
        bound += cell["cost"] if cell["decision"] == _TAKEN else 0.0
    steps = 1 + focus["conflicts"] + (focus["cells_end"] - focus["cells"]) // 8
    focus["effort"] += steps
    focus["spent"] += 1 + steps // 2
    narrowest, fewest = -1, len(p.cells)
    for k in range(focus["conflicts"] - 1, -1, -1):
        least, ways, covered = math.inf, 0, False
        for j in range(1, p.conflicts[k, 0] + 1):
            cell = p.cells[p.conflicts[k, j]]
            covered |= cell["decision"] == _TAKEN
            if cell["decision"] == _UNDECIDED:
                least, ways = min(least, cell["residue"]), ways + 1
        if covered:
            continue
        if not ways:
            return math.inf, -1
        bound += least
        for j in range(1, p.conflicts[k, 0] + 1):
            cell = p.cells[p.conflicts[k, j]]
            cell["residue"], cell["conflicts"] = cell["residue"] - least, cell["conflicts"] + 1
        if ways < fewest:
            narrowest, fewest = k, ways
    chosen, lowest = -1, math.inf
    for j in range(1, p.conflicts[narrowest, 0] + 1 if narrowest >= 0 else 0):
        cell = p.cells[p.conflicts[narrowest, j]]
        price = (cell["residue"] + 1e-3 * cell["cost"]) / cell["conflicts"]
        if cell["decision"] == _UNDECIDED and price < lowest:
            chosen, lowest = p.conflicts[narrowest, j], price
    return bound, chosen


@routine
def free_cheapest_cover(p: Problem, floor: float) -> float:
    """Free the cheapest cover, which is known to cost at least `floor`, and return its cost.

    That is inf if there is none. It is not to be trusted if the effort has run out.
    """
    focus, limit, latest = p.focus[0], math.inf, -1
    for cell in p.cells[focus["cells"] : focus["cells_end"]]:
        cell["decision"] = _UNDECIDED
    while not is_exhausted(p, EFFORT) and limit > floor * (1.0 + _TIE):
        bound, chosen = _bound(p)
        if bound < limit * (1.0 - _TIE):
            if chosen >= 0:
                p.cells[chosen]["decision"], p.cells[chosen]["after"] = _TAKEN, latest
                latest = chosen
                continue
            limit = bound
            for cell in p.cells[focus["cells"] : focus["cells_end"]]:
                cell["free"] = cell["lacking"] or cell["decision"] == _TAKEN
        while latest >= 0 and p.cells[latest]["decision"] == _LEFT:
            p.cells[latest]["decision"] = _UNDECIDED
            latest = p.cells[latest]["after"]
        if latest < 0:
            break
        p.cells[latest]["decision"] = _LEFT
    return limit
