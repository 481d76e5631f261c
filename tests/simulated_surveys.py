"""Business surveys with known errors, of varied shapes. The tests and the benchmarks share them."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd


@dataclass(frozen=True)
class Firms:
    """What the true answers are like. Spreads are on the log scale."""

    records: int = 3000
    items: int = 5
    industries: int = 12
    register_noise: float = 0.3  # how far a firm's size is from the register's
    outdated: float = 0.01  # the share of firms whose register entry is far out
    spreads: tuple[float, float] = (0.15, 0.9)  # of the best and the worst predicted item
    freedom: float = 6.0  # of the residuals' t distribution
    zeros: float = 0.15  # about the share of zeros in the last item; earlier items have fewer
    negative: bool = False  # the last item is a profit, which may be a loss
    rounders: float = 0.0  # the share of respondents who give two significant digits
    decimals: int = 0
    total: bool = False  # the last item is the sum of the others
    paired: float = 0.0  # the correlation within pairs of items, beyond the common size
    panel: bool = False  # nine firms in ten have last period's answers, with errors of their own


@dataclass(frozen=True)
class Mistakes:
    """The rates of each kind of error: of records for the first two, and else of answers."""

    unit: float = 0.02
    swapped: float = 0.0
    power: float = 0.01
    gross: float = 0.003
    small: float = 0.004
    zero: float = 0.0
    sign: float = 0.0
    digit: float = 0.0
    missing: float = 0.02
    unit_factors: tuple[float, ...] = (1000,)
    padded: bool = True  # a value that is ten times too large ends in a zero
    carried: float = 0.0  # the share of totals that are added up from the wrong parts


NO_MISTAKES = Mistakes(unit=0, power=0, gross=0, small=0)


@dataclass(frozen=True)
class Survey:
    raw: pd.DataFrame
    true: pd.DataFrame
    items: list[str]
    covariates: list[str]
    rules: list[dict] = field(default_factory=list)

    def spec(self, **step):
        variables = {name: {"type": "number"} for name in [*self.items, *self.covariates]}
        for name in variables:
            if not pd.api.types.is_numeric_dtype(self.raw[name]):
                variables[name]["type"] = "category"
            if f"last_{name}" in self.raw:
                variables[name]["previous"] = f"last_{name}"
        step = {"targets": self.items, "covariates": self.covariates, **step}
        spec = {"name": "survey", "id": "id", "seed": 1, "variables": variables, "steps": [step]}
        return spec | ({"rules": self.rules} if self.rules else {})

    @property
    def errors(self):
        raw, true = (table[self.items].to_numpy(float) for table in (self.raw, self.true))
        return ~np.isnan(raw) & (raw != true)

    def score(self, flagged):
        """Return R1 (1 - R2), averaged over the items."""
        hits = (flagged & self.errors).sum(axis=0)
        return float(
            np.mean(hits**2 / np.maximum(self.errors.sum(axis=0) * flagged.sum(axis=0), 1))
        )

    def total_errors(self, edited):
        """Return the error in each item's total, relative to the sum of its true sizes."""
        true = self.true[self.items].to_numpy(float)
        return np.abs(edited.sum(axis=0) - true.sum(axis=0)) / np.abs(true).sum(axis=0)


def simulate(firms, mistakes, seed):
    random = np.random.default_rng(seed)
    n, items = firms.records, [f"item{j + 1}" for j in range(firms.items)]
    shares = 1 / np.arange(1, firms.industries + 1)
    industry = random.choice(firms.industries, n, p=shares / shares.sum())
    size = random.normal(7, 1.5, n)
    far_out = (random.random(n) < firms.outdated) * random.normal(0, 1.8, n)
    register = np.exp(size + random.normal(0, firms.register_noise, n) + far_out).round()
    logs, present = _log_answers(firms, size, industry, random)
    rounders = random.random(n) < firms.rounders
    true = pd.DataFrame({"id": [f"F{i}" for i in range(n)], "register": register})
    true["industry"] = [f"I{code}" for code in industry]
    true[items] = _answers(firms, logs, present, rounders)
    raw = true.copy()
    raw[items] = spoil(true[items].to_numpy(), mistakes, random, firms.decimals, firms.total)
    if firms.panel:
        change = 0.08 * random.standard_t(3, (n, 1)) + 0.02
        change = change + 0.2 * np.linspace(*firms.spreads, firms.items) * random.standard_t(
            4, logs.shape
        )
        last = _answers(
            firms, logs - change, present ^ (~present & (random.random(logs.shape) < 0.1)), rounders
        )
        last = spoil(last, mistakes, random, firms.decimals, firms.total)
        last[random.random(n) < 0.1] = np.nan
        for table in (true, raw):
            table[[f"last_{item}" for item in items]] = last
    check = f"{items[-1]} == {' + '.join(items[:-1])}"
    rules = [{"name": "total adds up", "check": check, "tolerance": 1e-6}] if firms.total else []
    return Survey(raw, true, items, ["register", "industry"], rules)


def spoilt_utilities(seed):
    """The real revenues of utilities, with simulated errors of every kind."""
    true = pd.read_csv(Path(__file__).parent / "data" / "utilities-true.csv", dtype={"id": str})
    items = ["residential", "commercial", "industrial", "other", "total"]
    random, raw = np.random.default_rng(seed), true.copy()
    raw[items] = spoil(true[items].to_numpy(), _SLIPS, random, total=True)
    rule = {"check": f"total == {' + '.join(items[:-1])}", "tolerance": 2}
    return Survey(raw, true, items, ["register", "state"], [rule])


