"""Priors and costs of misclassification, from a spec's codes to a tree's classes."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from emendo.methods.arrays import Floats, Ints
from emendo.methods.cart.binning import MISSING
from emendo.records.options import choice, invalid, is_set, number, refuse_ignored
from emendo.records.variables import Variable
from emendo.steps.interface import FitContext
from emendo_client.errors import did_you_mean
from emendo_client.v1.classification_tree_pb2 import (
    ClassificationTree,
    MisclassificationCost,
    Prior,
)

_PRIORS = ("data", "equal", "given", "mixed", "learning_sample", "test_sample")
_PRIOR_SUM_TOLERANCE = 0.01


@dataclass(frozen=True)
class PriorsAndCosts:
    """A combination's prior factor is the product of its parts', and its cost their sum."""

    equal_priors: bool = False
    priors: tuple[Floats, ...] = ()  # for each target: of its levels, or empty for the data's
    costs: tuple[Floats, ...] = ()  # for each target: true by imputed, "not applicable" last

    @classmethod
    def read(cls, options: ClassificationTree, path: str, context: FitContext) -> Self:
        kind = kind_of_priors(options, path)
        if kind != "given":
            refuse_ignored(options, path, ["given_priors"], f'with priors = "{kind}"')
        elif not options.given_priors:
            raise invalid(path, "given_priors", 'priors = "given" needs them.')
        return cls(
            kind == "equal",
            _read_priors(options.given_priors, path, context.targets) if kind == "given" else (),
            _read_costs(options.costs, path, context.targets) if options.costs else (),
        )

    def factors(self, codes: Ints, totals: Floats) -> Floats:
        """Return what gives each class its prior, when the respondents' weights sum to `totals`."""
        if self.equal_priors:
            return 1 / totals
        factors = np.ones(len(codes))
        for column, priors in zip(codes.T, self.priors, strict=False):
            coded = (column != MISSING) & (column < len(priors))
            shares = np.bincount(column[coded], totals[coded])[column[coded]] / totals[coded].sum()
            factors[coded] *= priors[column[coded]] / shares
        return factors

    def class_costs(self, codes: Ints) -> Floats | None:
        if not self.costs:
            return None
        parts = [
            (c, costs) for c, costs in zip(codes.T, self.costs, strict=True) if c[0] != MISSING
        ]
        return np.asarray(sum(costs[np.ix_(column, column)] for column, costs in parts))


def kind_of_priors(options: ClassificationTree, path: str) -> str:
    if options.given_priors and not is_set(options, "priors"):
        return "given"
    return choice(options, path, "priors", _PRIORS)


def _read_priors(
    entries: Sequence[Prior], path: str, targets: Sequence[Variable]
) -> tuple[Floats, ...]:
    priors = [np.zeros(len(target.levels)) for target in targets]
    for place, entry in enumerate(entries):
        here = f"{path}.given_priors[{place}]"
        target = _target(entry, here, targets)
        level = _level(entry, here, "code", targets[target])
        if priors[target][level]:
            raise invalid(here, "code", f'"{entry.code}" already has a prior.')
        priors[target][level] = _required(entry, here, "probability")
    for variable, given in zip(targets, priors, strict=True):
        if given.any() and not given.all():
            lacking = variable.levels[given.argmin()]
            raise invalid(path, "given_priors", f'"{lacking}" of {variable.name} has no prior.')
        if given.any() and abs(given.sum() - 1) > _PRIOR_SUM_TOLERANCE:
            problem = f"Those of {variable.name} sum to {given.sum():g}. They must sum to 1."
            raise invalid(path, "given_priors", problem)
    return tuple(given[given > 0] for given in priors)


def _read_costs(
    entries: Sequence[MisclassificationCost], path: str, targets: Sequence[Variable]
) -> tuple[Floats, ...]:
    costs = tuple(1 - np.eye(len(target.levels) + 1) for target in targets)
    seen = set()
    for place, entry in enumerate(entries):
        here = f"{path}.costs[{place}]"
        target = _target(entry, here, targets)
        pair = tuple(_level(entry, here, f, targets[target]) for f in ("true_code", "imputed_code"))
        if pair[0] == pair[1]:
            raise invalid(here, "imputed_code", "It is the true code, which always costs 0.")
        if (target, pair) in seen:
            raise invalid(here, "", "This pair of codes already has a cost.")
        seen.add((target, pair))
        costs[target][pair] = _required(entry, here, "cost")
    return costs


def _target(entry: Prior | MisclassificationCost, path: str, targets: Sequence[Variable]) -> int:
    names = [target.name for target in targets]
    if len(names) > 1 and not is_set(entry, "target"):
        raise invalid(path, "target", f"Name one of {', '.join(names)}.")
    return names.index(choice(entry, path, "target", names))


def _level(entry: Prior | MisclassificationCost, path: str, field: str, target: Variable) -> int:
    code = getattr(entry, field)
    if code not in target.levels:
        hint = did_you_mean(code, target.levels)
        raise invalid(path, field, f'"{code}" is not a code of {target.name}.{hint}')
    return target.levels.index(code)


def _required(entry: Prior | MisclassificationCost, path: str, field: str) -> float:
    if not is_set(entry, field):
        raise invalid(path, field, "It is required.")
    return number(entry, path, field, 0, above=0)
