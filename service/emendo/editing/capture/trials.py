"""Try the values that an answer may have meant, so that accepting one settles its warning."""

from collections.abc import Callable, Iterator, Sequence

from emendo.editing.capture import buffers
from emendo.editing.capture.answers import Answers
from emendo.editing.capture.rosters import allowing_more_members
from emendo.editing.capture.suggestions import Candidate
from emendo.editing.engine.detection import localise
from emendo.editing.engine.model import Model
from emendo.editing.engine.working_copy import WorkingCopy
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
    reader, detection = taken = buffers.take(model, len(answers))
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
                reader.hash_ids(answers)
                complete(editor, work)
        return not work.found.flagged[cell]

    try:
        certain: list[Candidate] = []
        if not flags_later and len(converted := _of_a_wrong_unit(edited, candidates)) > 1:
            _, work = flagged_with(*converted)
            certain = [each for each in converted if _fits_one_unit(edited, work, each)]
        done = set()
        for candidate in candidates:
            if candidate[:2] not in done and (candidate in certain or passes_alone(candidate)):
                done.add(candidate[:2])
                yield candidate
    finally:
        buffers.give_back(model, taken)


def _of_a_wrong_unit(edited: WorkingCopy, candidates: Sequence[Candidate]) -> list[Candidate]:
    """These are one explanation, so one trial serves most of them. Each alone costs far more."""
    verdicts = edited.found.verdict
    return [c for c in candidates if verdicts.item(c[:2]) == Verdict.WRONG_UNIT.value]


def _fits_one_unit(edited: WorkingCopy, converted: WorkingCopy, candidate: Candidate) -> bool:
    """Whether the converted value is ordinary, in a range too narrow to hold it in both units.

    It is then also accepted while the other answers are still in the wrong unit.
    """
    row, j, value = candidate
    found, answer = converted.found, edited.records.values.item(row, j)
    low, high = found.low.item(row, j), found.high.item(row, j)
    if low == 0 < high:  # A zero is plausible too, so mirror the upper end on the log scale.
        low = found.expected.item(row, j) ** 2 / high
    return (
        found.verdict.item(row, j) == Verdict.ORDINARY.value
        and converted.passing.item(row)
        and 0 < low <= value <= high
        and high < low * max(answer / value, value / answer)
    )
