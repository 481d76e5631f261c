"""Small rule sets and records written by hand, and random ones with a plain-Python twin."""

import itertools
import math
from fractions import Fraction

import numpy as np

from emendo.records.states import State
from emendo.records.variables import UNSEEN, Kind, Variable
from emendo.rules.repair import Repairer
from emendo.rules.rule_set import Outcome, RuleSet
from emendo_client.v1.rules_pb2 import RepairOptions, Rule

_ = State.MISSING
LATER = State.NOT_ASKED
SKIPPED = State.NOT_APPLICABLE


def numbers(names, **options):
    return [Variable(name, Kind.NUMBER, **options) for name in names.split()]


def integers(names, **options):
    return [Variable(name, Kind.INTEGER, whole=True, **options) for name in names.split()]


def category(name, levels, kind=Kind.CATEGORY, closed=True):
    return Variable(name, kind, tuple(levels.split()), closed)


class Survey:
    """Takes and gives records as lists of numbers, codes and states."""

    def __init__(self, variables, *rules, grouped=False, **repair):
        self.variables = variables
        messages = [Rule(**rule) if isinstance(rule, dict) else Rule(check=rule) for rule in rules]
        self.rules = RuleSet.compile(messages, variables, RepairOptions(**repair), grouped)
        self.repairer = Repairer(self.rules)

    def arrays(self, *records):
        values = np.full((len(records), len(self.variables)), np.nan)
        states = np.zeros(values.shape, np.uint8)
        for row, record in enumerate(records):
            for column, (variable, cell) in enumerate(zip(self.variables, record, strict=True)):
                if isinstance(cell, State):
                    states[row, column] = cell
                elif isinstance(cell, str):
                    known = cell in variable.levels
                    values[row, column] = variable.levels.index(cell) if known else UNSEEN
                else:
                    values[row, column] = cell
        return values, states

    def record(self, values, states):
        return [
            State(state) if math.isnan(x) else x if v.type.is_quantity else v.levels[int(x)]
            for v, x, state in zip(self.variables, values[0].tolist(), states[0], strict=True)
        ]

    def outcome(self, *record):
        return Outcome(self.rules.check(*self.arrays(record))[0, 0]).name

    def household(self, *members):
        found = self.rules.check(*self.arrays(*members), np.array([0, len(members)]))
        return [Outcome(outcome).name for outcome in found[:, 0]]

    def blamed(self, *record, **costs):
        """Return the names of the blamed fields, or None if the record is unresolved."""
        prices = np.array([[costs.get(v.name, 1.0) for v in self.variables]])
        blamed, unresolved = self.repairer.localise(*self.arrays(record), prices)
        return None if unresolved[0] else [self.variables[k].name for k in blamed[0].nonzero()[0]]

    def deduced(self, *record):
        values, states = self.arrays(record)
        self.repairer.deduce(values, states)
        return self.record(values, states)

    def adjusted(self, *record, free):
        values, states = self.arrays(record)
        unresolved = self.repairer.adjust(values, states, self._marks(free))
        return None if unresolved[0] else self.record(values, states)

    def prorated(self, *record, fixed=""):
        values, states = self.arrays(record)
        self.repairer.prorate(values, states, ~self._marks(fixed))
        return self.record(values, states)

    def _marks(self, names):
        return np.array([[v.name in names.split() for v in self.variables]])


SMALL = [
    *integers("a b c", minimum=-1, maximum=3),
    category("k", "x y z"),
    category("m", "y w"),
    category("o", "low mid high", Kind.ORDINAL),
]
DOMAINS = [range(-1, 4) if v.type.is_quantity else range(len(v.levels)) for v in SMALL]
GRID = np.array(list(itertools.product(*DOMAINS)), float)
"""Every record of the small survey."""


def random_test(rng, depth=2):
    """Return a rule on the small survey, and the same as a NumPy expression in its columns."""
    form = rng.choice(["leaf", "leaf", "if", "else", "and", "or", "not"]) if depth else "leaf"
    if form == "leaf":
        return _random_comparison(rng)
    (p, x), (q, y), (r, z) = (random_test(rng, depth - 1) for _ in range(3))
    return {
        "if": (f"(if {p} then {q})", f"(~{x} | {y})"),
        "else": (f"(if {p} then {q} else {r})", f"np.where({x}, {y}, {z})"),
        "and": (f"({p} and {q})", f"({x} & {y})"),
        "or": (f"({p} or {q} or {r})", f"({x} | {y} | {z})"),
        "not": (f"(not {p})", f"(~{x})"),
    }[form]


def _random_comparison(rng):
    op = rng.choice(["<", "<=", "<=", ">=", ">=", ">", "==", "!="])
    a, b, c = rng.sample("abc", 3)
    n, code, level = rng.randint(0, 3), rng.choice("xyz"), rng.randrange(3)
    rule, twin = rng.choice(
        [
            (f"{a} {op} {n}", None),
            (f"{a} + {b} {op} {c}", None),
            (f"2 * {a} - 3 * ({b} - {n}) {op} {c}", None),
            (f"abs({a} - {b}) {op} {n}", None),
            (
                f"max({a}, {b}) {op} min({c}, {n})",
                f"np.maximum({a}, {b}) {op} np.minimum({c}, {n})",
            ),
            (f"{a} / ({b} - 0.5) {op} {n}", None),
            (f"{a} in [0, {n}]", f"np.isin({a}, [0, {n}])"),
            (f'k == "{code}"', f"k == {'xyz'.index(code)}"),
            ('k not in ["x", "z"]', "k == 1"),
            ("k != m", "~((k == 1) & (m == 0))"),
            (f'o {op} "{SMALL[5].levels[level]}"', f"o {op} {level}"),
        ]
    )
    return rule, f"({twin or rule})"


def passes(twin, values):
    return eval(twin, {"np": np}, dict(zip("abckmo", values.T, strict=True)))


def random_small_survey(rng):
    """Return a survey, and which records of the grid pass each of its rules."""
    rules = dict(random_test(rng) for _ in range(rng.randint(2, 5)))
    return Survey(SMALL, *rules), np.array([passes(twin, GRID) for twin in rules.values()])


def random_linear_rules(rng, width, count):
    """Return rows of coefficients, limits and which are equalities, met by some positive record."""
    rows = rng.choice([-2, -1, -1, 0.5, 1, 1], (count, width)) * (rng.random((count, width)) < 0.45)
    rows[np.arange(count), rng.integers(width, size=count)] = 1
    equal = rng.random(count) < 0.4
    point = rng.integers(1, 100, width)
    return rows, rows @ point + np.where(equal, 0, rng.integers(0, 60, count)), equal, point


def linear_survey(rows, limits, equal, scale=1.0, kind=numbers):
    names = [f"x{j}" for j in range(rows.shape[1])]
    texts = {
        " + ".join(f"{c} * {name}" for c, name in zip(row, names, strict=True) if c)
        + f" {'==' if is_equal else '<='} {limit * scale}"
        for row, limit, is_equal in zip(rows, limits, equal, strict=True)
    }
    return Survey(kind(" ".join(names), minimum=0), *sorted(texts))


def meets(rows, limits, equal, record):
    """Judge a record in exact arithmetic, allowing the documented share for rounding."""
    for row, limit, is_equal in zip(rows, limits, equal, strict=True):
        terms = [Fraction(c) * Fraction(x) for c, x in zip(row, record, strict=True)]
        excess, slack = sum(terms) - Fraction(limit), 1.1e-14 * (sum(map(abs, terms)) + abs(limit))
        if (abs(excess) if is_equal else excess) > slack:
            return False
    return min(record) >= 0
