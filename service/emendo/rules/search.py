"""Find values for the free cells that satisfy every clause, by branch and bound.

Only what is broken is imposed: one atom of a failing clause, or one side of a fraction. Effort is
counted in steps, not seconds, so the result does not depend on the machine.
"""

import math

import numpy as np

from emendo.methods.arrays import Count
from emendo.methods.routines import routine, shared_kernel
from emendo.rules.atoms import HOLDS, OPEN, STUCK, judge, open_atoms, suspect
from emendo.rules.evaluation import SLACK
from emendo.rules.problem import FEASIBLE, INFEASIBLE, UNSURE, Problem
from emendo.rules.simplex import restart, settle

EFFORT = 1_000_000
"""The steps that a record's component may take before the solver gets it: some 0.1 s."""

_NO_OTHER, _OTHER_SIDE = -1, -2
_SOLVED, _DEAD_END, _DEEPER = 0, 1, 2


@routine
def is_exhausted(p: Problem, effort: Count | int) -> bool:
    exhausted: bool = p.focus[0]["effort"] > effort or p.focus[0]["spent"] > p.steps_left[0]
    return exhausted


@routine
def _impose(p: Problem, c: Count) -> None:
    """Put a failing clause's first open atom on the trail. The other atoms are tried later."""
    clause, step = p.clauses[c], p.trail[p.focus[0]["depth"]]
    p.focus[0]["depth"] += 1
    step["atom"], step["clause"], step["level"], step["involved"] = clause["first"], c, 0.0, False
    while judge(p, step["atom"]) != OPEN:
        step["atom"] += 1


@routine
def _branch(p: Problem) -> int:
    """Impose all that is forced, or else the choice with the fewest ways, or else a rounding."""
    focus = p.focus[0]
    focus["effort"] += focus["clauses_end"] - focus["clauses"] + 1
    focus["spent"] += 1 + (focus["clauses_end"] - focus["clauses"]) // 2
    depth, chosen, fewest = focus["depth"], -1, len(p.atoms)
    for c in range(focus["clauses"], focus["clauses_end"]):
        ways = open_atoms(p, c)
        if ways == STUCK:
            suspect(p, p.clauses[c]["terms"], p.clauses[c]["terms_end"])
            return _DEAD_END
        if ways == 1 and focus["depth"] < len(p.trail):
            _impose(p, c)
        elif ways != HOLDS and ways < fewest:
            chosen, fewest = c, ways
    if focus["depth"] > depth or depth == len(p.trail):
        return _DEEPER
    if chosen >= 0:
        _impose(p, np.int64(chosen))
        return _DEEPER
    for v in range(focus["cells"], focus["cells_end"]):
        cell = p.cells[v]
        x = cell["x"]
        if cell["free"] and cell["rounded"] and abs(x - np.rint(x)) > 1.3 * SLACK * abs(x):
            # The rules have pushed it from its target, so further on is the likelier side.
            step, down = p.trail[depth], x < cell["target"]
            step["atom"], step["clause"] = focus["limits"] + 2 * v + down, _OTHER_SIDE
            step["level"], step["involved"] = np.ceil(-x if down else x), False
            focus["depth"] += 1
            return _DEEPER
    return _SOLVED


@routine
def _backtrack(p: Problem, floor: int) -> bool:
    """Take the next alternative to the latest step above `floor` that the dead end involves."""
    focus = p.focus[0]
    restart(p)
    while focus["depth"] > floor:
        step = p.trail[focus["depth"] - 1]
        involved, step["involved"] = step["involved"], False
        if involved and step["clause"] == _OTHER_SIDE:
            step["atom"] = focus["limits"] + ((step["atom"] - focus["limits"]) ^ 1)
            step["level"], step["clause"] = 1.0 - step["level"], _NO_OTHER
            return True
        if involved and step["clause"] >= 0:
            clause = p.clauses[step["clause"]]
            suspect(p, clause["terms"], clause["terms_end"])
            for a in range(step["atom"] + 1, clause["end"]):
                if judge(p, a) != STUCK:
                    step["atom"] = a
                    return True
        focus["depth"] -= 1
    return False


@routine
def _cost(p: Problem) -> float:
    total = 0.0
    for cell in p.cells[p.focus[0]["cells"] : p.focus[0]["cells_end"]]:
        distance = abs(cell["x"] - cell["target"]) if cell["free"] else 0.0
        if cell["category"] and distance:
            distance = 1.0 + 0.01 * distance / (cell["levels"] + 1)
        total += cell["weight"] * distance
    return total


@shared_kernel
def solve(p: Problem, improve: Count) -> int:
    """Search from the trail as it stands, and leave a solution in `best` and its cost in `cost`.

    The search for a cheaper solution stops when the effort reaches `improve`. If there is none at
    all, the suspects include a fixed cell that must change.
    """
    focus = p.focus[0]
    floor, since, failure = focus["depth"], np.int64(0), INFEASIBLE
    focus["cost"] = math.inf
    for cell in p.cells[focus["cells"] : focus["cells_end"]]:
        cell["suspect"] = False
    restart(p)
    while True:
        if is_exhausted(p, EFFORT if focus["cost"] == math.inf else improve):
            failure = UNSURE
            break
        outcome, found = settle(p, since), _DEAD_END
        cost = _cost(p) if outcome == FEASIBLE else math.inf
        if cost < focus["cost"] * (1.0 - 1e-9):
            since = focus["depth"]
            found = _branch(p)
            if found == _DEAD_END:  # a clause fails in fixed cells, so no other step would help
                break
            if found == _DEEPER and focus["depth"] > since:
                continue
        if outcome == UNSURE or found == _DEEPER:  # the latter when the trail is full
            failure = UNSURE
        if found == _SOLVED:
            focus["cost"] = cost
            for cell in p.cells[focus["cells"] : focus["cells_end"]]:
                x = np.rint(cell["x"]) + 0.0 if cell["rounded"] else cell["x"]
                x = cell["target"] if abs(x - cell["target"]) <= 0.1 * SLACK * abs(x) else x
                cell["best"] = (
                    min(max(x, cell["lower"]), cell["upper"]) if cell["free"] else cell["x"]
                )
            if focus["effort"] > improve or cost == 0.0:
                break
        if outcome != INFEASIBLE:  # it is not known which steps are to blame
            for step in p.trail[: focus["depth"]]:
                step["involved"] = True
        since = np.int64(0)
        if not _backtrack(p, floor):
            break
    focus["depth"] = floor
    return FEASIBLE if focus["cost"] < math.inf else failure
