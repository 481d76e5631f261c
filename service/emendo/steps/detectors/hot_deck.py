"""Imputation cells that cross-classify the covariates. They judge no reported code."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from emendo.methods.arrays import Floats, Ints, Marks
from emendo.methods.cart.binning import MISSING, Bands, locate_columns
from emendo.methods.cart.crossing import Crossing
from emendo.records.options import number, refuse_ignored
from emendo.steps.categories.features import Columns, names_of
from emendo.steps.categories.nodes import Classing, answered_targets
from emendo.steps.categories.priors_and_costs import Stakes
from emendo.steps.categories.tree_plan import Plan, Several
from emendo.steps.findings import Findings, Note
from emendo.steps.interface import Block, Setting

_SHOWN_CUTS = 200


@dataclass(frozen=True)
class HotDeck(Classing):
    default_imputation = "sequential"
    judges = False

    bands: tuple[Bands, ...]
    crossing: Crossing

    @classmethod
    def fit(cls, setting: Setting, block: Block) -> Self:
        options, path = setting.step.hot_deck, f"{setting.path}.hot_deck"
        if not any(covariate.is_numeric for covariate in setting.covariates):
            refuse_ignored(options, path, ["bands"], "without a numeric covariate")
        columns = Columns.of(setting)
        features = columns.read_for_fit(block)
        codes = columns.codes(features)
        plan = Plan.fit(setting, options, path, codes, [Several.JOINT, Several.SEPARATE])
        bands = columns.bands(features, int(number(options, path, "bands", 10, least=2)))
        respondents = features[(codes != MISSING).any(axis=1)]
        crossing = Crossing.fit(locate_columns(bands, respondents[:, columns.predictors]))
        deck = cls(
            columns, plan, Stakes(), answered_targets(columns, features), (), bands, crossing
        )
        return replace(deck, pools=deck.fit_pools(features, block.weights))

    def parents(self, tree: int) -> Ints:
        return self.crossing.parents

    def locate(self, tree: int, features: Floats) -> tuple[Ints, Marks]:
        bins = locate_columns(self.bands, features[:, self.columns.predictors])
        nodes, wider = self.crossing.locate(bins)
        lacking = (bins == MISSING).any(axis=1) * np.uint8(Note.MISSING_COVARIATE)
        return nodes, wider * np.uint8(Note.POOLED_CLASS) | lacking

    def detect(self, block: Block) -> Findings:
        return Findings.blank(*block.targets.shape)

    def describe(self, setting: Setting) -> dict[str, Any]:
        names = [names_of(setting)[column] for column in self.columns.predictors]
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
