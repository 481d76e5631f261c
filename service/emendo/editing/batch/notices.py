"""Count the fallbacks and the unsettled values in the edit of a table, and report them."""

from collections import Counter
from typing import NamedTuple

import numpy as np

from emendo.editing.batch.total_changes import TotalChanges
from emendo.editing.engine.blanks import ratios_of_blanks
from emendo.editing.engine.guard import judged_numbers
from emendo.editing.engine.model import Model
from emendo.editing.engine.results import Result
from emendo.editing.engine.working_copy import WorkingCopy
from emendo.editing.spec.notices import condensed
from emendo.methods.arrays import Bools, Floats, Ints
from emendo.records.states import State
from emendo.records.statuses import Status
from emendo.records.table import Table, as_texts
from emendo.records.variables import UNSEEN
from emendo.rules.involvement import involved
from emendo.steps.findings import Note, Verdict

_CODES_NAMED, _VARIABLES_NAMED = 5, 10
# Each sentence follows a count, such as "12 values were", and takes the count by variable.
_BY_NOTE = {
    Note.POOLED_CLASS: "checked or imputed in a wider class than the record's own, which had no "
    "fit or no donor: {}.",
    Note.MISSING_COVARIATE: "checked or imputed without one of the covariates, which was empty, "
    "flagged or new to the model: {}.",
    Note.OUTSIDE_TRANSFORM: "outside the range of the step's transform, as 0 is for a logarithm, "
    "and so not scored on it: {}.",
}
_INVALID = "outside the bounds or the code list: {}."
_UNRESOLVED = "left unresolved: {}."
_NO_IMPUTER = (
    "missing where a value is needed, in a variable that no step imputes: {}. To have such gaps "
    "filled, make the variable a target of a step that imputes."
)
_OPENED = (
    "imputed for a question that seems to have been skipped, because an imputed answer makes it "
    "apply: {}."
)
_STRONG_EVIDENCE = 0.05  # a ratio of `Model.blank_ratios`
_KEPT = "flagged, but kept as reported: {}."
_HELD = (
    "held as reported, because a replacement would be large or doubtful and has no independent "
    "evidence: {}. "
    "Held values are in the review list: emendo detect --review FILE."
)
_NO_HISTORY = (
    "given for last period, but the model was fitted without any, so it has not learnt how to "
    "use them: {}. Fit it again with last period's file."
)
_SENTENCES = (
    *_BY_NOTE.values(),
    _INVALID,
    _UNRESOLVED,
    _NO_IMPUTER,
    _OPENED,
    _KEPT,
    _HELD,
    _NO_HISTORY,
)
_NO_GUARD = (
    "This model is from a release that replaces a flagged value however far that moves a total. "
    "Fit it again, and such values are held for review unless other evidence supports the change."
)


class NoticeCounts(NamedTuple):
    """All that the notices are made from. Those of a table's parts can be added up."""

    cells: Ints  # sentences by variables
    unseen: dict[int, set[str]]  # by variable, some codes that the fit never saw
    totals: Floats  # the sums of `TotalChanges`


