"""Fellegi and Holt's (1976) error localisation: the cheapest fields that cover every conflict.

A conflict is a set of cells of which one must change. They are found as they are needed: the
cheapest cover of those known so far either lets the record pass, or reveals a new one.
"""

import math

import numpy as np

from emendo.methods.arrays import Bools, Floats, Marks
from emendo.methods.routines import lean_kernel, routine
from emendo.rules.atoms import STUCK, load, open_atoms
from emendo.rules.covering import add_conflict, covers, free_cheapest_cover
from emendo.rules.problem import FEASIBLE, INFEASIBLE, UNSURE, Problem
from emendo.rules.search import EFFORT, is_exhausted, solve

EXTRA_COST = 1e-9  # for each field, so that a field of no cost is not blamed without need


@routine
def price(p: Problem, costs: Floats, row: int) -> bool:
    """Read the costs, and set aside the clauses that fail in cells that may never change.

    Returns whether there are such clauses.
    """
    focus, unrepairable = p.focus[0], False
    for cell in p.cells[focus["cells"] : focus["cells_end"]]:
        cell["cost"] = costs[row, cell["column"]] + EXTRA_COST if cell["valued"] else math.inf
        cell["free"] = cell["lacking"] or cell["cost"] < math.inf
        cell["blamed"] = False
    for c in range(focus["clauses"], focus["clauses_end"]):
        if open_atoms(p, c) == STUCK:
            p.clauses[c]["ignored"] = unrepairable = True
    for cell in p.cells[focus["cells"] : focus["cells_end"]]:
        cell["free"] = cell["lacking"]
    return unrepairable


@routine
def _blame_if_smaller(p: Problem, least: float) -> float:
    """Blame the freed cells if their solution changes less than `least`. Return the lesser."""
    focus = p.focus[0]
    change: float = focus["cost"]
    for cell in p.cells[focus["cells"] : focus["cells_end"]]:
        # A cell that did not move is in a product of free cells, which may not be repaired.
        change += 1e9 if cell["free"] and cell["valued"] and cell["best"] == cell["value"] else 0.0
    if change >= least * (1.0 - 1e-9):
        return least
    for cell in p.cells[focus["cells"] : focus["cells_end"]]:
        cell["blamed"] = cell["free"] and cell["valued"]
    return change


@routine
def _next_tie(p: Problem, out: int, into: int) -> tuple[int, int]:
    """Free the next cover that swaps one blamed cell for another as cheap. With none, give -1."""
    focus = p.focus[0]
    for cell in p.cells[focus["cells"] : focus["cells_end"]]:
        cell["free"] = cell["lacking"] or cell["blamed"]
    for v in range(out, focus["cells_end"]):
        if not p.cells[v]["blamed"]:
            continue
        for w in range(into + 1 if v == out else focus["cells"], focus["cells_end"]):
            if not p.cells[w]["free"] and p.cells[w]["cost"] <= p.cells[v]["cost"]:
                p.cells[v]["free"], p.cells[w]["free"] = False, True
                if covers(p):
                    return v, w
                p.cells[v]["free"], p.cells[w]["free"] = True, False
    return -1, -1


@lean_kernel
def localise(
    p: Problem, values: Floats, states: Marks, costs: Floats, blamed: Bools, outcomes: Marks
) -> None:
    """Blame cells, and give the outcome for each record and component."""
    focus, first_only = p.focus[0], np.int64(-1)
    for row in range(len(values)):
        for component in range(len(p.components) - 1):
            if p.components[component, 1] == p.components[component + 1, 1]:
                continue
            load(p, values, states, row, component)
            outcome = solve(p, first_only)
            if outcome == FEASIBLE:
                continue
            if price(p, costs, row):
                outcomes[row, component] = INFEASIBLE
                outcome = solve(p, first_only)
            cost, focus["conflicts"] = 0.0, 0
            while outcome == INFEASIBLE and cost < math.inf:
                add_conflict(p)
                cost = free_cheapest_cover(p, cost)
                if is_exhausted(p, EFFORT) or focus["conflicts"] == len(p.conflicts):
                    outcome = UNSURE
                elif cost < math.inf:
                    outcome = solve(p, first_only)
            if outcome != FEASIBLE:
                outcomes[row, component] = outcome
                continue
            least = _blame_if_smaller(p, math.inf)
            out, into = _next_tie(p, focus["cells"], focus["cells"] - 1)
            while out >= 0 and not is_exhausted(p, EFFORT):
                if solve(p, first_only) == FEASIBLE:
                    least = _blame_if_smaller(p, least)
                # A cell that came in before the one that went out must have its turn too.
                out, into = _next_tie(p, out if p.cells[out]["blamed"] else min(out, into), into)
            for cell in p.cells[focus["cells"] : focus["cells_end"]]:
                if cell["blamed"]:
                    blamed[row, cell["column"]] = True
