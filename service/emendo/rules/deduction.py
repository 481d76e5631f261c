"""Fill the gaps that the hard rules leave only one value for."""

import numpy as np

from emendo.methods.arrays import Bools, Floats, Marks
from emendo.methods.routines import lean_kernel, routine
from emendo.records.states import State
from emendo.rules.atoms import ignore_stuck, load, remove_noise
from emendo.rules.evaluation import SLACK
from emendo.rules.problem import FEASIBLE, INFEASIBLE, Problem
from emendo.rules.search import solve


@routine
def _least_difference(p: Problem, v: int) -> float:
    cell = p.cells[v]
    return max(10.0 * SLACK * cell["reach"], 1.0 if cell["integer"] or cell["category"] else 1e-12)


@routine
def _is_forced(p: Problem, v: int) -> bool:
    """Look for a solution with a cell above its target, or below. Note what else varies in it."""
    focus, cell, step = p.focus[0], p.cells[v], p.trail[0]
    for down in range(2):
        step["atom"] = focus["limits"] + 2 * v + down
        step["level"] = _least_difference(p, v) + (-cell["target"] if down else cell["target"])
        focus["depth"], focus["effort"] = 1, 0
        outcome = solve(p, np.int64(-1))
        for w in range(focus["cells"], focus["cells_end"] if outcome == FEASIBLE else 0):
            other = p.cells[w]
            other["varies"] |= abs(other["best"] - other["target"]) >= _least_difference(p, w)
        if outcome != INFEASIBLE:
            return False
    return True


@lean_kernel
def deduce(p: Problem, values: Floats, states: Marks, deduced: Bools) -> None:
    """A value is forced if one solution has it, and none has a greater or a smaller one."""
    focus, first_only = p.focus[0], np.int64(-1)
    for row in range(len(values)):
        for component in range(len(p.components) - 1):
            while p.components[component, 1] < p.components[component + 1, 1]:
                gaps = 0
                for cell in p.cells[p.components[component, 0] : p.components[component + 1, 0]]:
                    column = cell["column"]
                    gaps += column >= 0 and states[row, column] == State.MISSING.value
                if not gaps:
                    break
                load(p, values, states, row, component)
                ignore_stuck(p)
                outcome = INFEASIBLE
                for attempt in range(2):  # a balance is met exactly if it can be
                    if outcome != FEASIBLE:
                        focus["exact"] = attempt == 0
                        outcome = solve(p, first_only)
                if outcome != FEASIBLE:
                    break
                remove_noise(p)
                for cell in p.cells[focus["cells"] : focus["cells_end"]]:
                    cell["target"] = cell["best"]
                    # An unseen code stands for any number of codes.
                    cell["varies"] = cell["category"] and cell["best"] < 0
                before = gaps
                for v in range(focus["cells"], focus["cells_end"]):
                    cell = p.cells[v]
                    column = cell["column"]
                    gap = column >= 0 and states[row, column] == State.MISSING.value
                    if gap and not cell["varies"] and _is_forced(p, v):
                        values[row, column] = cell["target"]
                        states[row, column], deduced[row, column] = State.DEDUCED.value, True
                        gaps -= 1
                if gaps == before or p.factors.shape[1] == 1:  # else a product may now be linear
                    break
