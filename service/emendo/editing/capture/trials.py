"""Try the values that an answer may have meant, so that accepting one settles its warning."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from emendo.editing.capture.answers import Answers, hash_ids
from emendo.editing.capture.buffers import pool_of
from emendo.editing.capture.rosters import allowing_more_members
from emendo.editing.capture.suggestions import Candidate
from emendo.editing.engine.detection import Detection, localise
from emendo.editing.engine.model import Model
from emendo.editing.engine.working_copy import WorkingCopy
from emendo.editing.spec.schema import Schema
from emendo.methods.arrays import Bools
from emendo.records.states import State
from emendo.rules.rule_set import Outcome
from emendo.steps.findings import Verdict


def passing_candidates(
    model: Model,
    edited: WorkingCopy,
    answers: Sequence[Answers],
    candidates: Sequence[Candidate],
    complete: Callable[[Model, WorkingCopy], None],
    roster_is_open: bool,
) -> Iterator[Candidate]:
    """Yield each answer's first candidate that is not flagged when it is edited in its place."""
    pool = pool_of(model)
    reader, detection = taken = pool.take(len(answers))
    # After detection, an answer is flagged only by a skip, by the repair of a household, or by a
    # hard rule that a held value breaks. Elsewhere a trial can stop early.
    flags_later = model.households is not None or bool(model.schema.skips) or edited.held.any()

    def flagged_with(first: Candidate, *others: Candidate) -> tuple[Model, WorkingCopy]:
        reader.copy_with(edited.records, *first)
        for row, j, value in others:
            reader.records.values[slice(None) if j in model.schema.shared else row, j] = value
        work = detection.flag()
        return allowing_more_members(model, work) if roster_is_open else (model, work)

    def passes_alone(candidate: Candidate) -> bool:
        (editor, work), cell = flagged_with(candidate), candidate[:2]
        if not work.settled and not work.found.flagged[cell]:
            localise(editor.schema, work)
            if flags_later and not work.found.flagged[cell]:
                hash_ids(model.schema, reader.records, answers)
                complete(editor, work)
        return not work.found.flagged[cell]

    try:
        certain: list[Candidate] = []
        if not flags_later and len(converted := _of_a_wrong_unit(edited, candidates)) > 1:
            _, work = flagged_with(*converted)
            certain = [c for c in converted if _fits_one_unit(edited, work, c.row, c)]
        done = set()
        for candidate in candidates:
            if candidate[:2] not in done and (candidate in certain or passes_alone(candidate)):
                done.add(candidate[:2])
                yield candidate
    finally:
        pool.give_back(taken)


def passing_together(
    model: Model,
    edited: WorkingCopy,
    answers: Sequence[Answers],
    candidates: Sequence[Candidate],
    complete: Callable[[Model, WorkingCopy], None],
) -> list[Candidate]:
    """As `passing_candidates` for each of some separate records, with a row for every trial."""
    schema = model.schema
    flags_later = np.asarray(edited.held.any(axis=1)) | bool(schema.skips)
    units: dict[int, list[Candidate]] = {}
    for each in _of_a_wrong_unit(edited, candidates):
        units.setdefault(each.row, []).append(each)
    trials = [[each] for each in candidates]
    trials += [unit for row, unit in units.items() if len(unit) > 1 and not flags_later[row]]
    rows, positions = np.array([trial[0][:2] for trial in trials]).T
    records, cells = edited.records.take(rows), (np.arange(len(trials)), positions)
    records.states[cells], records.origins[cells] = State.REPORTED.value, 0
    for i, trial in enumerate(trials):
        for _, j, value in trial:
            records.values[i, j] = value
    work = Detection(schema, model.steps, records).flag()
    certain = {
        each
        for i in range(len(candidates), len(trials))
        for each in trials[i]
        if _fits_one_unit(edited, work, i, each)
    }
    alone = cells[0] < len(candidates)
    flagged, unsettled = work.found.flagged[cells], alone & ~settled_records(schema, work)
    if len(some := np.flatnonzero(unsettled & ~flagged)):
        localise(schema, part := work.take(some))
        flagged[some] = part.found.flagged[np.arange(len(some)), positions[some]]
        if len(later := np.flatnonzero(flags_later[rows[some]] & ~flagged[some])):
            part, some = part.take(later), some[later]
            hash_ids(schema, part.records, [answers[row] for row in rows[some].tolist()])
            complete(model, part)
            flagged[some] = part.found.flagged[np.arange(len(some)), positions[some]]
    first: dict[tuple[int, int], Candidate] = {}
    for each, fails in zip(candidates, flagged.tolist(), strict=False):
        if each in certain or not fails:
            first.setdefault(each[:2], each)
    return list(first.values())


def settled_records(schema: Schema, work: WorkingCopy) -> Bools:
    """Mark the records for which `Detection.flag` would set `settled`, if they came alone."""
    gaps = (work.states == State.MISSING.value) & schema.changeable
    passing = (work.outcomes == Outcome.PASS.value).all(axis=1)
    return np.asarray(passing & ~(gaps | work.found.flagged).any(axis=1))


def _of_a_wrong_unit(edited: WorkingCopy, candidates: Sequence[Candidate]) -> list[Candidate]:
    """These are one explanation, so one trial serves most of them. Each alone costs far more."""
    verdicts = edited.found.verdict
    return [c for c in candidates if verdicts.item(c[:2]) == Verdict.WRONG_UNIT.value]


def _fits_one_unit(
    edited: WorkingCopy, converted: WorkingCopy, row: int, candidate: Candidate
) -> bool:
    """Whether the converted value is ordinary, in a range too narrow to hold it in both units.

    It is then also accepted while the other answers are still in the wrong unit. `row` is the
    record's row in `converted`.
    """
    _, j, value = candidate
    found, answer = converted.found, edited.records.values.item(candidate.row, j)
    low, high = found.low.item(row, j), found.high.item(row, j)
    if low == 0 < high:  # A zero is plausible too, so mirror the upper end on the log scale.
        low = found.expected.item(row, j) ** 2 / high
    return (
        found.verdict.item(row, j) == Verdict.ORDINARY.value
        and converted.passing.item(row)
        and 0 < low <= value <= high
        and high < low * max(answer / value, value / answer)
    )
