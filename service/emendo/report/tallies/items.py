"""One edited variable, before and after.

"Before" is what respondents said. In a file that was edited earlier, that is `T_reported`, and a
value that emendo or a clerk put there is no answer.
"""

from collections import Counter
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from emendo.methods.arrays import Bools, Floats, Ints
from emendo.records.numbers import parse_number
from emendo.records.statuses import MADE, Status
from emendo.records.table import Table, Texts, as_texts, has_status, number_text
from emendo.records.variables import Variable
from emendo.report.tallies.batches import AlignedTables
from emendo.report.tallies.causes import Cause, causes_of
from emendo.report.tallies.gaps import Distribution
from emendo.report.tallies.scores import ScatterTally, ScoreBins
from emendo.report.tallies.totals import Totals
from emendo_client.columns import Suffix


@dataclass
class Counts:
    """A cell is `answered`, `missing` or `skipped`."""

    answered: int = 0
    missing: int = 0
    skipped: int = 0
    flagged: int = 0
    changed: int = 0  # answers that were replaced or removed
    filled: int = 0
    imputed: int = 0  # those of them that no rule gave
    accepted: int = 0  # answers that are not flagged and stand
    kept: int = 0  # answers that are flagged and stand
    held: int = 0  # those of them that the guard kept
    unresolved: int = 0
    forgotten: int = 0  # set earlier, with no record of what was there before
    remade: int = 0  # made earlier, and now made differently
    reasons: Counter[str] = field(default_factory=Counter)


class Cells(NamedTuple):
    """One item in a batch. A category's values are the positions of its codes."""

    before: Floats
    after: Floats
    causes: Ints
    missing: Bools
    flagged: Bools

    @property
    def accepted(self) -> Bools:
        stands = (self.causes == Cause.UNCHANGED) & ~self.flagged
        return np.asarray(~np.isnan(self.before) & stands)

    @property
    def imputed(self) -> Bools:
        return np.asarray(self.causes == Cause.IMPUTED)


class Item:
    def __init__(self, variable: Variable, label: str) -> None:
        self.variable, self.name, self.label = variable, variable.name, label or variable.name
        self.counts = Counts()
        self.per_household = False

    def add(self, batch: AlignedTables, weights: Floats) -> Cells:
        """Count a batch. `weights` has a row for each stage of weighting."""
        raise NotImplementedError

    def _read(self, table: Table, column: str) -> Floats:
        """Return a column's values, with NaN where it has none."""
        raise NotImplementedError

    def _compare(self, batch: AlignedTables) -> Cells:
        """Count the cells, and return them."""
        name, counts = self.name, self.counts
        after, statuses = self._read(batch.imputed, name), batch.imputed[Suffix.STATUS.of(name)]
        before = self._said(batch.sent, after)
        had, has = ~np.isnan(before), ~np.isnan(after)
        reasons = as_texts(batch.detected[Suffix.REASON.of(name)])
        causes = causes_of(had, has, before != after, statuses, reasons)
        changed, flagged = causes != Cause.UNCHANGED, self._flagged(batch)
        skipped = ~had & has_status(statuses, Status.NOT_APPLICABLE)
        counts.answered += int(had.sum())
        counts.skipped += int(skipped.sum())
        counts.missing += int((~had & ~skipped).sum())
        counts.flagged += int(flagged.sum())
        counts.changed += int((had & changed).sum())
        counts.filled += int((~had & changed).sum())
        counts.kept += int((flagged & had & ~changed).sum())
        counts.held += int(has_status(statuses, Status.HELD).sum())
        counts.unresolved += int(has_status(statuses, Status.UNRESOLVED, Status.SUSPECT).sum())
        counts.reasons.update(reasons[flagged].cells())
        cells = Cells(before, after, causes, ~had & ~skipped, flagged)
        counts.accepted += int(cells.accepted.sum())
        counts.imputed += int(cells.imputed.sum())
        return cells

    def _flagged(self, batch: AlignedTables) -> Bools:
        flagged: Bools = _figures(batch.detected, Suffix.FLAG.of(self.name)) == 1
        return flagged

    def _said(self, sent: Table, after: Floats) -> Floats:
        values, originals = (
            self._read(sent, column) if column in sent else np.full(len(sent), np.nan)
            for column in (self.name, Suffix.REPORTED.of(self.name))
        )
        if Suffix.STATUS.of(self.name) not in sent:
            return values
        statuses, present = sent[Suffix.STATUS.of(self.name)], ~np.isnan(values)
        made, by_clerk = has_status(statuses, *MADE), has_status(statuses, Status.MANUAL)
        replaced = has_status(statuses, Status.CORRECTED) | (present & by_clerk)
        self.counts.forgotten += int((replaced & np.isnan(originals)).sum())
        self.counts.remade += int((made & present & (values != after)).sum())
        replaced |= ~present & has_status(statuses, Status.NOT_APPLICABLE)
        return np.where(replaced, originals, np.where(made, np.nan, values))


