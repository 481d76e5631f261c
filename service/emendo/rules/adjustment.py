"""Move imputed values as little as possible so that every hard rule holds."""

import math

import numpy as np

from emendo.methods.arrays import Bools, Floats, Marks
from emendo.methods.routines import lean_kernel, routine
from emendo.rules.atoms import ignore_stuck, load, measure, remove_noise, slope
from emendo.rules.clauses import AtomKind
from emendo.rules.problem import FEASIBLE, INFEASIBLE, Problem
from emendo.rules.search import solve

# What an attempt relaxes. They are tried in the order of their sums.
_TOLERANCE, _FRACTIONS, _SIGNS = 1, 2, 4
_SWEEPS = 30
_IMPROVING_EFFORT = 20_000


@routine
def release(p: Problem, free: Bools, row: int) -> tuple[int, int]:
    """Free the cells that may move. Count them, and those that break their bounds or type."""
    movable, invalid = 0, 0
    p.focus[0]["unseen"] = False
    for cell in p.cells[p.focus[0]["cells"] : p.focus[0]["cells_end"]]:
        if cell["valued"] and free[row, cell["column"]]:
            cell["free"], movable = True, movable + 1
            fraction = cell["integer"] and cell["value"] != np.rint(cell["value"])
            invalid += fraction or cell["target"] != cell["value"]
    return movable, invalid


@routine
def _start_attempt(p: Problem, relaxed: int) -> None:
    """Set an attempt's limits, and put each cell at its value, or as near as they allow."""
    p.focus[0]["exact"], p.focus[0]["effort"] = not relaxed & _TOLERANCE, 0
    for cell in p.cells[p.focus[0]["cells"] : p.focus[0]["cells_end"]]:
        moves = cell["free"] and not cell["lacking"] and not cell["category"]
        cell["rounded"] = cell["integer"] or (moves and cell["whole"] and not relaxed & _FRACTIONS)
        cell["lower"], cell["upper"] = cell["minimum"], cell["maximum"]
        if moves and 0.0 <= cell["value"] <= cell["upper"] and not relaxed & _SIGNS:
            cell["lower"] = max(cell["lower"], 0.0)
        x = min(max(cell["value"], cell["lower"]), cell["upper"])
        cell["x"] = x if cell["free"] else cell["value"]


@routine
def _spread(p: Problem) -> None:
    """Aim at a point where the parts of a broken sum have moved in proportion to their sizes.

    These are successive projections in the chi-square distance. Without them, the search would
    put the whole difference on the largest part.
    """
    focus = p.focus[0]
    for _ in range(_SWEEPS):
        moved = False
        focus["spent"] += (focus["clauses_end"] - focus["clauses"]) // 4
        for clause in p.clauses[focus["clauses"] : focus["clauses_end"]]:
            atom = p.atoms[clause["first"]]
            if clause["end"] - clause["first"] > 1 or atom["kind"] != AtomKind.AT_LEAST.value:
                continue
            value, size, degree = measure(p, clause["first"])
            if atom["settled"] >= 0 or degree != 1 or value >= -1e-9 * size:
                continue
            norm = 0.0
            for t in range(atom["first"], atom["end"]):
                v, rate = slope(p, t)
                if v >= 0:
                    cell = p.cells[v]
                    norm += math.inf if cell["lacking"] else rate * rate * abs(cell["x"])
            for t in range(atom["first"], atom["end"] if 0.0 < norm < math.inf else 0):
                v, rate = slope(p, t)
                if v >= 0:
                    cell, moved = p.cells[v], True
                    x = cell["x"] - value * (rate * abs(cell["x"]) / norm)
                    cell["x"] = min(max(x, cell["lower"]), cell["upper"])
        if not moved:
            break
    for cell in p.cells[focus["cells"] : focus["cells_end"]]:
        x = np.rint(cell["x"]) if cell["rounded"] else cell["x"]
        cell["target"] = min(max(x, cell["lower"]), cell["upper"])


@lean_kernel
def adjust(p: Problem, values: Floats, states: Marks, free: Bools, outcomes: Marks) -> None:
    """Adjust in place, and give the outcome for each record and component.

    It prefers to meet a rule without its tolerance, to keep whole numbers whole, and above all not
    to turn a number negative.
    """
    focus = p.focus[0]
    for row in range(len(values)):
        for component in range(len(p.components) - 1):
            wanted = False
            for cell in p.cells[p.components[component, 0] : p.components[component + 1, 0]]:
                wanted |= cell["column"] >= 0 and free[row, cell["column"]]
            if not wanted:
                continue
            load(p, values, states, row, component)
            passes = solve(p, np.int64(-1)) == FEASIBLE
            movable, invalid = release(p, free, row)
            failing = 0 if passes else ignore_stuck(p)
            if not movable or not (invalid or failing):
                continue
            outcome = INFEASIBLE
            for relaxed in range(_TOLERANCE + _FRACTIONS + _SIGNS + 1):
                _start_attempt(p, relaxed)
                _spread(p)
                outcome = solve(p, np.int64(_IMPROVING_EFFORT))
                if outcome == FEASIBLE:
                    break
            outcomes[row, component] = outcome
            if outcome == FEASIBLE:
                remove_noise(p)
                for cell in p.cells[focus["cells"] : focus["cells_end"]]:
                    if cell["free"] and not cell["lacking"]:
                        values[row, cell["column"]] = cell["best"]
