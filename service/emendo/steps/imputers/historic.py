"""Impute the last period's value times a trend. A record without one is left to the next step."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from emendo.methods.arrays import Bools, Floats, Ints
from emendo.methods.draws import salt
from emendo.methods.ratios import Rate
from emendo.records import options
from emendo.steps.imputers.predicting import Predicting, Residual
from emendo.steps.imputers.rates import LEAST_PAIRS, apply_rate, reported_twice
from emendo.steps.interface import Block, Detector, Draw, Filled, FitContext
from emendo_client.errors import did_you_mean
from emendo_client.v1.imputation_pb2 import ExpectedTrend


class _Scope(NamedTuple):
    """The records that have these levels of these variables."""

    positions: Ints
    levels: Floats

    def holds(self, block: Block) -> Bools:
        return np.asarray((block.values[:, self.positions] == self.levels).all(axis=1))


_ALL = _Scope(np.empty(0, np.int64), np.empty(0))


class _Trend(NamedTuple):
    scope: _Scope
    rate: Rate


@dataclass(frozen=True)
class Historic(Predicting):
    own_options = ("residual", "trend", "expected_trends", "min_pairs")

    trends: tuple[tuple[_Trend, ...], ...]  # for each target, in order of preference

    @classmethod
    def fit(cls, context: FitContext, block: Block, clean: Bools, detector: Detector) -> Self:
        for target, named in zip(context.targets, context.has_previous, strict=True):
            if not named:
                problem = f'"historic" needs a last value. Give {target.name} a `previous` column.'
                raise options.invalid(context.path, "imputation", problem)
        trends = (_trends(context, block, clean, j) for j in range(len(context.targets)))
        return cls(Residual.read(context), salt(context.by), tuple(trends))

    @property
    def is_random(self) -> bool:
        known = all(trend.rate.scatter.freedom for own in self.trends for trend in own)
        return known and super().is_random

    def impute(self, block: Block, wanted: Bools, detector: Detector, draw: Draw) -> Filled:
        filled = Filled.blank(*wanted.shape)
        for j in np.flatnonzero(wanted.any(axis=0)).tolist():
            waiting = wanted[:, j].copy()
            for scope, rate in self.trends[j]:
                rows = (waiting & scope.holds(block)).nonzero()[0]
                noise = self.residual.noise(block.keys[rows], draw, j, self.salt)
                filled.values[rows, j] = apply_rate(rate, block.previous[rows, j], noise)
                waiting[rows] = False
        return filled


def _trends(context: FitContext, block: Block, clean: Bools, target: int) -> tuple[_Trend, ...]:
    """Return the expected trends of classes with too few responses, and then the estimated one."""
    message, path = context.step.imputation_options, context.options_path
    name, observed = context.names[target], Residual.read(context) is Residual.OBSERVED
    pairs = reported_twice(block, clean, target)
    sized = pairs & (block.previous[:, target] > 0)

    def trend(scope: _Scope, given: float | None) -> _Trend:
        now, before = block.targets[pairs, target], block.previous[pairs, target]
        return _Trend(scope, Rate.fit(now, before, block.weights[pairs], observed, given))

    least = options.number(message, path, "min_pairs", LEAST_PAIRS, least=1)
    enough = np.count_nonzero(sized) >= least
    if options.choice(message, path, "trend", ("estimated", "none")) == "none":
        options.refuse_ignored(message, path, ["expected_trends", "min_pairs"], "without a trend")
        return (trend(_ALL, 1.0),) if enough or not context.by else ()
    if context.by and not enough:
        return ()
    trends = []
    for position, expected in enumerate(message.expected_trends):
        scope = _scope(context, expected, f"{path}.expected_trends[{position}]")
        codes = set(expected.codes.items())  # looking a key up in a protobuf map would add it
        meant = name in (expected.targets or [name]) and {*context.by} <= codes
        if meant and np.count_nonzero(sized & scope.holds(block)) < least:
            trends.append(trend(scope, expected.ratio))
    if not enough and all(len(scope.positions) for scope, _ in trends):
        context.notify(
            f"Fewer than {least} records have {name} for both periods. Where no trend is expected,"
            " the last value is carried forward."
        )
    return (*trends, trend(_ALL, None if enough else 1.0))


def _scope(context: FitContext, expected: ExpectedTrend, path: str) -> _Scope:
    if not expected.HasField("ratio"):
        raise options.invalid(path, "ratio", "It is needed: 1.02 means a rise of 2%.")
    options.number(expected, path, "ratio", 1.0, above=0)
    context.check_targets(expected.targets, path, "targets")
    categories = {v.name: at for at, v in enumerate(context.variables) if v.type.has_levels}
    positions, levels = [], []
    for name, code in sorted(expected.codes.items()):
        if name not in categories:
            problem = f'"{name}" is not a category of the spec.{did_you_mean(name, categories)}'
            raise options.invalid(path, "codes", problem)
        known = context.variables[categories[name]].levels
        if code not in known:
            problem = f'No record has {name} "{code}". If it can occur, list it in `levels`.'
            raise options.invalid(path, "codes", problem + did_you_mean(code, known))
        positions.append(categories[name])
        levels.append(known.index(code))
    return _Scope(np.array(positions, np.int64), np.array(levels, np.float64))
