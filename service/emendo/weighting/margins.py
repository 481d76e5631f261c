"""Turn a spec's margins into a sparse design: one column for each known total."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from emendo.methods.arrays import Bools, Floats, Ints
from emendo.records.codes import in_natural_order
from emendo.records.numbers import LARGEST
from emendo.records.options import invalid, number, refuse_ignored
from emendo.records.statuses import Status
from emendo.records.table import Table, number_text
from emendo.weighting.columns import amounts, cell_text, marked_as, positions_among, refuse_empty
from emendo_client.errors import CannotCalibrate, LimitExceeded, did_you_mean
from emendo_client.v1.weights_pb2 import Calibration, Margin

MAX_TOTALS = 20_000


@dataclass(frozen=True)
class Margins:
    labels: list[str]
    totals: Floats
    per_household: Bools
    design: "sparse.csr_array[np.float64]"  # records x totals


def check_margins(options: Calibration, tolerance: float) -> None:
    """Refuse margins that are ill-formed, or that disagree on the size of the population."""
    count = sum(len(margin.counts) or 1 for margin in options.margins)
    if count > MAX_TOTALS:
        problem = f"The margins hold {count:,} totals, and the limit is {MAX_TOTALS:,}."
        raise LimitExceeded(problem, "totals.margins")
    sizes: dict[tuple[str, bool], tuple[str, float]] = {}
    for position, margin in enumerate(options.margins):
        path = f"totals.margins[{position}]"
        _check(margin, path)
        if not options.HasField("equal_within"):
            refuse_ignored(margin, path, ["households"], "without equal_within")
        if margin.partial or (margin.variable and not margin.counts):
            continue
        size = math.fsum(margin.counts.values()) + margin.total
        name = margin.variable or "the population's size"
        first, first_size = sizes.setdefault((_within(margin), margin.households), (name, size))
        if abs(size - first_size) > tolerance * max(size, first_size):
            raise CannotCalibrate(
                f"The margins have different grand totals{_within(margin)}: {first} gives "
                f"{number_text(first_size)} and {name} gives {number_text(size)}.",
                path,
            )


def _check(margin: Margin, path: str) -> None:
    if bool(margin.counts) == margin.HasField("total"):
        raise invalid("", path, "It needs either `counts` or `total`.")
    if not margin.counts:
        refuse_ignored(margin, path, ["partial"], "with `total`")
        number(margin, path, "total", 0, least=-LARGEST if margin.variable else 0, most=LARGEST)
    elif not margin.variable:
        raise invalid(path, "variable", "It must name the column that has these codes.")
    if "" in margin.counts or "" in margin.within.values():
        raise invalid("", path, "A code cannot be empty.")
    for code, count in margin.counts.items():
        if not 0 <= count <= LARGEST:
            raise invalid(path, "counts", f'The count of "{code}" cannot be {count:g}.')


def _within(margin: Margin) -> str:
    parts = ", ".join(f"{name}={code}" for name, code in sorted(margin.within.items()))
    return f" within {parts}" if parts else ""


def read_margins(margins: Sequence[Margin], table: Table, weighted: Bools) -> Margins:
    """Build the design on the `weighted` records. The others may lack their values."""
    reader = _Reader(margins, table, weighted)
    labels: list[str] = []
    totals: list[float] = []
    per_household: list[bool] = []
    entries = []
    for margin in margins:
        rows = reader.rows_within(margin)
        suffix = _within(margin) + (" (households)" if margin.households else "")
        if margin.counts:
            codes = in_natural_order(margin.counts)
            rows, columns = reader.counted(margin, codes, rows)
            entries.append((np.ones(len(rows)), rows, columns + len(labels)))
            labels += [f"{margin.variable}={code}{suffix}" for code in codes]
            totals += [margin.counts[code] for code in codes]
        else:
            entries.append((reader.summed(margin, rows), rows, np.full(len(rows), len(labels))))
            labels.append((margin.variable or "population") + suffix)
            totals.append(margin.total)
        per_household += [margin.households] * (len(labels) - len(per_household))
    values, row_parts, column_parts = zip(*entries, strict=True)
    places = np.concatenate(row_parts, dtype=np.int32), np.concatenate(column_parts, dtype=np.int32)
    data: Floats = np.concatenate(values)
    design = sparse.csr_array((data, places), shape=(len(table), len(labels)))
    design.eliminate_zeros()
    return Margins(labels, np.array(totals), np.array(per_household), design)


class _Reader:
    """Reads each column once, however many classes have a margin of it."""

    def __init__(self, margins: Sequence[Margin], table: Table, weighted: Bools) -> None:
        self.table, self.weighted = table, weighted
        self.codes: dict[str, dict[str, int]] = defaultdict(dict)
        for margin in margins:
            counted = [(margin.variable, code) for code in margin.counts]
            for name, code in [*margin.within.items(), *counted]:
                self.codes[name].setdefault(code, len(self.codes[name]))
        self.positions = {
            name: positions_among(table, name, list(codes)) for name, codes in self.codes.items()
        }
        self.skipped = {
            name: marked_as(table, name, Status.NOT_APPLICABLE)
            for name in {margin.variable for margin in margins}
        }
        self.numbers: dict[str, Floats] = {}
        self.classes: dict[tuple[str, ...], dict[tuple[int, ...], Ints]] = {}

    def rows_within(self, margin: Margin) -> Ints:
        names = tuple(sorted(margin.within))
        if names not in self.classes:
            self.classes[names] = self._classify(names)
        key = tuple(self.codes[name][margin.within[name]] for name in names)
        return self.classes[names].get(key, np.zeros(0, np.int64))

    def _classify(self, names: tuple[str, ...]) -> dict[tuple[int, ...], Ints]:
        rows = np.flatnonzero(self.weighted)
        if not names:
            return {(): rows}
        for name in names:
            refuse_empty(self.table, name, rows)
        keys = np.array([self.positions[name] for name in names])
        rows = rows[np.lexsort(keys[:, rows])]
        parts = np.split(rows, np.flatnonzero(np.diff(keys[:, rows]).any(axis=0)) + 1)
        return {tuple(keys[:, part[0]].tolist()): part for part in parts}

    def counted(self, margin: Margin, codes: Sequence[str], rows: Ints) -> tuple[Ints, Ints]:
        """Return those of `rows` that have one of the codes, and the code's position."""
        name = margin.variable
        own = np.full(len(self.codes[name]) + 1, -1)
        own[[self.codes[name][code] for code in codes]] = np.arange(len(codes))
        columns = own[self.positions[name][rows]]
        others = rows[columns < 0]
        if not len(others):
            return rows, columns
        refuse_empty(self.table, name, others[~self.skipped[name][others]])
        if not margin.partial:
            code = cell_text(self.table, name, others[0])
            problem = f'"{code}" has no count in the margin{_within(margin)}.'
            advice = f"{did_you_mean(code, codes)} Add it, or set partial = true."
            raise self.table.invalid(others[0], name, problem + advice)
        return rows[columns >= 0], columns[columns >= 0]

    def summed(self, margin: Margin, rows: Ints) -> Floats:
        name = margin.variable
        if not name:
            return np.ones(len(rows))
        if name not in self.numbers:
            self.numbers[name] = amounts(self.table, name)
        values = self.numbers[name][rows]
        refuse_empty(self.table, name, rows[np.isnan(values)])
        return values
