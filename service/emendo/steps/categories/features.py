"""A block as one matrix of features: the covariates, last period's targets, then the targets."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from emendo.methods.arrays import Bools, Floats, Ints
from emendo.methods.cart.binning import MISSING, Bands
from emendo.methods.cart.learning import Covariates
from emendo.records.states import State
from emendo.records.variables import UNSEEN, Variable
from emendo.steps.interface import Block, FitContext

_NOT_APPLICABLE = State.NOT_APPLICABLE.value


@dataclass(frozen=True)
class Columns:
    """In a category's column "not applicable" is one more level, and an unseen code is missing."""

    positions: Ints  # each column's variable, among all variables
    skip_codes: Floats  # a category's number of levels; NaN for a number
    unseen_codes: Floats  # `UNSEEN` for a category; NaN for a number
    ordered: Bools
    predictors: Ints  # the columns that predict the targets
    target_levels: Ints

    @classmethod
    def of(cls, context: FitContext) -> Self:
        variables = variables_of(context)
        places = {variable.name: place for place, variable in enumerate(context.variables)}
        skip_codes = np.array(
            [len(v.levels) if v.type.has_levels else np.nan for v in variables], float
        )
        return cls(
            positions=np.array([places[variable.name] for variable in variables]),
            skip_codes=skip_codes,
            unseen_codes=np.where(np.isnan(skip_codes), np.nan, UNSEEN),
            ordered=np.array([variable.type.is_ordered for variable in variables]),
            predictors=np.flatnonzero([True] * len(context.covariates) + [*context.has_previous]),
            target_levels=np.array([len(target.levels) for target in context.targets]),
        )

    @property
    def first_target(self) -> int:
        return len(self.positions) - len(self.target_levels)

    def read(self, block: Block) -> Floats:
        features = np.concatenate((block.covariates, block.previous, block.targets), axis=1)
        features[features <= self.unseen_codes] = np.nan
        skipped = block.states.take(self.positions, axis=1) == _NOT_APPLICABLE
        np.copyto(features, self.skip_codes, where=skipped)
        return features

    def read_for_fit(self, block: Block, clean: Bools | None = None) -> Floats:
        """Leave out what a fit must not learn from, and the targets of records with no weight."""
        targets = block.targets if clean is None else np.where(clean, block.targets, np.nan)
        features = self.read(block._replace(targets=targets))
        features[block.weights <= 0, self.first_target :] = np.nan
        return features

    def codes(self, features: Floats) -> Ints:
        """Return the targets' codes, as `methods.cart.pools` takes them."""
        return np.fmax(features[:, self.first_target :], MISSING).astype(np.int64)

    def covariates(self, columns: Ints) -> Covariates:
        levels = np.nan_to_num(self.skip_codes[columns] + 1).astype(np.int64)
        return Covariates(columns, levels, self.ordered[columns])

    def bands(self, features: Floats, most: int, exact: int = 0) -> tuple[Bands, ...]:
        """Band the predictors, as `Bands.fit` does for those that are numbers."""
        columns, levels, _ = self.covariates(self.predictors)
        return tuple(
            Bands.of_levels(count) if count else Bands.fit(features[:, column], most, exact)
            for column, count in zip(columns, levels, strict=True)
        )


def variables_of(context: FitContext) -> tuple[Variable, ...]:
    return (*context.covariates, *context.targets, *context.targets)
