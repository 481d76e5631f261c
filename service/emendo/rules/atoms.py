"""Kernels that read one component of a record into a problem, and judge its atoms and clauses."""

import math

import numpy as np

from emendo.methods.arrays import Floats, Marks
from emendo.methods.routines import routine
from emendo.records.states import State
from emendo.rules.clauses import ALLOWED, UNDECIDED, AtomKind
from emendo.rules.evaluation import SLACK, table_offset
from emendo.rules.problem import Problem

HOLDS, STUCK, OPEN = -1, 0, 1
"""An atom holds, fails whatever the free cells do, or fails as they stand."""


@routine
def load(p: Problem, values: Floats, states: Marks, row: int, component: int) -> None:
    """Focus on a component of a record. The cells that lack a value are free."""
    focus = p.focus[0]
    focus["cells"], focus["clauses"] = p.components[component, 0], p.components[component, 1]
    focus["cells_end"] = p.components[component + 1, 0]
    focus["clauses_end"] = p.components[component + 1, 1]
    focus["depth"], focus["effort"], focus["exact"], focus["unseen"] = 0, 0, False, True
    largest, skips = 1.0, False
    for cell in p.cells[focus["cells"] : focus["cells_end"]]:
        state = states[row, cell["column"]] if cell["column"] >= 0 else State.NOT_ASKED.value
        skips |= state == State.NOT_APPLICABLE.value
        value = values[row, cell["column"]] if state < State.MISSING.value else 0.0
        cell["lacking"] = State.MISSING.value <= state <= State.NOT_ASKED.value or value != value
        cell["valued"] = state < State.MISSING.value and not cell["lacking"]
        cell["value"] = cell["x"] = value = 0.0 if cell["lacking"] else value
        cell["free"], cell["rounded"] = cell["lacking"], cell["integer"]
        cell["lower"], cell["upper"] = cell["minimum"], cell["maximum"]
        cell["target"] = min(max(value, cell["lower"]), cell["upper"])
        # A move costs its share of the value, and a change of code as much as a whole value.
        cell["weight"] = 1.0 if cell["category"] or value == 0.0 else 1.0 / abs(value)
        largest = max(largest, abs(value))
    for cell in p.cells[focus["cells"] : focus["cells_end"]]:
        if cell["lacking"]:
            cell["weight"] = 1e-3 / largest
    for clause in p.clauses[focus["clauses"] : focus["clauses_end"]]:
        clause["ignored"] = False
        for atom in p.atoms[clause["first"] : clause["end"]]:
            atom["settled"] = -1
            if atom["kind"] > AtomKind.CODES.value:
                state = states[row, p.cells[p.factors[atom["first"], 0]]["column"]]
                # A gap satisfies both `present` and `missing`: it may yet be filled, or stay.
                if atom["kind"] <= AtomKind.ABSENT.value:
                    holds = atom["kind"] == AtomKind.PRESENT.value or state >= State.MISSING.value
                else:
                    wanted = atom["kind"] == AtomKind.INAPPLICABLE.value
                    skipped = state == State.NOT_APPLICABLE.value
                    holds = skipped == wanted or state == State.NOT_ASKED.value
                atom["settled"] = holds
            skipped = True
            for k in range(atom["needs"], atom["needs_end"] if skips else 0):
                if p.pool[k] >= 0:
                    skipped &= states[row, p.pool[k]] == State.NOT_APPLICABLE.value
                    continue
                if skipped:
                    atom["settled"] = atom["if_skipped"]
                skipped = True


@routine
def measure(p: Problem, a: int) -> tuple[float, float, int]:
    """Return an atom's polynomial, the size of its terms, and its degree in the free cells."""
    tolerant, exact, size, degree = 0.0, 0.0, 0.0, 0
    for t in range(p.atoms[a]["first"], p.atoms[a]["end"]):
        term, free = 1.0, 0
        for d in range(p.factors.shape[1]):
            cell = p.cells[p.factors[t, d]]
            term *= cell["x"]
            free += cell["free"]
        tolerant += p.coefficients[t, 0] * term
        exact += p.coefficients[t, 1] * term
        size += abs(p.coefficients[t, 0] * term)
        degree = max(degree, free)
    return exact if p.focus[0]["exact"] and degree else tolerant, size, degree


