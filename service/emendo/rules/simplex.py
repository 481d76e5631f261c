"""Move the free cells as little as possible so that the constraints on the trail hold.

This is the dual simplex method for the least weighted sum of |x - target|. It starts with every
cell anchored at its target, and lets one broken constraint at a time into the basis. The matrix
holds only the rules' coefficients and each tolerance is relative, so 4e12 behaves as 4.
"""

import math

import numpy as np

from emendo.methods.arrays import Count
from emendo.methods.routines import routine
from emendo.rules.atoms import measure, slope
from emendo.rules.clauses import ALLOWED, AtomKind
from emendo.rules.evaluation import SLACK
from emendo.rules.problem import FEASIBLE, INFEASIBLE, UNSURE, Problem

MARGIN = 1e-9
"""How far a repaired number stays from a strict limit, besides the slack for rounding."""

_CANCELLED = 1e-12  # a sum this much smaller than its terms is taken for 0


@routine
def restart(p: Problem) -> None:
    focus = p.focus[0]
    focus["slots"] = 0
    for cell in p.cells[focus["cells"] : focus["cells_end"]]:
        cell["x"] = cell["target"] if cell["free"] else cell["value"]
        cell["slot"], cell["side"] = -1, 0.0


@routine
def _excess(p: Problem, a: int, level: float) -> tuple[float, float]:
    """Return by how much a constraint holds, and the rounding that it allows."""
    value, size, _ = measure(p, a)
    slack = SLACK * (size + abs(level))
    if p.atoms[a]["kind"] == AtomKind.ABOVE.value:
        value -= MARGIN + 4.0 * slack
    return value - level, slack


@routine
def _broken(p: Problem) -> tuple[int, float, int]:
    """Return a broken constraint's atom, or -1, and its level. An anchor also gives its cell."""
    focus = p.focus[0]
    for row in p.basis[: focus["slots"]]:
        v = row["cell"]
        cell, limit = p.cells[v], focus["limits"] + 2 * v
        x, slack = cell["x"], SLACK * abs(cell["x"])
        if cell["side"] * (x - cell["target"]) < -slack:
            return limit + (cell["side"] < 0.0), cell["side"] * cell["target"], v
        if x < cell["lower"] - slack:
            return limit, cell["lower"], -1
        if x > cell["upper"] + slack:
            return limit + 1, -cell["upper"], -1
    for step in p.trail[: focus["depth"]]:
        if p.atoms[step["atom"]]["kind"] != AtomKind.CODES.value:
            excess, slack = _excess(p, step["atom"], step["level"])
            if excess < -0.6 * slack:
                return step["atom"], step["level"], -1
    return -1, 0.0, -1


@routine
def _find_rates(p: Problem, a: int) -> None:
    """Set how fast an atom rises along each row of the inverse. New cells enter anchored."""
    focus = p.focus[0]
    for row in p.basis[: focus["slots"]]:
        row["rate"] = 0.0
    for t in range(p.atoms[a]["first"], p.atoms[a]["end"]):
        v, rate = slope(p, t)
        if v < 0:
            continue
        if p.cells[v]["slot"] < 0:
            new = p.cells[v]["slot"] = focus["slots"]
            focus["slots"] += 1
            row = p.basis[new]
            row["cell"], row["atom"], row["anchor"] = v, focus["limits"] + 2 * v, True
            row["level"], row["rate"] = p.cells[v]["target"], 0.0
            for k in range(new):
                p.inverse[k, new] = p.inverse[new, k] = 0.0
            p.inverse[new, new] = 1.0
        for k in range(focus["slots"]):
            old = p.basis[k]["rate"]
            total = old + rate * p.inverse[k, p.cells[v]["slot"]]
            p.basis[k]["rate"] = total if abs(total) > _CANCELLED * abs(old) else 0.0


