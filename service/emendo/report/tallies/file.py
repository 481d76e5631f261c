"""Everything that the report counts in a file."""

from collections.abc import Iterable, Sequence
from itertools import repeat

import numpy as np

from emendo.editing.spec.variables import declared_variables
from emendo.records.numbers import design_weights, plain_numbers
from emendo.records.table import Table
from emendo.records.variables import Variable
from emendo.report.tallies.answers import ChoiceTally, DateTally
from emendo.report.tallies.batches import AlignedTables, recut
from emendo.report.tallies.causes import Cause
from emendo.report.tallies.items import CategoryTally, Item, NumberTally
from emendo.report.tallies.rules import Failures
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
        self.failed_before, self.failed_after = Failures(names, hard), Failures(names, hard)
        self.weights = WeightTally(stages)
        self.records = self.changed_records = 0

    def read(
        self,
        sent: Iterable[Table],
        detected: Iterable[Table],
        imputed: Iterable[Table],
        adjusted: Iterable[Table],
    ) -> None:
        """Count the chunks of a request, of its two replies, and of the adjusted weights."""
        weight = self.model.spec.weight
        wanted = {item.name + suffix for item in self.items for suffix in _READ}
        wanted |= {weight, FAILED_RULES}
        rows = min(max(_CELLS_AT_ONCE // len(self.items), 1000), MOST_ROWS_AT_ONCE)
        streams = (recut(chunks, wanted, rows) for chunks in (sent, detected, imputed))
        later = recut(adjusted, self._stages, rows)
        for batch in map(AlignedTables._make, zip(*streams, strict=True)):
            size = len(batch.sent)
            design = design_weights(batch.sent, weight) if weight else np.ones(size)
            stages = map(plain_numbers, repeat(next(later)), self._stages) if self._stages else ()
            weights = np.array([design, *stages])
            changed = [item.add(batch, weights) != Cause.UNCHANGED for item in self.items]
            self.records += size
            self.changed_records += int(np.any(changed, axis=0).sum())
            self.failed_before.add(batch.detected)
            self.failed_after.add(batch.imputed)
            self.weights.add(weights)

    def cells(self, count: str) -> int:
        """Return one of the `Counts`, summed over the items."""
        return sum(getattr(item.counts, count) for item in self.items)
