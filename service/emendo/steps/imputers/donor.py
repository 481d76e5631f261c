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
    Pool,
    linked_groups,
    members_of,
    read_limit,
)
from emendo.steps.interface import Block, Detector, Draw, Setting


@dataclass(frozen=True)
class Donor(Copying):
    own_options = ("linked", "max_donor_uses")

    classes: tuple[Classes, ...]  # for each pool

    @classmethod
    def fit(cls, setting: Setting, block: Block, clean: Bools, detector: Detector) -> Self:
        _warn_of_idle_covariates(setting)
        homes = detector.classify(block)
        pools, classes = [], []
        for targets in linked_groups(setting):
            members, first = members_of(block, clean, targets), int(targets[0])
            nested, order = nest(detector.class_parents(first), homes[members, first])
            pools.append(Pool.of(block, clean, targets, members[order]))
            classes.append(nested)
        return cls(tuple(pools), read_limit(setting), tuple(classes))

    def chooser(self, block: Block, detector: Detector, draw: Draw) -> Chooser:
        homes = detector.classify(block)

        def choose(number: int, rows: Ints, recipients: Recipients) -> Choice:
            pool, chosen = self.pools[number], np.empty(len(rows), np.int64)
            own = homes[rows, pool.targets[0]]
            reached = own.copy()
            draw_in_classes(pool.donors, self.classes[number], recipients, reached, chosen)
            return Choice(chosen, (reached != own) * np.uint8(Note.POOLED_CLASS))

        return choose


def _warn_of_idle_covariates(setting: Setting) -> None:
    if setting.covariates and not (setting.method.makes_classes or setting.step.by):
        method = setting.step.WhichOneof("method")
        setting.notify(
            f"With {method}, a donor is drawn from all records, whatever their covariates. Give "
            'classes in by, or use imputation = "predictive_mean_matching".'
        )
