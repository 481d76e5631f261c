"""Detect and impute over a whole table, batch by batch. Every caller edits tables through this."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass

from emendo.editing.batch.batches import CheckedTable, Sequencer
from emendo.editing.batch.notices import FileNotices
from emendo.editing.batch.output_columns import audit_columns, detection_columns, imputation_columns
from emendo.editing.engine.completion import Run, complete, complete_flagged
from emendo.editing.engine.detection import detect
from emendo.editing.engine.model import Model
from emendo.editing.engine.results import Result, settle
from emendo.editing.engine.working_copy import WorkingCopy
from emendo.methods.arrays import Bools, Ints
from emendo.methods.overlap import map_ahead
from emendo.records.table import Table, concatenate
from emendo.steps.interface import Block, Detector, Draw, Filled, Filler, Imputer, Tally


@dataclass(frozen=True)
class EditedBatch:
    """There is a working copy and a result for each imputation. Detection alone has no result."""

    table: Table  # the records as they came, in the order of the working copies
    copies: list[WorkingCopy]
    results: list[Result]

    @property
    def work(self) -> WorkingCopy:
        return self.copies[0]


class Runner:
    """Checks the whole table when it is made. Then `detect` or `impute` goes through it once."""

    def __init__(
        self, model: Model, chunks: Iterable[Table], imputations: int = 0, rows: Ints | None = None
    ) -> None:
        """`rows` has the positions in a larger table, if these are only some of its records."""
        self._model, self._imputations = model, imputations
        self._table = CheckedTable(model, chunks, max(imputations, 1), rows)
        self._sequencer = Sequencer(self._table)
        self.notices = FileNotices(model)

    def detect(self, suggest: bool = False) -> Iterator[EditedBatch]:
        """Yield each batch with its flags, and with `suggest` also with its replacements."""
        edits = completed if suggest or detection_imputes(self._model) else _flagged
        for table, copies in edits(self._model, self._table):
            self.notices.add(table, copies[0])
            yield EditedBatch(table, copies, [])

    def impute(self, replace_flagged: bool = False) -> Iterator[EditedBatch]:
        for table, copies in completed(self._model, self._table, self._imputations):
            results = [settle(self._model.schema, work, replace_flagged) for work in copies]
            self.notices.add(table, copies[0], results[0])
            yield EditedBatch(table, copies, results)

    def columns(self, batch: EditedBatch) -> list[Table]:
        """Return the columns of `DetectOutliers`, or those of `Impute` for each imputation."""
        if not batch.results:
            return [detection_columns(self._model, batch.table, batch.work)]
        pairs = zip(batch.copies, batch.results, strict=True)
        return [imputation_columns(self._model, batch.table, *pair) for pair in pairs]

    def audit(self, batch: EditedBatch) -> Table:
        return audit_columns(self._model, batch.table, batch.work, batch.results[0])

    def in_order(self, batch: EditedBatch) -> Iterable[list[Table]]:
        """Take each batch of a whole table in turn, and give the `columns` of its next rows."""
        if not self._model.schema.grouped:
            return [self.columns(batch)]
        return self._sequencer.add(batch.work.records.rows, self.columns(batch))

    def gathered(self, batches: Iterable[EditedBatch]) -> Table:
        """Return the first `columns` of all the batches, as one table in memory."""
        return concatenate(tables[0] for batch in batches for tables in self.in_order(batch))


def detect_table(model: Model, table: Table) -> Table:
    runner = Runner(model, [table])
    return runner.gathered(runner.detect())


def impute_table(model: Model, table: Table, replace_flagged: bool = False) -> Table:
    runner = Runner(model, [table])
    return runner.gathered(runner.impute(replace_flagged))


def detection_imputes(model: Model) -> bool:
    """Repairing a household, or imputing a value that closes a question, can flag an answer."""
    return bool(model.households or model.schema.skips)


def _detected(model: Model, checked: CheckedTable) -> Iterator[tuple[Table, WorkingCopy]]:
    """Judge the next batch while the caller completes this one, which is mostly serial work."""
    return map_ahead(
        lambda batch: (batch[0], detect(model.schema, model.steps, batch[1])), checked.batches()
    )


def _flagged(model: Model, checked: CheckedTable) -> Iterator[tuple[Table, list[WorkingCopy]]]:
    for table, work in _detected(model, checked):
        # A flag's reason, and whether the value is held, depend on what would replace it.
        work.put(*complete_flagged(model, work))
        yield table, [work]


def completed(
    model: Model, checked: CheckedTable, imputations: int = 0
) -> Iterator[tuple[Table, list[WorkingCopy]]]:
    """Yield each batch with one completed working copy for each imputation."""
    numbers = range(1, imputations + 1) if imputations else [0]
    runs = [Run(number, _fillers(_tallies(model, checked, number))) for number in numbers]
    for table, first in _detected(model, checked):
        copies = [*(first.copy() for _ in runs[1:]), first]
        for work, run in zip(copies, runs, strict=True):
            complete(model, work, run)
        yield table, copies


def whole_file_steps(model: Model) -> dict[int, dict[int, Tally]]:
    """Return a fresh tally for each imputer that needs the whole file, by step and then by fit."""
    steps = {}
    for step in model.steps:
        tallies = {fit: imputer.tally() for fit, imputer in enumerate(step.imputers) if imputer}
        if needed := {fit: tally for fit, tally in tallies.items() if tally is not None}:
            steps[step.plan.index] = needed
    return steps


def _tallies(model: Model, checked: CheckedTable, imputation: int) -> dict[int, dict[int, Tally]]:
    """Make one pass for each such step, since what it must fill depends on the steps before it."""
    done: dict[int, dict[int, Tally]] = {}
    for index, tallies in whole_file_steps(model).items():
        imputers = model.steps[index].imputers
        counting = {
            fit: _Counting(tallies[fit], imputer)
            for fit, imputer in enumerate(imputers)
            if imputer and fit in tallies
        }
        run = Run(imputation, {**_fillers(done), index: counting})
        for _, work in _detected(model, checked):
            complete(model, work, run)
        done[index] = tallies
    return done


def _fillers(tallies: Mapping[int, Mapping[int, Tally]]) -> dict[int, Mapping[int, Filler]]:
    return {i: {fit: tally.filler() for fit, tally in fits.items()} for i, fits in tallies.items()}


@dataclass(frozen=True)
class _Counting(Filler):
    """Counts what is wanted, and imputes as for single records to show what a wider class gets."""

    tally: Tally
    imputer: Imputer

    def impute(self, block: Block, wanted: Bools, detector: Detector, draw: Draw) -> Filled:
        self.tally.add(block, wanted, detector)
        return self.imputer.impute(block, wanted, detector, draw)
