"""The sample design: strata, stages of clusters, and each unit's chance of being drawn.

The words follow Sarndal, Swensson and Wretman (1992). A unit is what a stage draws: a cluster, or a
record. The units of a later stage are drawn within a unit of the stage before, which is their
stratum.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from emendo.methods.arrays import Bools, Floats, Ints
from emendo.records.numbers import plain_numbers
from emendo.records.options import choice, invalid
from emendo.records.table import Table, number_text
from emendo.weighting.columns import cell_text, codes_of, listed, yes_or_no
from emendo_client.v1.design_pb2 import SampleDesign

PATH = "design"
SINGLE_CLUSTER = ("refuse", "centre", "average", "certainty")


@dataclass(frozen=True)
class SamplingStage:
    unit: Ints  # of each record, counted from 0
    stratum: Ints  # of each unit, counted from 0
    probability: Floats  # of each unit within its stratum; 0 if drawn with replacement
    earlier: Floats  # for each unit, the product of the probabilities at the stages before

    @cached_property
    def sampled(self) -> Bools:
        """Mark the units that add variance.

        Those taken with certainty add none. Nor do those within a unit drawn with replacement,
        whose variance already includes theirs.
        """
        return (self.probability < 1) & (self.earlier > 0)

    @cached_property
    def sizes(self) -> Ints:
        """The number of `sampled` units in each stratum."""
        return np.bincount(self.stratum[self.sampled], minlength=self.stratum.max() + 1)

    @property
    def single(self) -> Bools:
        """Mark the units that are the only sampled one of their stratum."""
        return np.asarray(self.sampled & (self.sizes[self.stratum] == 1))


@dataclass(frozen=True)
class Design:
    stages: tuple[SamplingStage, ...]
    single_cluster: str = "refuse"
    notices: tuple[str, ...] = ()

    @classmethod
    def read(cls, options: SampleDesign, table: Table) -> "Design":
        """Read the design of a table that has records, refusing an impossible one."""
        _check(options)
        treatment = choice(options, PATH, "single_cluster", SINGLE_CLUSTER)
        above, earlier = np.zeros(len(table), np.int64), np.ones(len(table))
        for name in options.strata:
            above = _split(table, name, above, "stratum")
        stages, notices = [], []
        for number, name in enumerate(options.clusters or [""]):
            unit = _split(table, name, above, "cluster") if name else np.arange(len(table))
            row = _a_row_of_each(unit)
            probability = _probabilities(options, number, table, unit, above)
            stage = SamplingStage(unit, above[row], probability[row], earlier[row])
            if stage.single.any():
                names = [*options.strata, *options.clusters[:number]]
                notices.append(_single_notice(table, names, row[stage.single], stage, treatment))
            stages.append(stage)
            above, earlier = unit, earlier * probability
        return cls(tuple(stages), treatment, tuple(notices))

    @classmethod
    def of_records(cls, probability: Floats) -> "Design":
        """Return one stage and one stratum of records with these inclusion probabilities."""
        count = len(probability)
        stage = SamplingStage(
            np.arange(count), np.zeros(count, np.int64), probability, np.ones(count)
        )
        return cls((stage,), "certainty")

    @property
    def probabilities(self) -> Floats:
        """Each record's inclusion probability, or 0 where a stage was drawn with replacement."""
        last = self.stages[-1]
        return (last.earlier * last.probability)[last.unit]


def _check(options: SampleDesign) -> None:
    if options.population and options.probability:
        raise invalid(PATH, "probability", "Give either it or `population`.")
    stages = max(len(options.clusters), 1)
    for field in ("population", "probability"):
        if (count := len(getattr(options, field))) > stages:
            problem = f"It has {count} columns, one for each stage, but the design has {stages}."
            raise invalid(PATH, field, f"{problem} Name each stage's units in `clusters`.")
    names = [*options.strata, *options.clusters]
    if "" in names or len(set(names)) < len(names):
        raise invalid("", PATH, "`strata` and `clusters` must name columns, each of them once.")


def _split(table: Table, name: str, above: Ints, what: str) -> Ints:
    """Split some classes by a column, and number the parts in the order of their codes."""
    codes = codes_of(table, name)
    empty = np.array([not code.strip() for code in codes.values])
    for row in np.flatnonzero(empty[codes.indices])[:1]:
        raise table.invalid(row, name, f"the cell is empty, and every record needs a {what}.")
    places = {code: k for k, code in enumerate(sorted({code.strip() for code in codes.values}))}
    ranks = np.array([places[code.strip()] for code in codes.values])
    return np.unique(above * len(ranks) + ranks[codes.indices], return_inverse=True)[1]


