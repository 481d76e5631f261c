"""Detect and impute over whole files."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from emendo.editing.batch.batches import Batch, File, Sequencer
from emendo.editing.batch.output_columns import detection_columns, imputation_columns
from emendo.editing.engine.completion import Run, complete, complete_flagged
from emendo.editing.engine.detection import detect
from emendo.editing.engine.model import Model
from emendo.editing.engine.results import settle
from emendo.editing.engine.working_copy import WorkingCopy
from emendo.methods.arrays import Bools
from emendo.records.table import Table, concatenate
from emendo.steps.interface import Block, Detector, Draw, Filled, Filler, Imputer, Tally


def detected(
    model: Model, file: File, *, suggest: bool = False
) -> Iterator[tuple[Batch, WorkingCopy]]:
    """Yield each batch with its flags, and with `suggest` also with its replacements."""
    # Repairing a household, or imputing a value that closes a question, can flag an answer.
    if suggest or model.households or model.schema.skips:
        for batch, copies in completed(model, file):
            yield batch, copies[0]
    else:
        for batch in file.batches():
            work = detect(model.schema, model.steps, batch.records)
            # A flag's reason, and whether the value is held, depend on what would replace it.
            work.put(*complete_flagged(model, work))
            yield batch, work


def completed(
    model: Model, file: File, imputations: int = 0
) -> Iterator[tuple[Batch, list[WorkingCopy]]]:
    """Yield each batch with one completed working copy for each imputation."""
    numbers = range(1, imputations + 1) if imputations else [0]
    runs = [Run(number, _fillers(_tallies(model, file, number))) for number in numbers]
    for batch in file.batches():
        first = detect(model.schema, model.steps, batch.records)
        copies = [*(first.copy() for _ in runs[1:]), first]
        for work, run in zip(copies, runs, strict=True):
            complete(model, work, run)
        yield batch, copies


def detect_table(model: Model, table: Table) -> Table:
    """Return the columns of `DetectOutliers` for a table that is held in memory."""
    file = File(model, [table])
    edits = detected(model, file)
    return _in_order(file, ((b, detection_columns(model, b.table, work)) for b, work in edits))


def impute_table(model: Model, table: Table, replace_flagged: bool = False) -> Table:
    """Return the columns of `Impute` for a table that is held in memory."""
    file = File(model, [table])

    def columns(batch: Batch, work: WorkingCopy) -> Table:
        result = settle(model.schema, work, replace_flagged)
        return imputation_columns(model, batch.table, work, result)

    return _in_order(file, ((b, columns(b, copies[0])) for b, copies in completed(model, file)))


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