class NumberTally(Item):
    def __init__(self, variable: Variable, label: str) -> None:
        super().__init__(variable, label)
        self.totals, self.scatter, self.scores = Totals(), ScatterTally(), ScoreBins()
        self.reported, self.imputed = Distribution(), Distribution()

    def add(self, batch: AlignedTables, weights: Floats) -> Cells:
        before, after, causes, _, flagged = cells = self._compare(batch)
        self.reported.add(before[cells.accepted])
        self.imputed.add(after[cells.imputed])
        self.totals.add(before, after, causes, flagged, weights)
        expected = _figures(batch.detected, Suffix.EXPECTED.of(self.name))
        self.scatter.add(expected, np.where(causes == Cause.CLERK, np.nan, before), flagged)
        self.scores.add(_figures(batch.detected, Suffix.SCORE.of(self.name)))
        return cells

    def _read(self, table: Table, column: str) -> Floats:
        return self.variable.type.read_column(table, column)[0]


class CategoryTally(Item):
    """`before` and `after` hold the weighted count of each of `codes`."""

    def __init__(self, variable: Variable, label: str) -> None:
        super().__init__(variable, label)
        self.codes = {code: position for position, code in enumerate(variable.levels)}
        self.before, self.after = np.zeros(0), np.zeros(0)
        self._reported, self._imputed = np.zeros(0), np.zeros(0)
        self._special = variable.type.special_codes
        self._sent_as_numbers = False

    def add(self, batch: AlignedTables, weights: Floats) -> Cells:
        self._sent_as_numbers = not isinstance(batch.sent.columns.get(self.name), Texts)
        cells = self._compare(batch)
        self.before = self._plus(self.before, cells.before, weights[0])
        self.after = self._plus(self.after, cells.after, weights[0])
        self._reported = self._plus(self._reported, cells.after, cells.accepted.astype(float))
        self._imputed = self._plus(self._imputed, cells.after, cells.imputed.astype(float))
        return cells

    def reported_and_imputed(self) -> Floats:
        """Return each code's unweighted share of the accepted answers, and of the imputed ones."""
        counts = np.maximum([[self.counts.accepted], [self.counts.imputed]], 1)
        return np.asarray(np.array([self._reported, self._imputed]) / counts)

    def shares(self) -> tuple[Floats, Floats]:
        """Return each code's share of the records that have one, before and after."""
        return self.before / (self.before.sum() or 1), self.after / (self.after.sum() or 1)

    def _plus(self, sums: Floats, positions: Floats, weights: Floats) -> Floats:
        held = ~np.isnan(positions)
        more = np.bincount(positions[held].astype(np.int64), weights[held], len(self.codes))
        return np.pad(sums, (0, len(more) - len(sums))) + more

    def _read(self, table: Table, column: str) -> Floats:
        texts = as_texts(table[column]).distinct()
        return np.array([self._position(code) for code in texts.values])[texts.indices]

    def _position(self, code: str) -> float:
        # In a column of numbers, the 1 that was sent and the "01" that was imputed are one code.
        number = parse_number(code) if self._sent_as_numbers else None
        if code in self._special or number in self._special:
            return np.nan
        if number is not None and code not in self.codes:
            spelt = (level for level in self.variable.levels if parse_number(level) == number)
            code = next(spelt, number_text(number))
        return float(self.codes.setdefault(code, len(self.codes)))


def _figures(table: Table, name: str) -> Floats:
    """Return a result's numbers as they are: unlike an answer, a score may be infinite."""
    return np.asarray(table[name], np.float64)