def _a_row_of_each(index: Ints) -> Ints:
    rows = np.zeros(index.max() + 1, np.int64)
    rows[index[::-1]] = np.arange(len(index))[::-1]
    return rows


def _probabilities(
    options: SampleDesign, number: int, table: Table, unit: Ints, stratum: Ints
) -> Floats:
    """Return, for each record, the chance that a stage had of drawing its unit."""
    certain = np.zeros(len(table), bool)
    if number == 0 and options.HasField("take_all"):
        certain = yes_or_no(table, options.take_all, ~certain)
        _require_one_value(table, options.take_all, certain.astype(float), unit, "cluster")
    if number < len(options.probability):
        name = options.probability[number]
        if name not in table and name.startswith("1/"):
            weights = _numbers(table, name := name[2:])
            for row in np.flatnonzero(weights < 1)[:1]:
                problem = f'{cell_text(table, name, row)} is below 1, so "1/{name}" is no inclusion'
                advice = "It needs design weights, which are neither scaled nor adjusted."
                raise table.invalid(row, name, f"{problem} probability. {advice}")
            chances = 1 / weights
        else:
            chances = _numbers(table, name)
        for row in np.flatnonzero((chances <= 0) | (chances > 1))[:1]:
            problem = "is no inclusion probability, which is above 0 and at most 1."
            advice = f' For a weight, write "1/{name}".' if chances.min() >= 1 else ""
            raise table.invalid(row, name, f"{number_text(chances.item(row))} {problem}{advice}")
        _require_one_value(table, name, chances, unit, "cluster")
        return np.where(certain, 1.0, chances)
    if number >= len(options.population):
        return certain.astype(np.float64)
    name = options.population[number]
    population, rows = _numbers(table, name), _a_row_of_each(unit)
    _require_one_value(table, name, population, stratum, "cluster" if number else "stratum")
    drawn = np.bincount(stratum[rows])[stratum]
    for row in np.flatnonzero(population < drawn)[:1]:
        place = _label(table, [*options.strata, *options.clusters[:number]], row)
        advice = " Sampling fractions go in `probability`." if 0 < population[row] <= 1 else ""
        problem = f"the population of {number_text(population.item(row))} is smaller than its"
        raise table.invalid(row, name, f"{problem} sample of {drawn[row]:,}, in {place}.{advice}")
    taken = np.bincount(stratum[rows], certain[rows])[stratum]
    chances = np.ones(len(table))
    np.divide(drawn - taken, population - taken, out=chances, where=~certain)
    return chances


def _numbers(table: Table, name: str) -> Floats:
    values = plain_numbers(table, name)
    for row in np.flatnonzero(np.isnan(values))[:1]:
        raise table.invalid(row, name, "the cell is empty, and the design needs it.")
    return values


def _require_one_value(table: Table, name: str, values: Floats, index: Ints, what: str) -> None:
    first = _a_row_of_each(index)[index]
    for row in np.flatnonzero(~np.isclose(values, values[first], rtol=1e-9, atol=0))[:1]:
        own, other = cell_text(table, name, row), cell_text(table, name, first[row])
        problem = f"it is {own} here and {other} for another record of the same {what}."
        advice = ", so `strata` may lack a column" if what == "stratum" else ""
        raise table.invalid(row, name, f"{problem} A {what} has one value{advice}.")


def _label(table: Table, names: list[str], row: int) -> str:
    return ", ".join(f"{name}={cell_text(table, name, row)}" for name in names) or "the whole file"


def _single_notice(
    table: Table, names: list[str], rows: Ints, stage: SamplingStage, treatment: str
) -> str:
    places = listed((_label(table, names, row) for row in rows), len(rows))
    problem = f"Only one unit was sampled, which gives no variance, in {places}."
    if treatment == "refuse":
        advice = 'Merge such strata with others, or set it to "centre", "average" or "certainty".'
        raise invalid(PATH, "single_cluster", f"{problem} {advice}")
    if treatment != "certainty" and stage.sampled.sum() == 1:
        raise invalid(PATH, "single_cluster", f"{problem} There is no other to compare it with.")
    if treatment == "average" and not (stage.sizes > 1).any():
        raise invalid(PATH, "single_cluster", f'{problem} No stratum has more, so use "centre".')
    return f'{problem} Its treatment is "{treatment}".'
