"""Count where an edit of a file had to make do, so that none of it is silent."""

from collections import Counter

import numpy as np

from emendo.editing.batch.total_changes import TotalChanges
from emendo.editing.engine.guard import judged_numbers
from emendo.editing.engine.model import Model
from emendo.editing.engine.results import Result
from emendo.editing.engine.working_copy import WorkingCopy
from emendo.editing.spec.notices import condensed
from emendo.methods.arrays import Bools
from emendo.records.statuses import Status
from emendo.records.table import Table, as_texts
from emendo.records.variables import UNSEEN
from emendo.steps.findings import Note, Verdict

_CODES_NAMED, _VARIABLES_NAMED = 5, 10
_BY_NOTE = {
    Note.POOLED_CLASS: "served by a wider class than their own",
    Note.MISSING_COVARIATE: "served without a covariate that is missing, unseen or flagged",
    Note.OUTSIDE_TRANSFORM: "outside the model's scale, and not judged on it",
}
_HELD = "held as reported, since replacing them would move a total with no independent evidence"
_ADVICE = {_HELD: " They come first in the review list: emendo detect --review FILE."}
_NO_GUARD = (
    "This model is from a release that replaces a flagged value however far that moves a total. "
    "Fit it again, and such values are held for review unless other evidence supports the change."
)


class FileNotices:
    def __init__(self, model: Model) -> None:
        self._schema = model.schema
        self._counts: Counter[tuple[str, str]] = Counter()
        self._unseen: dict[str, set[str]] = {}
        self._lacks_guard = model.guard is None and judged_numbers(model.schema).any()
        self.totals = TotalChanges(model.schema)

    def add(self, table: Table, work: WorkingCopy, result: Result | None = None) -> None:
        found = work.found
        for note, text in _BY_NOTE.items():
            self._count(found.notes & note.value > 0, text)
        self._count(found.verdict == Verdict.INVALID.value, "outside the bounds or the code list")
        if result is not None:
            unresolved = result.has(Status.UNRESOLVED) | result.has(Status.SUSPECT)
            self._count(unresolved & self._schema.changeable, "left unresolved")
            kept = found.flagged & result.has(Status.REPORTED) & self._schema.changeable
            self._count(kept, "flagged, but kept as reported")
            self.totals.add(work, result)
        self._count(work.held if result is None else result.has(Status.HELD), _HELD)
        for j in self._schema.codebooks:
            variable = self._schema.variables[j]
            rows = np.flatnonzero(work.records.values[:, j] == UNSEEN)
            if len(rows) and not variable.closed:
                codes = self._unseen.setdefault(variable.name, set())
                if len(codes) <= _CODES_NAMED:
                    codes.update(as_texts(table[variable.name][rows]).distinct().values)

    def result(self) -> list[str]:
        notices = [_NO_GUARD] if self._lacks_guard else []
        for name, codes in self._unseen.items():
            named = ", ".join(f'"{code[:40]}"' for code in sorted(codes)[:_CODES_NAMED])
            more = " and others" if len(codes) > _CODES_NAMED else ""
            notices.append(f"{name}: the fit never saw {named}{more}.")
        by_text: dict[str, Counter[str]] = {}
        for (text, name), count in self._counts.items():
            by_text.setdefault(text, Counter())[name] = count
        notices += [
            f"Cells {text}: {_listed(counts)}.{_ADVICE.get(text, '')}"
            for text, counts in by_text.items()
        ]
        return [*condensed(notices), *self.totals.warnings()]

    def _count(self, cells: Bools, text: str) -> None:
        if cells.any():
            for variable, count in zip(
                self._schema.variables, cells.sum(axis=0).tolist(), strict=True
            ):
                if count:
                    self._counts[text, variable.name] += count


def _listed(counts: Counter[str]) -> str:
    """Name the variables with their counts, or of a long list those with the most."""
    if len(counts) <= _VARIABLES_NAMED:
        return ", ".join(f"{name} {count:,}" for name, count in counts.items())
    most = Counter(dict(sorted(counts.items(), key=lambda c: (-c[1], c[0]))[:_VARIABLES_NAMED]))
    rest = counts.total() - most.total()
    return f"{_listed(most)}, and {rest:,} in {len(counts) - len(most):,} other variables"
