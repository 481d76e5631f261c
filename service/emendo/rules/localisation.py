"""Fellegi and Holt's (1976) error localisation, by a compiled search over sets of fields.

While the free cells cannot satisfy the rules, some conflict shows why, and one more of its cells
must be freed. The search tries each, for sets of one field, then two, and so on. Of equally cheap
sets it takes the one that needs the smallest relative change.
"""

import math

import numpy as np

from emendo.methods.arrays import Bools, Floats, Marks
from emendo.rules.atoms import STUCK, load, suspect, ways_out
from emendo.rules.problem import FEASIBLE, INFEASIBLE, UNSURE, Problem
from emendo.rules.routines import lean_kernel, routine
from emendo.rules.search import EFFORT, solve

MAX_FIELDS = 12  # the solver takes a component with more errors than this
EXTRA_COST = 1e-9  # for each field, so that a field of no cost is not blamed without need

_TIE_EFFORT = 20_000  # after this, a set that is only as cheap as the best is not looked at
_TIE = 1e-12


@routine
def price(p: Problem, costs: Floats, row: int) -> bool:
    """Read the costs, and set aside the clauses that fail in cells that may never change.

    Returns whether there are such clauses.
    """
    focus, hopeless = p.focus[0], False
    for v in range(focus["cells"], focus["cells_end"]):
        cell = p.cells[v]
        cell["cost"] = math.inf if cell["lacking"] else costs[row, cell["column"]] + EXTRA_COST
        cell["free"] = cell["lacking"] or cell["cost"] < math.inf
        cell["candidate"], cell["barred"], cell["blamed"] = 0, -1, False
    for c in range(focus["clauses"], focus["clauses_end"]):
        if ways_out(p, c) == STUCK:
            p.clauses[c]["ignored"] = hopeless = True
    for v in range(focus["cells"], focus["cells_end"]):
        p.cells[v]["free"] = p.cells[v]["lacking"]
    return hopeless


@routine
def _plain_conflicts(p: Problem) -> tuple[int, float]:
    """Look at the clauses that fail in fixed cells, and suspect the cells of the shortest.

    Those that share no cell each need a field of their own. Returns their number and least cost.
    """
    focus = p.focus[0]
    focus["effort"] += focus["clauses_end"] - focus["clauses"]
    for v in range(focus["cells"], focus["cells_end"]):
        cell = p.cells[v]
        cell["x"], cell["packed"], cell["suspect"] = cell["value"], False, False
    count, bound, shortest, fewest = 0, 0.0, -1, len(p.factors) * p.factors.shape[1] + 1
    for c in range(focus["clauses"], focus["clauses_end"]):
        if ways_out(p, c) != STUCK:
            continue
        cheapest, cells, apart = math.inf, 0, True
        for packing in range(2):
            for t in range(p.clauses[c]["terms"], p.clauses[c]["terms_end"] if apart else 0):
                for d in range(p.factors.shape[1]):
                    v = p.factors[t, d]
                    cell = p.cells[v]
                    if v == len(p.cells) - 1 or cell["free"] or cell["barred"] >= 0:
                        continue
                    if packing:
                        cell["packed"] = True
                    else:
                        cheapest, cells = min(cheapest, cell["cost"]), cells + 1
                        apart &= not cell["packed"]
        if apart:
            count, bound = count + 1, bound + cheapest
        if cells < fewest:
            shortest, fewest = c, cells
    if shortest >= 0:
        suspect(p, p.clauses[shortest]["terms"], p.clauses[shortest]["terms_end"])
    return count, bound


