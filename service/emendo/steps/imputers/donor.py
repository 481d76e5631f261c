"""Impute from a random donor in the record's class, or else in the nearest wider class."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from emendo.methods.arrays import Bools, Ints
from emendo.methods.donors import Classes, Recipients, draw_in_classes, nest
from emendo.steps.findings import Note
from emendo.steps.imputers.copying import (
    Choice,
    Chooser,
    Copying,
    DonorPool,
    linked_groups,
    read_limit,
)
from emendo.steps.interface import Block, Detector, Draw, FitContext


@dataclass(frozen=True)
class Donor(Copying):
    own_options = ("linked", "max_donor_uses")
    is_random = True

    classes: tuple[Classes, ...]  # for each pool

    @classmethod
    def fit(cls, context: FitContext, block: Block, clean: Bools, detector: Detector) -> Self:
        _warn_of_unused_covariates(context)
        own_classes = detector.classify(block)
        pools, classes = [], []
        for targets, members in linked_groups(context, block, clean):
            first = int(targets[0])
            nested, order = nest(detector.class_parents(first), own_classes[members, first])
            pools.append(DonorPool.of(block, clean, targets, members[order]))
            classes.append(nested)
        return cls(tuple(pools), read_limit(context), tuple(classes))

    def chooser(self, block: Block, detector: Detector, draw: Draw) -> Chooser:
        own_classes = detector.classify(block)

        def choose(number: int, rows: Ints, recipients: Recipients) -> Choice:
            pool, chosen = self.pools[number], np.empty(len(rows), np.int64)
            own = own_classes[rows, pool.targets[0]]
            reached = own.copy()
            draw_in_classes(pool.donors, self.classes[number], recipients, reached, chosen)
            return Choice(chosen, (reached != own) * np.uint8(Note.POOLED_CLASS))

        return choose


def _warn_of_unused_covariates(context: FitContext) -> None:
    if context.covariates and not (context.method.makes_classes or context.step.by):
        method = context.step.WhichOneof("method")
        context.notify(
            f"With {method}, a donor is drawn from all records, whatever their covariates. Give "
            'classes in by, or use imputation = "predictive_mean_matching".'
        )