@routine
def _cheapest_row(p: Problem) -> tuple[int, float]:
    """The ratio test: which row to give up, and the cost for each unit that the atom gains."""
    focus, leaving, least = p.focus[0], -1, math.inf
    for k in range(focus["slots"]):
        row = p.basis[k]
        if row["rate"] > 0.0 or (row["anchor"] and row["rate"] < 0.0):
            cost = 0.0
            for j in range(focus["slots"]):
                cell = p.cells[p.basis[j]["cell"]]
                cost += cell["side"] * cell["weight"] * p.inverse[k, j] / row["rate"]
            if row["anchor"]:
                cost += p.cells[(row["atom"] - focus["limits"]) // 2]["weight"] / abs(row["rate"])
            if cost < least:
                leaving, least = k, cost
    return leaving, least


@routine
def _lenient_row(p: Problem, a: int, level: float) -> int:
    """Return a row whose slack for rounding covers the shortfall. Else mark the steps involved."""
    shortfall = -_excess(p, a, level)[0]
    for k in range(p.focus[0]["slots"]):
        row = p.basis[k]
        if shortfall <= -0.5 * row["rate"] * _excess(p, row["atom"], row["level"])[1]:
            return k
    for step in p.trail[: p.focus[0]["depth"]]:
        step["involved"] |= step["atom"] == a and step["level"] == level
    for row in p.basis[: p.focus[0]["slots"]]:
        for depth in range(p.focus[0]["depth"] if row["rate"] != 0.0 else 0):
            step = p.trail[depth]
            step["involved"] |= step["atom"] == row["atom"] and step["level"] == row["level"]
    return -1


@routine
def _pivot(p: Problem, leaving: int) -> None:
    """Update the inverse, and move the cells to the new vertex. Later passes remove rounding."""
    slots = p.focus[0]["slots"]
    for j in range(slots):
        p.inverse[leaving, j] /= p.basis[leaving]["rate"]
    for k in range(slots):
        for j in range(slots if k != leaving and p.basis[k]["rate"] != 0.0 else 0):
            old = p.inverse[k, j]
            new = old - p.basis[k]["rate"] * p.inverse[leaving, j]
            p.inverse[k, j] = new if abs(new) > _CANCELLED * abs(old) else 0.0
    for _ in range(5):
        moved = False
        for k in range(slots):
            excess, slack = _excess(p, p.basis[k]["atom"], p.basis[k]["level"])
            for j in range(slots if abs(excess) > 0.05 * slack else 0):
                cell, moved = p.cells[p.basis[j]["cell"]], True
                new = cell["x"] - excess * p.inverse[k, j]
                cell["x"] = new if abs(new) > SLACK * abs(cell["x"]) else 0.0
        if not moved:
            break


@routine
def _recode(p: Problem, v: int) -> bool:
    """Give a category the level nearest its target that the trail allows, if there is one."""
    focus, cell = p.focus[0], p.cells[v]
    nearest = math.inf
    for level in range(-1 if cell["open"] and focus["unseen"] else 0, cell["levels"]):
        allowed = abs(level - cell["target"]) < abs(nearest - cell["target"])
        for k in range(focus["depth"] if allowed else 0):
            atom = p.atoms[p.trail[k]["atom"]]
            if p.factors[atom["first"], 0] != v:
                continue
            if atom["kind"] == AtomKind.CODES.value:
                allowed &= p.pool[atom["codes"] + 1 + level] == ALLOWED
            else:  # a limit on the level, which deduction assumes
                allowed &= p.coefficients[atom["first"], 0] * level >= p.trail[k]["level"]
        if allowed:
            nearest = np.float64(level)
    for k in range(focus["depth"] if nearest == math.inf else 0):
        p.trail[k]["involved"] |= p.factors[p.atoms[p.trail[k]["atom"]]["first"], 0] == v
    cell["x"] = nearest
    return nearest < math.inf


@routine
def settle(p: Problem, since: Count) -> int:
    """Make the trail hold, given that its steps before `since` do."""
    focus = p.focus[0]
    for step in p.trail[since : focus["depth"]]:
        v = p.factors[p.atoms[step["atom"]]["first"], 0]
        if p.cells[v]["category"] and not _recode(p, v):
            return INFEASIBLE
    for _ in range(100 + 20 * focus["depth"]):
        a, level, v = _broken(p)
        if a < 0:
            return FEASIBLE
        focus["effort"] += focus["depth"] + focus["slots"]
        focus["spent"] += 1 + (focus["depth"] + focus["slots"]) // 2 + focus["slots"] ** 2 // 100
        if focus["spent"] > p.steps_left[0]:
            break
        _find_rates(p, a)
        leaving, cost = _cheapest_row(p)
        if v >= 0 and cost >= 2.0 * p.cells[v]["weight"]:  # it is cheaper to pass the target
            p.cells[v]["side"] *= -1.0
            continue
        if leaving < 0:
            leaving = _lenient_row(p, a, level)
            if leaving < 0:
                return INFEASIBLE
        row = p.basis[leaving]
        if row["anchor"]:
            place = row["atom"] - focus["limits"]
            p.cells[place // 2]["side"] = 1.0 if (row["rate"] > 0.0) == (place % 2 == 0) else -1.0
        if v >= 0:
            p.cells[v]["side"] = 0.0
        row["atom"], row["level"], row["anchor"] = a, level, v >= 0
        _pivot(p, leaving)
    return UNSURE