@routine
def _next_field(p: Problem, depth: int) -> int:
    """Take the cheapest candidate left at a depth. With none, lift the bars that were set there."""
    focus, cheapest = p.focus[0], -1
    for v in range(focus["cells"], focus["cells_end"]):
        cell = p.cells[v]
        if cell["barred"] == depth:
            cell["free"] = False
        if cell["candidate"] >> depth & 1 and (
            cheapest < 0 or cell["cost"] < p.cells[cheapest]["cost"]
        ):
            cheapest = v
    if cheapest >= 0:
        cell = p.cells[cheapest]
        cell["candidate"] ^= 1 << depth
        # Once tried it stays barred, as the sets that hold it have all been seen.
        cell["free"], cell["barred"] = True, depth
        return cheapest
    for v in range(focus["cells"], focus["cells_end"]):
        if p.cells[v]["barred"] == depth:
            p.cells[v]["barred"] = -1
    return -1


@routine
def _freed(p: Problem) -> tuple[float, int]:
    """Return the cost of the freed cells, and how many the last solution did not move."""
    cost, unmoved = 0.0, 0
    for v in range(p.focus[0]["cells"], p.focus[0]["cells_end"]):
        cell = p.cells[v]
        if cell["free"] and not cell["lacking"]:
            cost, unmoved = cost + cell["cost"], unmoved + (cell["best"] == cell["value"])
    return cost, unmoved


@lean_kernel
def localise(
    p: Problem,
    values: Floats,
    states: Marks,
    costs: Floats,
    blamed: Bools,
    outcomes: Marks,
) -> None:
    """Blame cells, and give the outcome for each record and component."""
    focus = p.focus[0]
    for row in range(len(values)):
        for component in range(len(p.components) - 1):
            if p.components[component, 1] == p.components[component + 1, 1]:
                continue
            load(p, values, states, row, component)
            if price(p, costs, row):
                outcomes[row, component] = INFEASIBLE
            least, gentlest, limit, depth = math.inf, math.inf, 0, np.int64(0)
            wanted = MAX_FIELDS + 2  # the fewest fields of a set that was too large to try
            outcome = FEASIBLE
            while outcome != UNSURE:
                fields, bound = _plain_conflicts(p)
                spent = _freed(p)[0]
                ceiling = least * (1.0 + _TIE if focus["effort"] < _TIE_EFFORT else 1.0 - _TIE)
                outcome, worthwhile = INFEASIBLE, spent + bound < ceiling
                if worthwhile and not fields:
                    outcome, fields = solve(p, np.int64(-1)), 1
                if outcome == FEASIBLE:
                    # A cell that did not move is in a product of free cells, which may not mend.
                    change = focus["cost"] + 1e9 * _freed(p)[1]
                    if spent < least * (1.0 - _TIE) or change < gentlest * (1.0 - 1e-9):
                        least, gentlest = spent, change
                        for v in range(focus["cells"], focus["cells_end"]):
                            p.cells[v]["blamed"] = p.cells[v]["free"] and not p.cells[v]["lacking"]
                elif worthwhile:
                    for v in range(focus["cells"], focus["cells_end"]):
                        cell = p.cells[v]
                        if (
                            cell["suspect"]
                            and cell["barred"] < 0
                            and spent + cell["cost"] < ceiling
                        ):
                            if depth + fields <= limit:
                                cell["candidate"] |= 1 << depth
                            else:
                                wanted = min(wanted, min(depth + fields, MAX_FIELDS + 1))
                if focus["effort"] > EFFORT:
                    outcome = UNSURE
                while depth >= 0 and _next_field(p, depth) < 0:
                    depth -= 1
                depth += 1
                if depth == 0:  # every set within the limit has been seen
                    if wanted == MAX_FIELDS + 1:
                        outcome = UNSURE
                    if wanted > MAX_FIELDS:
                        break
                    limit, wanted = wanted, MAX_FIELDS + 2
            if outcome == UNSURE or least == math.inf:
                outcomes[row, component] = UNSURE if outcome == UNSURE else INFEASIBLE
                continue
            for v in range(focus["cells"], focus["cells_end"]):
                if p.cells[v]["blamed"]:
                    blamed[row, p.cells[v]["column"]] = True
