"""The records that contribute most to each cell, and to its change since last period.

A record contributes w y to a total. To a ratio R of Y to X it contributes w (y - R x) / X, which is
about how far R would fall without it. The contributions to a change add up to that change exactly.
For a ratio they are (w (y - R0 x) - w0 (y0 - R0 x0)) / X, where 0 marks last period.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from emendo.estimation.figures import Reading
from emendo.estimation.sample import Sample
from emendo.estimation.statistics import Domains, divided
from emendo.methods.arrays import Floats, Ints
from emendo.records.ids import column_names
from emendo.records.options import invalid
from emendo.records.table import Column, Table, Texts, as_texts, concatenate

MAX_DRIVERS = 100
COLUMNS = ("drives", "rank", "contribution", "value", "weight", "previous_value", "previous_weight")


@dataclass(frozen=True)
class Units:
    """The records of this period, and then those that only last period has."""

    ids: Table
    previous_place: Ints  # of each of last period's records

    @classmethod
    def of(cls, sample: Sample, previous: Sample | None) -> "Units":
        names = column_names(sample.spec.id, "id")
        own = {name: as_texts(sample.table[name]) for name in names}
        ids = Table(own or {"row": np.arange(1.0, len(sample.table) + 1)})
        if previous is None:
            return cls(ids, np.zeros(0, np.int64))
        earlier = column_names(previous.spec.id, "id")
        if not names or len(names) != len(earlier):
            raise invalid("", "id", "The records that drive a change are matched by it.")
        order = np.argsort(sample.id_hashes)
        near = np.searchsorted(sample.id_hashes, previous.id_hashes, sorter=order)
        place = order[np.minimum(near, len(order) - 1)]
        gone = sample.id_hashes[place] != previous.id_hashes
        place[gone] = len(ids) + np.arange(np.count_nonzero(gone))
        if gone.all():
            sample.notices["No record has the same id in both periods."] = None
        left = {n: as_texts(previous.table[e])[gone] for n, e in zip(names, earlier, strict=True)}
        return cls(concatenate([ids, Table(left)]), place)


def drivers(
    now: Reading, before: Reading | None, codes: Sequence[str], units: Units, most: int
) -> tuple[Ints, dict[str, Column]]:
    """Return the cell of each listed record, and the columns that describe it."""
    found = list(_of_each_code(now, before, codes, units, most))
    cells = np.concatenate([cells for cells, _ in found])
    table = concatenate(table for _, table in found).take(np.argsort(cells, kind="stable"))
    return np.sort(cells), dict(table.columns)


def _of_each_code(
    now: Reading, before: Reading | None, codes: Sequence[str], units: Units, most: int
) -> Iterator[tuple[Ints, Table]]:
    size, count = len(units.ids), now.domains.count
    earlier = before.numerators(codes) if before else None
    for part, values in enumerate(now.numerators(codes)):
        new = _Period.of(now, values, np.arange(len(values)), size)
        old = None
        if before is not None and earlier is not None:
            old = _Period.of(before, next(earlier), units.previous_place, size)
        lists = {"level": (np.arange(size), new.domains.index, new.contributions(new, new))}
        if old is not None:
            lists["change"] = _changes(new, old)
        for drives, (unit, domain, amount) in lists.items():
            chosen, ranks = _largest(domain, amount, count, most)
            rows, cells = unit[chosen], domain[chosen]
            columns: list[Column] = [Texts([drives], 0 * rows), ranks, amount[chosen]]
            for period in filter(None, (new, old)):
                there = period.domains.index[rows] == cells
                columns += [
                    np.where(there, c[rows], np.nan) for c in (period.values, period.weights)
                ]
            described = dict(zip(COLUMNS, columns, strict=False))
            first = {name: described.pop(name) for name in COLUMNS[:2]}
            table = Table({**first, **units.ids.take(rows).compact().columns, **described})
            yield cells * max(len(codes), 1) + part, table


@dataclass(frozen=True)
class _Period:
    """One period's records, in their places among the units of both."""

    domains: Domains
    weights: Floats
    values: Floats
    denominators: Floats | None

    @classmethod
    def of(cls, reading: Reading, values: Floats, places: Ints, size: int) -> "_Period":
        def placed(column: Floats) -> Floats:
            whole = np.zeros(size)
            whole[places] = column
            return whole

        index = np.full(size, reading.domains.count)
        index[places] = reading.domains.index
        below = None if reading.denominators is None else placed(reading.denominators)
        weights = placed(reading.sample.estimator.weights)
        return cls(Domains(index, reading.domains.count), weights, placed(values), below)

    def contributions(self, centre: "_Period", scale: "_Period") -> Floats:
        """Return w y, or w (y - R x) / X with the R of `centre` and the X of `scale`."""
        if self.denominators is None:
            return self.weights * self.values
        ratios = divided(centre.domains.sum(centre.weights * centre.values), centre._divisors())
        residuals = self.values - self.domains.spread(ratios) * self.denominators
        scales = np.where(np.isnan(ratios), 0, divided(1, scale._divisors()))
        return self.weights * residuals * self.domains.spread(scales)

    def _divisors(self) -> Floats:
        assert self.denominators is not None
        return self.domains.sum(self.weights * self.denominators)


def _changes(new: _Period, old: _Period) -> tuple[Ints, Ints, Floats]:
    """Return units, domains and contributions. A unit that changed its domain comes twice."""
    gained, lost = new.contributions(old, new), old.contributions(old, new)
    moved = np.flatnonzero(new.domains.index != old.domains.index)
    net = gained - lost
    net[moved] = gained[moved]
    return (
        np.concatenate([np.arange(len(net)), moved]),
        np.concatenate([new.domains.index, old.domains.index[moved]]),
        np.concatenate([net, -lost[moved]]),
    )


def _largest(domain: Ints, amount: Floats, count: int, most: int) -> tuple[Ints, Floats]:
    """Return the positions of each domain's largest amounts, either way, and their ranks."""
    rows = np.flatnonzero((domain < count) & (amount != 0))
    rows = rows[np.lexsort((-np.abs(amount[rows]), domain[rows]))]
    ranks = np.arange(1.0, len(rows) + 1) - np.searchsorted(domain[rows], domain[rows])
    return rows[ranks <= most], ranks[ranks <= most]
