"""Give HiGHS the components that the compiled search could not finish.

Localisation is posed as Fellegi and Holt (1976) posed it: the cheapest set of fields that covers
every conflict. HiGHS then sees only zeros and ones, whatever the size of the values. It sees
values, rescaled, only where integers or alternatives defeat the search, and the search then
verifies its answer. Its work is counted in steps, so no result depends on a clock.
"""

import math
from collections.abc import Mapping

import numpy as np

from emendo.methods.arrays import Floats, Ints
from emendo.rules import effort
from emendo.rules.atoms import STUCK, judge, measure, slope
from emendo.rules.clauses import ALLOWED, AtomKind
from emendo.rules.problem import FEASIBLE, INFEASIBLE, UNSURE, Problem
from emendo.rules.search import solve
from emendo.rules.simplex import restart

_RANGE = 1e4  # a number in an alternative may move by this many times its scale
_STRICT_MARGIN = 1e-5
# In steps: to set HiGHS up or to run it, one node of its search, and one round in Python.
_START, _NODE, _ROUND = 50_000, 5_000, 500


class GaveUp(Exception):
    """The steps ran out, or the solver gave no answer that could be verified."""


class Budget:
    """The steps that the solver may still spend on one record."""

    def __init__(self, steps: int) -> None:
        self._left = steps

    def spend(self, steps: int) -> None:
        effort.spend(steps)
        self._left -= steps
        if self._left < 0:
            raise GaveUp

    def nodes(self) -> int:
        """Return the fewest nodes that cost more than is left."""
        return min(min(self._left, int(effort.steps_left()[0])) // _NODE + 1, 2**31 - 1)


class _Model:
    """A mixed-integer programme to minimise."""

    def __init__(self, budget: Budget) -> None:
        budget.spend(_START)
        import highspy

        self._budget = budget
        self._highs = highspy.Highs()
        options = {"output_flag": False, "threads": 1, "mip_rel_gap": 0.0, "mip_abs_gap": 1e-10}
        # This heuristic takes some 10 ms on even the smallest model.
        options["mip_heuristic_run_feasibility_jump"] = False
        for name, value in options.items():
            self._highs.setOptionValue(name, value)

    def column(self, lower: float, upper: float, cost: float = 0.0, whole: bool = False) -> int:
        index: int = self._highs.getNumCol()
        self._highs.addCol(cost, lower, upper, 0, np.zeros(0, np.int32), np.zeros(0))
        if whole:
            self._highs.changeColsIntegrality(1, np.array([index], np.int32), np.ones(1, np.uint8))
        return index

    def row(self, terms: Mapping[int, float], lower: float, upper: float = math.inf) -> None:
        columns, rates = np.array(list(terms), np.int32), np.array(list(terms.values()), float)
        self._highs.addRow(lower, upper, len(terms), columns, rates)

    def minimise(self) -> Floats | None:
        """Return the best solution, or None if there is none."""
        if not self._highs.getNumCol():
            self.column(0.0, 0.0)  # HiGHS does not judge a model without columns
        self._budget.spend(_START)
        self._highs.setOptionValue("mip_max_nodes", self._budget.nodes())
        self._highs.run()
        info, size = self._highs.getInfo(), self._highs.getNumCol() + self._highs.getNumRow()
        pivots = max(info.simplex_iteration_count, 0)
        self._budget.spend(_NODE * max(info.mip_node_count, 0) + pivots * (100 + size))
        status = self._highs.getModelStatus().name
        if status not in ("kOptimal", "kInfeasible"):
            raise GaveUp
        return np.array(self._highs.getSolution().col_value) if status == "kOptimal" else None


def cheapest_cells(p: Problem, budget: Budget) -> Ints | None:
    """Return the columns to blame in the priced component in focus, or None if none would do."""
    cells = p.cells[p.focus["cells"][0] : p.focus["cells_end"][0]]
    priced = np.flatnonzero(np.isfinite(cells["cost"]))
    costs = cells["cost"][priced] / cells["cost"][priced].max(initial=1e-300)
    model = _Model(budget)
    for cost in costs:
        model.column(0.0, 1.0, cost, whole=True)
    cover = np.zeros(len(priced), np.bool_)
    while True:
        # Freeing each conflict in turn gathers many conflicts for one run of HiGHS.
        trial = cover.copy()
        while True:
            cells["free"] = cells["lacking"]
            cells["free"][priced] = trial
            if is_feasible(p, budget):
                break
            conflict = np.flatnonzero(cells["suspect"][priced] & ~trial)
            if not len(conflict):
                return None
            model.row(dict.fromkeys(conflict.tolist(), 1.0), 1.0)
            trial[conflict] = True
        if (trial == cover).all():
            return np.array(cells["column"][priced[cover]], np.int64)
        solution = model.minimise()
        if solution is None:
            raise GaveUp
        cover = solution > 0.5


def is_feasible(p: Problem, budget: Budget) -> bool:
    """As `search.solve` for a first solution, but HiGHS decides what the search cannot."""
    outcome = _search(p, budget)
    if outcome == UNSURE:
        p.cells["suspect"] = True
        return nearest_solution(p, budget)
    return outcome == FEASIBLE


def nearest_solution(p: Problem, budget: Budget) -> bool:
    """Leave in `best` the solution nearest the targets. Returns whether there is one."""
    restart(p)
    programme = _Programme(p, budget)
    solution = programme.model.minimise()
    if solution is None:
        return False
    targets = p.cells["target"].copy()
    for v, weights in programme.moves.items():
        cell = p.cells[v]
        x = programme.origin[v] + sum(solution[k] * weight for k, weight in weights.items())
        x = round(x) if cell["rounded"] or cell["category"] else x
        cell["target"] = min(max(x, cell["lower"]), cell["upper"])
    outcome = _search(p, budget)
    p.cells["target"] = targets
    if outcome == UNSURE:
        raise GaveUp
    return outcome != INFEASIBLE


def _search(p: Problem, budget: Budget) -> int:
    p.focus["effort"] = p.focus["spent"] = 0
    outcome = solve(p, -1)
    budget.spend(_ROUND + int(p.focus["spent"][0]))
    return outcome


class _Programme:
    """The component in focus as a programme in the moves of its free cells."""

    def __init__(self, p: Problem, budget: Budget) -> None:
        self.model = _Model(budget)
        self.origin: dict[int, float] = {}
        self.moves: dict[int, dict[int, float]] = {}  # a cell is its origin plus these columns
        self._levels: dict[int, dict[int, int]] = {}  # the column of each level of a category
        self._p = p
        focus = p.focus[0]
        clauses = [
            c for c in p.clauses[focus["clauses"] : focus["clauses_end"]] if not c["ignored"]
        ]
        budget.spend(_ROUND * sum(int(c["terms_end"] - c["terms"]) for c in clauses))
        self._switched = {
            v
            for c in clauses
            if c["end"] - c["first"] > 1
            for v in p.factors[c["terms"] : c["terms_end"]].flat
        }
        self._scales = self._find_scales([a for c in clauses for a in range(c["first"], c["end"])])
        free = [v for v in range(focus["cells"], focus["cells_end"]) if p.cells[v]["free"]]
        for v in free:
            (self._add_category if p.cells[v]["category"] else self._add_number)(v)
        for clause in clauses:
            self._add_clause(range(clause["first"], clause["end"]))

    def _slopes(self, a: int) -> dict[int, float]:
        slopes: dict[int, float] = {}
        for t in range(self._p.atoms[a]["first"], self._p.atoms[a]["end"]):
            v, rate = slope(self._p, t)
            if v >= 0 and rate:
                slopes[v] = slopes.get(v, 0.0) + rate
        return slopes

    def _find_scales(self, atoms: list[int]) -> Floats:
        """Return for each cell the largest move that one atom could ask of it."""
        scales: Floats = np.maximum(np.abs(self._p.cells["x"]), 1.0)
        for a in atoms:
            size = measure(self._p, a)[1]
            for v, rate in self._slopes(a).items():
                scales[v] = max(scales[v], size / abs(rate) if rate else 0.0)
        return scales

    def _add_number(self, v: int) -> None:
        cell, scale = self._p.cells[v], self._scales[v]
        whole = bool(cell["rounded"]) and scale < 1e9  # beyond that, the search rounds it
        unit = 1.0 if whole else scale
        origin = self.origin[v] = float(round(cell["x"]) if whole else cell["x"])
        reach = _RANGE * scale if v in self._switched else math.inf
        lower, upper = max(cell["lower"] - origin, -reach), min(cell["upper"] - origin, reach)
        move = self.model.column(lower / unit, upper / unit, whole=whole)
        distance = self.model.column(0.0, math.inf, min(cell["weight"] * unit, 1e6))
        for sign in (1.0, -1.0):
            self.model.row({distance: 1.0, move: sign}, 0.0)
        self.moves[v] = {move: unit}

    def _add_category(self, v: int) -> None:
        cell = self._p.cells[v]
        levels = range(-1 if cell["open"] and self._p.focus["unseen"][0] else 0, cell["levels"])
        self._levels[v] = {
            level: self.model.column(0.0, 1.0, cell["weight"] * (level != cell["x"]), whole=True)
            for level in levels
        }
        self.model.row(dict.fromkeys(self._levels[v].values(), 1.0), 1.0, 1.0)
        self.origin[v] = 0.0
        self.moves[v] = {column: float(level) for level, column in self._levels[v].items()}

    def _add_clause(self, atoms: range) -> None:
        p = self._p
        live = [a for a in atoms if p.atoms[a]["settled"] < 0 and measure(p, a)[2] == 1]
        if any(judge(p, a) != STUCK for a in atoms if a not in live):
            return
        if len(live) == 1:
            self._add_atom(live[0], None)
            return
        switches = [self.model.column(0.0, 1.0, whole=True) for _ in live]
        self.model.row(dict.fromkeys(switches, 1.0), 1.0)
        for a, switch in zip(live, switches, strict=True):
            self._add_atom(a, switch)

    def _add_atom(self, a: int, switch: int | None) -> None:
        """Require an atom always, or when its switch is on."""
        p, atom = self._p, self._p.atoms[a]
        if atom["kind"] == AtomKind.CODES:
            levels = self._levels[p.factors[atom["first"], 0]]
            terms = {
                k: 1.0 for at, k in levels.items() if p.pool[atom["codes"] + 1 + at] == ALLOWED
            }
            lower, leeway = 1.0, 1.0
        else:
            slopes = self._slopes(a)
            value = measure(p, a)[0]
            value += sum(rate * (self.origin[v] - p.cells[v]["x"]) for v, rate in slopes.items())
            terms = {
                k: rate * unit for v, rate in slopes.items() for k, unit in self.moves[v].items()
            }
            norm = max(map(abs, terms.values()), default=0.0) or 1.0
            terms = {k: rate / norm for k, rate in terms.items()}
            lower = -value / norm + (_STRICT_MARGIN if atom["kind"] == AtomKind.ABOVE else 0.0)
            leeway = (
                lower + _RANGE * sum(abs(r) * self._scales[v] for v, r in slopes.items()) / norm
            )
        if switch is not None:
            terms[switch], lower = -leeway, lower - leeway
        self.model.row(terms, lower)
