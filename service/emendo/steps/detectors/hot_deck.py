"""Imputation cells that cross-classify the covariates. They judge no reported code."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from emendo.methods.arrays import Floats, Ints, Marks
from emendo.methods.cart.binning import MISSING, Bands, locate_columns
from emendo.methods.cart.crossing import Crossing
from emendo.records.options import number, refuse_ignored
from emendo.steps.categories.features import Columns
from emendo.steps.categories.nodes import CategoryDetector
from emendo.steps.categories.priors_and_costs import PriorsAndCosts
from emendo.steps.categories.tree_plan import Several, TreePlan
from emendo.steps.findings import Note
from emendo.steps.interface import Block, FitContext

_SHOWN_CUTS = 200


@dataclass(frozen=True)
class HotDeck(CategoryDetector):
    default_imputation = "sequential"
    judges = False

    bands: tuple[Bands, ...]
    crossing: Crossing

    @classmethod
    def fit(cls, context: FitContext, block: Block) -> Self:
        options, path = context.step.hot_deck, f"{context.path}.hot_deck"
        if not any(covariate.type.is_quantity for covariate in context.covariates):
            refuse_ignored(options, path, ["bands"], "without a numeric covariate")
        columns = Columns.of(context)
        features = columns.read_for_fit(block)
        codes = columns.codes(features)
        plan = TreePlan.fit(context, options, path, codes, [Several.JOINT, Several.SEPARATE])
        bands = columns.bands(features, int(number(options, path, "bands", 10, least=2)))
        respondents = features[(codes != MISSING).any(axis=1)]
        crossing = Crossing.fit(locate_columns(bands, respondents[:, columns.predictors]))
        return cls.with_pools(columns, plan, PriorsAndCosts(), block, bands, crossing)

    def parents(self, tree: int) -> Ints:
        return self.crossing.parents

    def locate(self, tree: int, features: Floats) -> tuple[Ints, Marks]:
        bins = locate_columns(self.bands, features[:, self.columns.predictors])
        nodes, wider = self.crossing.locate(bins)
        lacking = (bins == MISSING).any(axis=1) * np.uint8(Note.MISSING_COVARIATE)
        return nodes, wider * np.uint8(Note.POOLED_CLASS) | lacking

    def describe(self, context: FitContext) -> dict[str, Any]:
        names = [context.predictor_names[column] for column in self.columns.predictors]
        numeric = np.isnan(self.columns.skip_codes[self.columns.predictors])
        parents = self.crossing.parents
        return {
            "several_targets": self.plan.several.value,
            "crossed": names,
            "cells": len(parents) - len(np.unique(parents[1:])),
            "band_starts": {
                name: bands.lows[:_SHOWN_CUTS].tolist()
                for name, bands, is_number in zip(names, self.bands, numeric, strict=True)
                if is_number
            },
        }
