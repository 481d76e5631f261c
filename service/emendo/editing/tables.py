"""Detect and impute over whole files."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from emendo.editing.columns import detection_columns, imputation_columns
from emendo.editing.completion import Run, complete, complete_flagged
from emendo.editing.contract import Block, Detector, Draw, Filled, Filler, Imputer, Tally
from emendo.editing.detection import detect
from emendo.editing.files import Batch, File, Sequencer
from emendo.editing.model import Model
from emendo.editing.results import settle
from emendo.editing.sheet import Sheet
from emendo.methods.arrays import Bools
from emendo.records.table import Table, concatenate


def detected(model: Model, file: File, *, suggest: bool = False) -> Iterator[tuple[Batch, Sheet]]:
    """Yield each batch with its flags, and with `suggest` also with its replacements."""
    # Repairing a household, or imputing a value that closes a question, can flag an answer.
    if suggest or model.households or model.schema.skips:
        for batch, sheets in completed(model, file):
            yield batch, sheets[0]
    else:
        for batch in file.batches():
            sheet = detect(model.schema, model.steps, batch.records)
            # A flag's reason, and whether the value is held, depend on what would replace it.
            sheet.put(*complete_flagged(model, sheet))
            yield batch, sheet


def completed(
    model: Model, file: File, imputations: int = 0
) -> Iterator[tuple[Batch, list[Sheet]]]:
    """Yield each batch with its completed sheet, or with one for each of several imputations."""
    numbers = range(1, imputations + 1) if imputations else [0]
    runs = [Run(number, _fillers(_tallies(model, file, number))) for number in numbers]
    for batch in file.batches():
        first = detect(model.schema, model.steps, batch.records)
        sheets = [*(first.copy() for _ in runs[1:]), first]
        for sheet, run in zip(sheets, runs, strict=True):
            complete(model, sheet, run)
        yield batch, sheets


def detect_table(model: Model, table: Table) -> Table:
    """Return the columns of `DetectOutliers` for a table that is held in memory."""
    file = File(model, [table])
    edits = detected(model, file)
    return _in_order(file, ((b, detection_columns(model, b.table, sheet)) for b, sheet in edits))


def impute_table(model: Model, table: Table, replace_flagged: bool = False) -> Table:
    """Return the columns of `Impute` for a table that is held in memory."""
    file = File(model, [table])

    def columns(batch: Batch, sheet: Sheet) -> Table:
        result = settle(model.schema, sheet, replace_flagged)
        return imputation_columns(model, batch.table, sheet, result)

    return _in_order(file, ((b, columns(b, sheets[0])) for b, sheets in completed(model, file)))


def _in_order(file: File, results: Iterator[tuple[Batch, Table]]) -> Table:
    sequencer = Sequencer(file)
    parts = [part for batch, table in results for part in sequencer.add(batch, [table])]
    return concatenate(tables[0] for tables in (*parts, *sequencer.finish()))


def whole_file_steps(model: Model) -> dict[int, dict[int, Tally]]:
    """Return a fresh tally for each imputer that needs the whole file, by step and then by fit."""
    steps = {}
    for step in model.steps:
        tallies = {fit: imputer.tally() for fit, imputer in enumerate(step.imputers) if imputer}
        if needed := {fit: tally for fit, tally in tallies.items() if tally is not None}:
            steps[step.plan.index] = needed
    return steps


def _tallies(model: Model, file: File, imputation: int) -> dict[int, dict[int, Tally]]:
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
        for batch in file.batches():
            complete(model, detect(model.schema, model.steps, batch.records), run)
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