class FileNotices:
    def __init__(self, model: Model) -> None:
        self._schema = schema = model.schema
        self._lacks_guard = model.guard is None and judged_numbers(schema).any()
        self.totals = TotalChanges(schema)
        previous = {variable.previous for variable in schema.spec.variables.values()}
        unlearnt = previous.difference(model.history, schema.spec.variables)
        self._unlearnt = np.array([variable.name in unlearnt for variable in schema.variables])
        self._blank_ratios, self._has_no_imputer = model.blank_ratios, ~schema.derived
        for plan in schema.plans:
            if plan.imputer is not None:
                self._has_no_imputer[plan.targets] = False
        cells = np.zeros((len(_SENTENCES), len(schema.variables)), np.int64)
        self.counts = NoticeCounts(cells, {}, self.totals.sums)

    def add(self, table: Table, work: WorkingCopy, result: Result | None = None) -> None:
        found, changeable = work.found, self._schema.changeable
        cells = {text: found.notes & note.value > 0 for note, text in _BY_NOTE.items()}
        cells[_INVALID] = found.verdict == Verdict.INVALID.value
        cells[_HELD] = work.held if result is None else result.has(Status.HELD)
        if self._unlearnt.any():
            cells[_NO_HISTORY] = work.records.answered & self._unlearnt
        if result is not None:
            unresolved = result.has(Status.UNRESOLVED) | result.has(Status.SUSPECT)
            cells[_UNRESOLVED] = unresolved & changeable
            cells[_KEPT] = found.flagged & result.has(Status.REPORTED) & changeable
            if self._schema.skips.conditions:
                cells |= self._of_skips(work, result, cells[_UNRESOLVED])
            self.totals.add(work, result)
        for text, marked in cells.items():
            if marked.any():
                self.counts.cells[_SENTENCES.index(text)] += marked.sum(axis=0)
        for j, variable in enumerate(self._schema.variables):
            if variable.closed or variable.wider_than or not variable.type.has_levels:
                continue
            if not variable.levels and not self._schema.changeable[j]:
                continue  # It is kept as text, so every code is new.
            rows = np.flatnonzero(work.records.values[:, j] <= UNSEEN)
            if len(rows):
                codes = self.counts.unseen.setdefault(j, set())
                if len(codes) <= _CODES_NAMED:
                    codes.update(as_texts(table[variable.name][rows]).distinct().values)

    def _of_skips(self, work: WorkingCopy, result: Result, unresolved: Bools) -> dict[str, Bools]:
        """Mark the gaps that leave a question unresolved, and the skips that a draw overruled."""
        skips, cells = self._schema.skips, {}
        if unresolved.any():
            gaps = work.states == State.MISSING.value
            needed = unresolved | involved(unresolved & gaps, skips.involves)
            cells[_NO_IMPUTER] = needed & gaps & self._has_no_imputer
        if self._blank_ratios is not None:
            imputed = result.has(Status.IMPUTED)
            skipped = ratios_of_blanks(self._blank_ratios, work.records) < _STRONG_EVIDENCE
            if (skipped := skipped & imputed).any():
                cells[_OPENED] = skipped & involved(imputed, skips.involves.T.copy())
        return cells

    def include(self, part: NoticeCounts) -> None:
        """Add what was counted in another part of the table."""
        self.counts.cells[:] += part.cells
        self.totals.sums += part.totals
        for j, codes in part.unseen.items():
            self.counts.unseen.setdefault(j, set()).update(codes)

    def result(self) -> list[str]:
        notices = [_NO_GUARD] if self._lacks_guard else []
        names = [variable.name for variable in self._schema.variables]
        for j, codes in sorted(self.counts.unseen.items()):
            named = ", ".join(f'"{code[:40]}"' for code in sorted(codes)[:_CODES_NAMED])
            more = " and others" if len(codes) > _CODES_NAMED else ""
            notices.append(f"{names[j]}: the fit never saw {named}{more}.")
        for text, cells in zip(_SENTENCES, self.counts.cells.tolist(), strict=True):
            if counts := +Counter(dict(zip(names, cells, strict=True))):
                values = "1 value was" if counts.total() == 1 else f"{counts.total():,} values were"
                notices.append(f"{values} {text.format(_listed(counts))}")
        return [*condensed(notices), *self.totals.warnings()]


def _listed(counts: Counter[str]) -> str:
    """Name the variables with their counts, or of a long list those with the most."""
    if len(counts) <= _VARIABLES_NAMED:
        return ", ".join(f"{name} {count:,}" for name, count in counts.items())
    most = Counter(dict(sorted(counts.items(), key=lambda c: (-c[1], c[0]))[:_VARIABLES_NAMED]))
    rest = counts.total() - most.total()
    return f"{_listed(most)}, and {rest:,} in {len(counts) - len(most):,} other variables"
