"""Everything that the report counts in a file."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cached_property
from itertools import repeat

import numpy as np

from emendo.editing.spec.variables import declared_variables
from emendo.methods.arrays import Bools, Floats
from emendo.records.numbers import design_weights, plain_numbers
from emendo.records.table import Table
from emendo.records.variables import Variable
from emendo.report.tallies.amounts import is_amount
from emendo.report.tallies.answers import ChoiceTally, DateTally
from emendo.report.tallies.batches import AlignedTables, recut
from emendo.report.tallies.causes import Cause
from emendo.report.tallies.gaps import GapPatterns
from emendo.report.tallies.households import Households
from emendo.report.tallies.items import CategoryTally, Item, NumberTally
from emendo.report.tallies.rules import Failures, kinds_of_rules
from emendo.report.tallies.weights import WeightTally
from emendo_client.columns import FAILED_RULES, INPUT_SUFFIXES, Suffix
from emendo_client.v1.model_pb2 import ModelInfo

MOST_ROWS_AT_ONCE = 50_000
_CELLS_AT_ONCE = 1_000_000
_READ = ("", *INPUT_SUFFIXES, Suffix.FLAG, Suffix.REASON, Suffix.SCORE, Suffix.EXPECTED)


def _tally_for(variable: Variable) -> type[Item]:
    if variable.type.has_levels:
        return ChoiceTally if variable.choices else CategoryTally
    return DateTally if variable.type.is_date else NumberTally


class FileTally:
    def __init__(self, model: ModelInfo, edited: Sequence[str], stages: Sequence[str]) -> None:
        """`stages` names the columns of adjusted weights, if there are any."""
        spec, variables = model.spec, declared_variables(model.spec)
        self.model, self._stages = model, stages
        self.items: list[Item] = [
            _tally_for(variables[name])(variables[name], spec.variables[name].label)
            for name in edited
        ]
        self.numbers = [item for item in self.items if isinstance(item, NumberTally)]
        self.categories = [item for item in self.items if isinstance(item, CategoryTally)]
        names, hard = [r.name for r in model.rules], [r.severity != "soft" for r in spec.rules]
        self.household_rules, self._summed = kinds_of_rules(spec)
        self.failed_before = Failures(names, hard, self.household_rules)
        self.failed_after = Failures(names, hard, self.household_rules)
        self.households: Households | None = None
        self.gaps = GapPatterns(len(self.items))
        self.weights = WeightTally(stages)
        self.records = self.changed_records = 0

    def read(
        self,
        sent: Callable[[], Iterable[Table]],
        detected: Iterable[Table],
        imputed: Iterable[Table],
        adjusted: Iterable[Table],
    ) -> None:
        """Count the chunks of a request, of its two replies, and of the adjusted weights."""
        spec, weight = self.model.spec, self.model.spec.weight
        if spec.group:
            self.households = Households(spec, [item.variable for item in self.items], sent())
            for item in self.items:
                item.per_household = item.name in self.households.speaks_for
        wanted = {item.name + suffix for item in self.items for suffix in _READ}
        wanted |= {weight, FAILED_RULES}
        rows = min(max(_CELLS_AT_ONCE // len(self.items), 1000), MOST_ROWS_AT_ONCE)
        streams = (recut(chunks, wanted, rows) for chunks in (sent(), detected, imputed))
        later = recut(adjusted, self._stages, rows)
        for batch in map(AlignedTables._make, zip(*streams, strict=True)):
            size = len(batch.sent)
            design = design_weights(batch.sent, weight) if weight else np.ones(size)
            stages = map(plain_numbers, repeat(next(later)), self._stages) if self._stages else ()
            weights = np.array([design, *stages])
            rows_of_file = slice(self.records, self.records + size)
            changed, gaps = self._add_items(batch, weights, rows_of_file)
            self.records += size
            self.changed_records += int(changed.sum())
            self.gaps.add(gaps)
            households = self.households.of_record[rows_of_file] if self.households else None
            self.failed_before.add(batch.detected, households)
            self.failed_after.add(batch.imputed, households)
            self.weights.add(weights)

    def recall_gaps(self, filled: Mapping[str, int]) -> None:
        """Take, by variable, the clerks' values that are known to have replaced no answer."""
        for item in self.items:
            item.counts.forgotten = max(item.counts.forgotten - filled.get(item.name, 0), 0)

    def _add_items(self, batch: AlignedTables, weights: Floats, rows: slice) -> tuple[Bools, Bools]:
        """Return the records that changed, and the gaps as records by items."""
        changed = np.zeros(len(batch.sent), np.bool_)
        gaps = np.zeros((len(changed), len(self.items)), np.bool_)
        for k, item in enumerate(self.items):
            own, part = np.ones(len(changed), np.bool_), batch
            if self.households and item.per_household:
                own = self.households.speaks_for[item.name][rows]
                part = AlignedTables(*(table.take(own) for table in batch))
            if own.any():
                cells = item.add(part, weights[:, own])
                changed[own] |= cells.causes != Cause.UNCHANGED
                gaps[own, k] = cells.missing
        return changed, gaps

    @cached_property
    def amounts(self) -> list[NumberTally]:
        """The numbers whose totals are of interest. Ask only once the file has been read."""
        return [
            item
            for item in self._numbers_with_values()
            if is_amount(item.name, item.reported.sample, item.name in self._summed)
        ]

    @property
    def measures(self) -> list[NumberTally]:
        """The other numbers, such as ages and scores."""
        return [item for item in self._numbers_with_values() if item not in self.amounts]

    def _numbers_with_values(self) -> list[NumberTally]:
        return [item for item in self.numbers if item.counts.answered or item.counts.filled]

    def cells(self, count: str) -> int:
        """Return one of the `Counts`, summed over the items."""
        return sum(getattr(item.counts, count) for item in self.items)