def _log_answers(firms, size, industry, random):
    n, p = firms.records, firms.items
    normal = random.normal(size=(n, p))
    shared = np.repeat(random.normal(size=(n, p)), 2, axis=1)[:, :p]
    noise = np.sqrt(1 - firms.paired) * normal + np.sqrt(firms.paired) * shared
    stretch = np.sqrt(firms.freedom / random.chisquare(firms.freedom, (n, p)))
    noise *= np.repeat(stretch, 2, axis=1)[:, :p] if firms.paired else stretch
    noise = np.where(noise > 2, 2 + np.log(np.maximum(noise - 1, 1)), noise)
    spreads = np.linspace(*firms.spreads, p) * np.exp(-0.05 * (size[:, None] - 7))
    levels = np.linspace(0, -3, p) + random.normal(0, 0.35, (firms.industries, p))[industry]
    logs = 7 + random.uniform(0.9, 1.1, p) * (size[:, None] - 7) + levels + spreads * noise
    zeros = firms.zeros * np.linspace(0, 1, p) ** 2
    odds = zeros / (1 - zeros) * np.exp(-0.6 * (size[:, None] - 7))
    return logs, random.random((n, p)) >= odds / (1 + odds)


def _answers(firms, logs, present, rounders):
    values = np.exp(logs) * present
    if firms.negative:
        values[:, -1] = values[:, -1] - 0.2 * values[:, 1]
    places = 10 ** np.floor(np.log10(np.maximum(np.abs(values), 10)) - 1)
    values = np.where(rounders[:, None], (values / places).round() * places, values)
    values = values.round(firms.decimals)
    if firms.total:
        values[:, -1] = values[:, :-1].sum(axis=1).round(firms.decimals)
    return values


def spoil(true, mistakes, random, decimals=0, total=False):
    """Return a copy of the true answers with errors and gaps."""
    values, (n, p) = true.astype(float), true.shape
    unseen = (
        0 if mistakes.padded else random.uniform(-0.5, 0.5, (n, p)) * (true != 0) / 10**decimals
    )
    wrong = {
        "power": (true + unseen) * random.choice([10, 10, 100, 1000, 0.1, 0.01], (n, p)),
        "gross": true * np.exp(random.choice([-1, 1], (n, p)) * random.uniform(0.7, 5, (n, p))),
        "small": true * np.exp(random.choice([-1, 1], (n, p)) * random.uniform(0.02, 0.4, (n, p))),
        "zero": np.zeros((n, p)),
        "sign": -true,
        "digit": _mistype(true, random),
    }
    for kind, spoilt in wrong.items():
        values = np.where(random.random((n, p)) < getattr(mistakes, kind), spoilt, values)
    for i in np.flatnonzero(random.random(n) < mistakes.swapped):
        j = random.integers(p - 1)
        values[i, [j, j + 1]] = values[i, [j + 1, j]]
    converted = random.random(n) < mistakes.unit
    factors = random.choice(mistakes.unit_factors, (n, 1))
    values = np.where(converted[:, None], (true + unseen) * factors, values).round(decimals)
    if total:
        added = converted | (random.random(n) < mistakes.carried)
        values[added, -1] = values[added, :-1].sum(axis=1).round(decimals)
    values[random.random((n, p)) < mistakes.missing] = np.nan
    return values


def _mistype(values, random):
    sizes = np.abs(np.nan_to_num(values))
    place = 10 ** np.floor(random.random(values.shape) * np.ceil(np.log10(sizes + 1)))
    old = sizes // place % 10
    return (
        values + np.sign(values) * ((old + random.integers(1, 10, values.shape)) % 10 - old) * place
    )


_SLIPS = Mistakes(swapped=0.01, zero=0.003, sign=0.002, digit=0.01)
SCENARIOS = {
    "plain": (Firms(), Mistakes()),
    "small": (Firms(records=300), Mistakes(unit=0.03, power=0.02)),
    "many errors": (Firms(), Mistakes(unit=0.08, power=0.05, gross=0.02, zero=0.005)),
    "few errors": (Firms(records=6000), Mistakes(unit=0.002, power=0.002, gross=0.001, small=0)),
    "other units": (Firms(decimals=2), Mistakes(unit=0.05, unit_factors=(100, 0.001, 1000))),
    "heavy tails": (Firms(freedom=2.5, outdated=0.04), Mistakes(padded=False)),
    "many zeros": (Firms(zeros=0.6), Mistakes(zero=0.01)),
    "weak register": (Firms(register_noise=1.5), Mistakes(padded=False)),
    "losses": (Firms(negative=True), Mistakes(sign=0.003)),
    "rounded": (Firms(rounders=0.6), Mistakes()),
    "related items": (Firms(items=8, paired=0.95, spreads=(0.5, 1.0)), Mistakes(padded=False)),
    "one item": (Firms(items=1), Mistakes()),
    "balance": (Firms(total=True), _SLIPS),
    "added-up totals": (Firms(total=True), Mistakes(power=0.02, carried=0.5)),
    "panel": (Firms(panel=True), Mistakes()),
}
