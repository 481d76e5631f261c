"""The complete records of a file, and masks that replay its own patterns of missing items."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from emendo.editing.engine.model import Model
from emendo.evaluation.edits import edit
from emendo.evaluation.options import Options
from emendo.evaluation.truth import TrueColumn, errors_of_truth, true_rows
from emendo.methods.arrays import Bools
from emendo.records.ids import id_texts
from emendo.records.options import invalid
from emendo.records.table import Column, Table, Texts
from emendo_client.columns import INPUT_SUFFIXES
from emendo_client.errors import CannotFit, did_you_mean


@dataclass(frozen=True)
class Population:
    table: Table
    names: tuple[str, ...]  # the variables that are masked
    answered: Bools  # records x names; false where the question does not apply
    patterns: Bools  # one row for each record of the file that lacks some of them
    rate: float
    seed: int
    notices: list[str]

    @classmethod
    def of(
        cls, models: Sequence[Model], table: Table, truth: Table, options: Options
    ) -> "Population":
        """Keep the records, or whole households, whose values every model takes as known."""
        names = _masked_names(models, options)
        gaps, doubtful, answered = _survey(models, table, names)
        patterns = gaps[gaps.any(axis=1)]
        rate = len(patterns) / len(table) if np.isnan(options.rate) else options.rate
        if not rate:
            raise invalid("masking", "rate", "The file has no gaps to replay, so give a rate.")
        if truth.columns:
            table = _with_true_values(models, table, truth, names)
            gaps, _, answered = _survey(models, table, names)
        incomplete = gaps.any(axis=1)
        doubtful &= ~incomplete & (not truth.columns and not options.keep_flagged)
        kept = _whole_households(models, table, ~incomplete & ~doubtful)
        if not kept.any():
            raise CannotFit(f"No record is complete in {', '.join(names)}. Mask fewer variables.")
        notice = (
            f"The simulation uses {kept.sum():,} of {len(table):,} records, and masks {rate:.1%} "
            f"of them in each repeat. Left out: {incomplete.sum():,} with gaps"
        )
        if doubtful.any():
            notice += f", {doubtful.sum():,} with a flagged number or an invalid code"
        if others := np.count_nonzero(~kept & ~incomplete & ~doubtful):
            notice += f", {others:,} in the households of these"
        if not len(patterns):
            patterns = np.eye(len(names), dtype=bool)
        return cls(
            table.take(kept), names, answered[kept], patterns, rate, options.seed, [f"{notice}."]
        )

    def masked(self, repeat: int) -> tuple[Table, dict[str, Bools]]:
        """Return the table with one repeat's values removed, and which those are."""
        random, records = np.random.default_rng([self.seed, repeat]), len(self.table)
        drawn = self.patterns[random.integers(len(self.patterns), size=records)]
        cells = drawn & self.answered & (random.random(records) < self.rate)[:, None]
        masks = dict(zip(self.names, cells.T, strict=True))
        columns = dict(self.table.columns)
        for name, mask in masks.items():
            for column in (name, *(name + suffix for suffix in INPUT_SUFFIXES)):
                if column in columns:
                    columns[column] = emptied(columns[column], mask)
        return Table(columns), masks


def _masked_names(models: Sequence[Model], options: Options) -> tuple[str, ...]:
    edited = [m.schema.variables[j].name for m in models for j in m.schema.edited]
    for name in options.variables:
        if name not in edited:
            problem = f'No spec edits "{name}".{did_you_mean(name, edited)}'
            raise invalid("masking", "variables", problem)
    targets = [name for model in models for plan in model.schema.plans for name in plan.names]
    return options.variables or tuple(dict.fromkeys(targets or edited))


def _survey(
    models: Sequence[Model], table: Table, names: Sequence[str]
) -> tuple[Bools, Bools, Bools]:
    """Return the gaps, the records with a value that looks wrong, and the answered cells."""
    gaps, answered = np.zeros((2, len(table), len(names)), bool)
    doubtful = np.zeros(len(table), bool)
    for model in models:
        edits, schema = edit(model, table), model.schema
        for k, name in enumerate(names):
            if (j := schema.positions.get(name, -1)) in schema.edited:
                gaps[:, k] |= edits.gaps[:, j]
                answered[:, k] |= ~np.isnan(edits.reported[:, j])
                # A rare code is part of the distribution that imputation has to keep.
                coded = schema.types[j].has_levels
                doubtful |= edits.reported[:, j] < 0 if coded else edits.flagged[:, j]
    return gaps, doubtful, answered


def _with_true_values(
    models: Sequence[Model], table: Table, truth: Table, names: Sequence[str]
) -> Table:
    """Put the truth in place of the masked variables, and of any other that it has."""
    rows = true_rows(models[0], table, truth)
    variables = {v.name: v for model in models for v in model.schema.variables}
    true = {}
    with errors_of_truth():
        for name in (name for name in variables if name in names or name in truth):
            TrueColumn.read(truth, variables[name])  # refuses a bad cell by its row in that file
            true[name] = truth[name][rows]
    stale = {name + suffix for name in true for suffix in INPUT_SUFFIXES}
    return Table({k: v for k, v in table.columns.items() if k not in stale} | true)


def _whole_households(models: Sequence[Model], table: Table, kept: Bools) -> Bools:
    for group in sorted({model.schema.spec.group for model in models} - {""}):
        households = Texts.of(id_texts(table, [group])).distinct().indices
        kept = (np.bincount(households, ~kept) == 0)[households]
    return kept


def emptied(column: Column, cells: Bools) -> Column:
    if not isinstance(column, Texts):
        return np.where(cells, np.nan, column)
    return Texts([*column.values, ""], np.where(cells, len(column.values), column.indices))
