"""Questions that apply only to some records."""

from collections.abc import Sequence
from graphlib import CycleError, TopologicalSorter

import numpy as np

from emendo.editing.findings import Verdict
from emendo.editing.sheet import Sheet
from emendo.methods.arrays import Bools, Floats, Ints, Marks
from emendo.records import options
from emendo.records.states import State
from emendo.records.variables import UNSEEN, Variable
from emendo.rules.rule_set import Condition, Outcome
from emendo.rules.syntax import literal_codes
from emendo_client.v1.spec_pb2 import Spec


class Skips:
    """The `applicable_if` conditions, ordered so that each follows those that it depends on."""

    def __init__(self, spec: Spec, variables: Sequence[Variable]) -> None:
        conditions = {}
        self._open_lists: dict[int, list[int]] = {}
        for j, variable in enumerate(variables):
            name = variable.name
            if name in spec.variables and spec.variables[name].HasField("applicable_if"):
                text, path = spec.variables[name].applicable_if, f"variables.{name}.applicable_if"
                conditions[j] = Condition.compile(text, variables, path, spec.HasField("group"))
                self._open_lists[j] = _open_lists(text, path, conditions[j], variables)
        try:
            needs = {j: condition.positions for j, condition in conditions.items()}
            order = list(TopologicalSorter(needs).static_order())
        except CycleError as cycle:
            names = [variables[j].name for j in reversed(cycle.args[1])]
            problem = f"The conditions are circular: {' needs '.join(names)}."
            raise options.invalid(f"variables.{names[0]}", "applicable_if", problem) from None
        self.conditions = {j: conditions[j] for j in order if j in conditions}
        self.positions = list(self.conditions)
        self.involves = np.zeros((len(variables),) * 2 if conditions else (0, 0), np.bool_)
        """For each question, the variables that decide whether it applies."""
        for j, condition in conditions.items():
            self.involves[j, list(condition.positions)] = True

    def __bool__(self) -> bool:
        return bool(self.conditions)

    def apply(self, sheet: Sheet, drop_answers: bool) -> Bools:
        """Open and close questions by the sheet's values. Return the cells that are undecided.

        An answer to a closed question is flagged and dropped only with `drop_answers`. While a
        record is being imputed, it is the imputed value that should give way.
        """
        undecided = np.zeros(sheet.values.shape, np.bool_)
        for j, condition in self.conditions.items():
            if drop_answers and self._open_lists[j]:
                _query_new_codes(sheet, j, condition, self._open_lists[j])
            outcome = condition.evaluate(sheet.values, sheet.states, sheet.records.groups)
            undecided[:, j] = outcome == Outcome.UNKNOWN.value
            skipped = sheet.states[:, j] == State.NOT_APPLICABLE.value
            closed = outcome == Outcome.FAIL.value
            if (closed != skipped).any():
                _close(sheet, j, closed & ~skipped, drop_answers)
                _open(sheet, j, ~closed & skipped, outcome == Outcome.PASS.value)
        return undecided

    def conflicts(self, values: Floats, states: Marks, groups: Ints | None) -> Bools:
        """Return the cells that hold a value although their question is closed."""
        found = np.zeros(values.shape, np.bool_)
        for j, condition in self.conditions.items():
            closed = condition.evaluate(values, states, groups) == Outcome.FAIL.value
            found[:, j] = closed & (states[:, j] <= State.CORRECTED.value)
        return found


def _open_lists(
    text: str, path: str, condition: Condition, variables: Sequence[Variable]
) -> list[int]:
    """Return the categories of a condition that have no declared levels.

    One whose only known codes are those that the condition names, as after a fit with no data, is
    left out. Any other answer to it is bound to be new.
    """
    undeclared = [
        k for k in condition.positions if not (variables[k].is_numeric or variables[k].closed)
    ]
    named = literal_codes(text, {v.name: v.kind for v in variables}, path) if undeclared else {}
    return [
        k
        for k in undeclared
        if set(variables[k].levels).difference(named.get(variables[k].name, ()))
    ]


def _query_new_codes(sheet: Sheet, j: int, condition: Condition, columns: list[int]) -> None:
    """Flag a code that the fit never saw, where it alone would close question `j`.

    It may be misspelt, so it must not cost an answer, or keep a question from being asked. Beside a
    blank it stands, since the respondent then skipped the question too.
    """
    if not any(np.count_nonzero(sheet.values[:, k] == UNSEEN) for k in columns):
        return
    records, new = sheet.records, np.zeros(sheet.values.shape, np.bool_)
    new[:, columns] = (sheet.values[:, columns] == UNSEEN) & (
        sheet.states[:, columns] == State.REPORTED.value
    )
    without = np.where(new, np.uint8(State.MISSING), sheet.states)
    closed, closed_anyway = (
        condition.evaluate(sheet.values, states, records.groups) == Outcome.FAIL.value
        for states in (sheet.states, without)
    )
    wanted = records.answered[:, j] | (records.states[:, j] == State.NOT_ASKED.value)
    rows = closed & ~closed_anyway & wanted
    if condition.on_group:
        rows = records.with_households(rows)
    sheet.set_aside(new & rows[:, None], Verdict.UNLIKELY_CODE)


def _close(sheet: Sheet, j: int, rows: Bools, drop_answers: bool) -> None:
    cells = np.zeros(sheet.values.shape, np.bool_)
    cells[:, j] = rows
    cells &= ~sheet.records.trusted
    if not drop_answers:
        cells &= sheet.states != State.REPORTED.value
    sheet.flag(cells & sheet.records.answered, Verdict.SHOULD_BE_SKIPPED)
    sheet.blank(cells, State.NOT_APPLICABLE)


def _open(sheet: Sheet, j: int, rows: Bools, certain: Bools) -> None:
    cells = np.zeros(sheet.values.shape, np.bool_)
    cells[:, j] = rows
    verdict = sheet.found.verdict
    verdict[cells & (verdict == Verdict.SHOULD_BE_SKIPPED.value)] = Verdict.UNCHECKED.value
    sheet.restore(cells)
    still_skipped = (sheet.states == State.NOT_APPLICABLE.value) & certain[:, None]
    sheet.blank(cells & (still_skipped | sheet.found.flagged), State.MISSING)