@routine
def slope(p: Problem, t: int) -> tuple[int, float]:
    """Return the free cell of a term that is linear in it, or -1, and the term's slope there."""
    free, rate = -1, p.coefficients[t, 1 if p.focus[0]["exact"] else 0]
    for d in range(p.factors.shape[1]):
        v = p.factors[t, d]
        if p.cells[v]["free"]:
            free = v
        else:
            rate *= p.cells[v]["x"]
    return free, rate


@routine
def judge(p: Problem, a: int) -> int:
    """Judge an atom. One that multiplies free cells is assumed to be able to hold."""
    atom = p.atoms[a]
    if atom["settled"] >= 0:
        return HOLDS if atom["settled"] else STUCK
    if atom["kind"] == AtomKind.CODES.value:
        cell = p.cells[p.factors[atom["first"], 0]]
        # A free cell at -1 stands for any unseen code, so it has no detail.
        mask = -1 if cell["free"] and cell["x"] == -1.0 else p.pool[atom["codes"] - 1]
        known = cell["x"] < cell["levels"]
        said = p.pool[atom["codes"] + table_offset(cell["x"], mask)] if known else 0
        if said == ALLOWED or (said == UNDECIDED and not cell["free"]):
            return HOLDS
        return OPEN if cell["free"] else STUCK
    value, size, degree = measure(p, a)
    strict = atom["kind"] == AtomKind.ABOVE.value
    if degree > 1 or (value > SLACK * size if strict else value >= -SLACK * size):
        return HOLDS
    return OPEN if degree else STUCK


@routine
def open_atoms(p: Problem, c: int) -> int:
    """Return HOLDS for a clause that holds or is ignored, and else its number of open atoms."""
    if p.clauses[c]["ignored"]:
        return HOLDS
    ways = 0
    for a in range(p.clauses[c]["first"], p.clauses[c]["end"]):
        verdict = judge(p, a)
        if verdict == HOLDS:
            return HOLDS
        ways += verdict
    return ways


@routine
def ignore_stuck(p: Problem) -> int:
    """Set aside the clauses that the free cells cannot repair. Count the other failures."""
    failing = 0
    for c in range(p.focus[0]["clauses"], p.focus[0]["clauses_end"]):
        ways = open_atoms(p, c)
        failing += ways > 0
        if ways == STUCK:
            p.clauses[c]["ignored"] = True
    return failing


@routine
def suspect(p: Problem, first: int, end: int) -> None:
    """Mark the cells of some terms as taking part in a conflict."""
    for t in range(first, end):
        for d in range(p.factors.shape[1]):
            p.cells[p.factors[t, d]]["suspect"] = True


@routine
def remove_noise(p: Problem) -> None:
    """Put the free cells at the best solution, with no rounding noise: 0.3 - 0.1 gives 0.2.

    The noise is in proportion to each cell's `reach`, which this also sets.
    """
    focus = p.focus[0]
    for cell in p.cells[focus["cells"] : focus["cells_end"]]:
        cell["x"], cell["reach"] = cell["best"], abs(cell["best"])
    for clause in p.clauses[focus["clauses"] : focus["clauses_end"]]:
        for a in range(clause["first"], clause["end"]):
            value, size, degree = measure(p, a)
            if degree == 1 and abs(value) <= 10 * SLACK * size and p.atoms[a]["settled"] < 0:
                for t in range(p.atoms[a]["first"], p.atoms[a]["end"]):
                    v, rate = slope(p, t)
                    if v >= 0 and rate != 0.0:
                        p.cells[v]["reach"] = max(p.cells[v]["reach"], size / abs(rate))
    for cell in p.cells[focus["cells"] : focus["cells_end"]]:
        if not cell["free"] or cell["x"] == np.rint(cell["x"]) or cell["x"] == cell["value"]:
            continue
        scale = 10.0 ** max(0.0, -math.ceil(math.log10(cell["reach"]) - 15.0))
        cell["x"] = np.rint(cell["best"] * scale) / scale + 0.0
        fits = cell["lower"] <= cell["x"] <= cell["upper"]
        focus["spent"] += (focus["clauses_end"] - focus["clauses"]) // 4
        for c in range(focus["clauses"], focus["clauses_end"] if cell["x"] != cell["best"] else 0):
            fits = fits and open_atoms(p, c) == HOLDS
        cell["best"] = cell["x"] = cell["x"] if fits else cell["best"]
