"""Fill the gaps that the hard rules leave only one value for."""

import numpy as np

from emendo.methods.arrays import Bools, Floats, Marks
from emendo.records.states import State
from emendo.rules.atoms import ignore_stuck, load, tidy
from emendo.rules.evaluation import SLACK
from emendo.rules.problem import FEASIBLE, INFEASIBLE, Problem
from emendo.rules.routines import lean_kernel, routine
from emendo.rules.search import solve


@routine
def _assume_another(p: Problem, v: int, direction: int) -> None:
    """Start the trail with a cell above its target (direction 0) or below it (1)."""
    cell, step = p.cells[v], p.trail[0]
    gap = max(10.0 * SLACK * cell["reach"], 1.0 if cell["integer"] or cell["category"] else 1e-12)
    step["atom"] = p.focus[0]["limits"] + 2 * v + direction
    step["level"] = gap + (-cell["target"] if direction else cell["target"])
    p.focus[0]["depth"], p.focus[0]["effort"] = 1, 0


@lean_kernel
def deduce(p: Problem, values: Floats, states: Marks, deduced: Bools) -> None:
    """A value is forced if one solution has it, and none has a greater or a smaller one."""
    focus, first_only = p.focus[0], np.int64(-1)
    for row in range(len(values)):
        for component in range(len(p.components) - 1):
            while p.components[component, 1] < p.components[component + 1, 1]:
                gaps = 0
                for v in range(p.components[component, 0], p.components[component + 1, 0]):
                    column = p.cells[v]["column"]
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
                tidy(p)
                for v in range(focus["cells"], focus["cells_end"]):
                    p.cells[v]["target"] = p.cells[v]["best"]
                before = gaps
                for v in range(focus["cells"], focus["cells_end"]):
                    cell = p.cells[v]
                    column = cell["column"]
                    forced = column >= 0 and states[row, column] == State.MISSING.value
                    forced &= not (cell["category"] and cell["target"] < 0.0)
                    for direction in range(2):
                        if forced:
                            _assume_another(p, v, direction)
                            forced = solve(p, first_only) == INFEASIBLE
                    if forced:
                        values[row, column] = cell["target"]
                        states[row, column], deduced[row, column] = State.DEDUCED.value, True
                        gaps -= 1
                if gaps == before:  # else a product may have become linear
                    break
