"""Open and close the questions that apply only to some records."""

import numpy as np

from emendo.editing.engine.deriving import derive
from emendo.editing.engine.household_values import kept_equal
from emendo.editing.engine.working_copy import WorkingCopy
from emendo.editing.spec.skips import Skips
from emendo.methods.arrays import Bools
from emendo.records.states import State
from emendo.records.variables import UNSEEN
from emendo.rules.rule_set import Condition, Outcome
from emendo.steps.findings import Verdict


def apply_skips(skips: Skips, work: WorkingCopy, drop_answers: bool) -> Bools:
    """Open and close questions by the working copy's values. Return the cells that are undecided.

    An answer to a closed question is flagged and dropped only with `drop_answers`. While a
    record is being imputed, it is the imputed value that should change. Derived variables are
    computed in their turn, since they can depend on a skip, and a skip on them.
    """
    undecided = np.zeros(work.values.shape, np.bool_)
    for j in skips.order:
        if (condition := skips.conditions.get(j)) is None:
            derive(skips, skips.formulas[j], work)
            undecided[:, j] = True  # nothing but its formula fills it
            continue
        if drop_answers and skips.open_lists[j]:
            _query_new_codes(work, j, condition, skips.open_lists[j])
        outcome = condition.evaluate(work.values, work.states, work.records.groups)
        undecided[:, j] = outcome == Outcome.UNKNOWN.value
        skipped = work.states[:, j] == State.NOT_APPLICABLE.value
        closed = outcome == Outcome.FAIL.value
        if j in skips.optional:  # a blank has nothing to reopen
            skipped &= closed | (work.records.states[:, j] != State.NOT_APPLICABLE.value)
        if (closed != skipped).any():
            with kept_equal(work):
                _close(work, j, closed & ~skipped, drop_answers)
                _open(work, j, ~closed & skipped, outcome == Outcome.PASS.value)
    return undecided


def _query_new_codes(work: WorkingCopy, j: int, condition: Condition, columns: list[int]) -> None:
    """Flag a code that the fit never saw, where it alone would close question `j`.

    It may be misspelt, so it must not cause an answer to be dropped, or a question not to be asked.
    If `j` is blank, the code is accepted, since the respondent skipped the question too.
    """
    if not any(np.count_nonzero(work.values[:, k] == UNSEEN) for k in columns):
        return
    records, new = work.records, np.zeros(work.values.shape, np.bool_)
    new[:, columns] = (work.values[:, columns] == UNSEEN) & (
        work.states[:, columns] == State.REPORTED.value
    )
    without = np.where(new, np.uint8(State.MISSING), work.states)
    closed, closed_anyway = (
        condition.evaluate(work.values, states, records.groups) == Outcome.FAIL.value
        for states in (work.states, without)
    )
    wanted = records.answered[:, j] | (records.states[:, j] == State.NOT_ASKED.value)
    rows = closed & ~closed_anyway & wanted
    if condition.on_group:
        rows = records.with_households(rows)
    with kept_equal(work):
        work.set_aside(new & rows[:, None], Verdict.UNLIKELY_CODE)


def _close(work: WorkingCopy, j: int, rows: Bools, drop_answers: bool) -> None:
    cells = np.zeros(work.values.shape, np.bool_)
    cells[:, j] = rows
    cells &= ~work.trusted
    if not drop_answers:
        cells &= work.states != State.REPORTED.value
    work.flag(cells & work.records.answered, Verdict.SHOULD_BE_SKIPPED)
    work.blank(cells, State.NOT_APPLICABLE)


def _open(work: WorkingCopy, j: int, rows: Bools, certain: Bools) -> None:
    cells = np.zeros(work.values.shape, np.bool_)
    cells[:, j] = rows
    verdict = work.found.verdict
    verdict[cells & (verdict == Verdict.SHOULD_BE_SKIPPED.value)] = Verdict.UNCHECKED.value
    work.restore(cells)
    still_skipped = (work.states == State.NOT_APPLICABLE.value) & certain[:, None]
    work.blank(cells & (still_skipped | work.found.flagged), State.MISSING)
