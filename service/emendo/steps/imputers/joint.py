"""Impute from the joint model, in which each target is predicted from all the others."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from emendo.methods.arrays import Bools, Floats, Ints
from emendo.methods.draws import salt
from emendo.methods.joint import imputing
from emendo.methods.joint.donors import Donors
from emendo.methods.joint.encoding import BEND, Item
from emendo.methods.joint.fitting import fit_joint
from emendo.methods.joint.forest import MOST_SLOTS
from emendo.methods.joint.model import JointModel
from emendo.methods.joint.predictive import predictions
from emendo.records.states import State
from emendo.records.variables import UNSEEN, Variable
from emendo.steps.findings import Note
from emendo.steps.imputers.large_units import LargeUnits
from emendo.steps.interface import Block, Detector, Draw, Filled, FitContext, Imputer
from emendo.steps.plan import MIN_CLASS_SIZE
from emendo_client.errors import CannotFit

_ITEMS_NAMED = 12


@dataclass(frozen=True)
class JointImputer(Imputer):
    step_options = frozenset({"covariates"})
    own_options = ("use_previous",)
    needs_tails = True

    model: JointModel
    followed: Ints  # the targets whose last value is a predictor
    unseen_codes: Floats  # for each covariate, `UNSEEN` if it is a category, or else NaN

    def relates_targets(self, detector: Detector) -> bool:
        return True

    def code_probabilities(self, block: Block, target: int) -> Floats | None:
        if not self.model.counts[target]:
            return None
        return predictions(self.model, target, self._values(block))

    def _values(self, block: Block) -> Floats:
        return _items(block.targets, block.covariates, block.previous, self.followed)

    def _filled(self, block: Block, values: Floats, donors: Ints) -> Filled:
        notes = np.zeros(values.shape, np.uint8)
        if len(self.unseen_codes):
            lacking = np.isnan(block.covariates) | (block.covariates <= self.unseen_codes)
            notes[lacking.any(axis=1)] = Note.MISSING_COVARIATE.value
        return Filled(values, donors, notes)


@dataclass(frozen=True)
class BestGuess(JointImputer):
    """The mean, or the likeliest code. The model keeps no respondent's value."""

    picks_likeliest = True

    @classmethod
    def fit(cls, context: FitContext, block: Block, clean: Bools, detector: Detector) -> Self:
        return cls(*_fit(context, block, clean)[0])

    def impute(self, block: Block, wanted: Bools, detector: Detector, draw: Draw) -> Filled:
        values = imputing.best_guess(self.model, self._values(block), np.ascontiguousarray(wanted))
        return self._filled(block, values, np.full(wanted.shape, -1))


@dataclass(frozen=True)
class JointDraw(JointImputer):
    """A code is drawn from its probabilities, and a number is a donor's."""

    uses_donors = True
    is_random = True

    donors: Donors  # their rows are `Block.rows`
    salt: int  # keeps the parameters of different classes, and of different samples, independent
    large_units: LargeUnits | None

    @classmethod
    def fit(cls, context: FitContext, block: Block, clean: Bools, detector: Detector) -> Self:
        shared, donors = _fit(context, block, clean)
        skewed = shared[0].encoding.scales[:, BEND] > 0
        large_units = LargeUnits.fit(context, block, clean, detector, skewed)
        donors = donors._replace(rows=block.rows[donors.rows])
        return cls(*shared, donors, salt(context.by, int(block.keys.sum())), large_units)

    def impute(self, block: Block, wanted: Bools, detector: Detector, draw: Draw) -> Filled:
        purposes = np.zeros(wanted.shape[1], np.int64)
        for target in np.flatnonzero(wanted.any(axis=0)).tolist():
            purposes[target] = draw.purpose(target)
        salts = imputing.Salts(purposes, salt(draw.purpose(), self.salt) if draw.imputation else 0)
        scaled = np.full(wanted.shape, np.nan)
        if self.large_units:
            scaled = self.large_units.draw(block, wanted, detector, draw)
        large = ~np.isnan(scaled)
        known = self._values(block._replace(targets=np.where(large, scaled, block.targets)))
        given = (known, np.ascontiguousarray(wanted & ~large), block.keys, salts)
        values, donors = imputing.draw(self.model, self.donors, *given)
        return self._filled(block, np.where(large, scaled, values), donors)


@dataclass(frozen=True)
class JointCodeDraw(JointDraw):
    """A step of categories needs no donors."""

    uses_donors = False


def _items(targets: Floats, covariates: Floats, previous: Floats, followed: Ints) -> Floats:
    parts = (targets, covariates, previous.take(followed, axis=1))
    return np.ascontiguousarray(np.concatenate(parts, axis=1))


def items_of(
    context: FitContext, variables: Sequence[Variable], block: Block, values: Floats
) -> tuple[list[Item], Bools]:
    """Return the variables as the joint model takes them, and which of the gaps are skips."""
    for variable in variables:
        if len(variable.levels) > MOST_SLOTS:
            raise CannotFit(
                f'{context.path}: "{variable.name}" has {len(variable.levels):,} codes, and the '
                f"joint model takes {MOST_SLOTS:,}. Leave it out of the step.",
                variable.name,
            )
    places = {variable.name: place for place, variable in enumerate(context.variables)}
    skipped = block.states[:, [places[v.name] for v in variables]] == State.NOT_APPLICABLE.value
    items = [Item(len(v.levels), v.type.has_levels and v.type.is_ordered) for v in variables]
    return items, skipped & np.isnan(values)


def _fit(
    context: FitContext, block: Block, clean: Bools
) -> tuple[tuple[JointModel, Ints, Floats], Donors]:
    followed = np.flatnonzero(context.uses_previous)
    variables = (*context.targets, *context.covariates, *(context.targets[j] for j in followed))
    if context.by:
        # A target with few values in its class is left to a wider one.
        clean = clean & (clean.sum(axis=0) >= (context.step.min_class_size or MIN_CLASS_SIZE))
    values = _items(
        np.where(clean, block.targets, np.nan),
        block.covariates,
        np.where(block.previous_reported, block.previous, np.nan),
        followed,
    )
    items, skipped = items_of(context, variables, block, values)
    given = (block.weights, block.keys, context.seed, skipped)
    model, donors, set_aside = fit_joint(items, values, len(context.targets), *given)
    _announce_set_aside(context, set_aside[:, : len(context.targets)].sum(axis=0))
    unseen = np.array([UNSEEN if v.type.has_levels else np.nan for v in context.covariates])
    return (model, followed, unseen), donors


def _announce_set_aside(context: FitContext, counts: Ints) -> None:
    named = [f"{context.names[j]} ({counts[j]:,})" for j in np.flatnonzero(counts)]
    if len(named) > _ITEMS_NAMED:
        named[_ITEMS_NAMED:] = [f"{len(named) - _ITEMS_NAMED:,} more"]
    if named:
        context.notify(
            f"Imputations do not learn from some unflagged values of {', '.join(named)}, which are "
            "far from the other values and from what their records predict. They stay as reported."
        )
