"""Compare a new version of a model with the published one, and say whether it may replace it."""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from emendo.editing.batch.runner import Runner
from emendo.editing.engine.model import Model
from emendo.editing.engine.working_copy import WorkingCopy
from emendo.records.table import Table
from emendo.rules.rule_set import Outcome
from emendo.steps.findings import Note, Verdict
from emendo_client.errors import InvalidRequest
from emendo_client.v1.model_pb2 import CheckChange, VersionComparison

# Most of fewer answers than this can be flagged by chance.
_FEW_ANSWERS = 20


@dataclass
class _Warnings:
    """What one version makes of a table. The counts are by variable, and `failed` by rule."""

    records: int = 0
    checked: Counter[str] = field(default_factory=Counter)
    flagged: Counter[str] = field(default_factory=Counter)
    doubted: Counter[str] = field(default_factory=Counter)  # flagged by a statistical method
    failed: Counter[str] = field(default_factory=Counter)

    def add(self, model: Model, work: WorkingCopy) -> None:
        found, answered = work.found, work.records.answered
        flagged = found.flagged & answered & (found.notes & Note.ROUNDING.value == 0)
        failed = work.outcomes == Outcome.FAIL.value
        self.records += int((flagged.any(axis=1) | failed.any(axis=1)).sum())
        names = [variable.name for variable in model.schema.variables]
        for counts, keys, cells in (
            (self.checked, names, answered & ~np.isnan(found.score)),
            (self.flagged, names, flagged),
            (self.doubted, names, flagged & (found.verdict < Verdict.FAILED_RULE.value)),
            (self.failed, model.schema.rules.names, failed),
        ):
            counts.update(dict(zip(keys, cells.sum(axis=0).tolist(), strict=True)))


def compare_versions(old: Model | None, new: Model, table: Table, rise: float) -> VersionComparison:
    """Run both versions on the table of the new fit. `rise` is a share of its records."""
    if old is None:
        return VersionComparison()
    comparison = VersionComparison(old_version=old.info.version)
    if not len(table):
        if old.info.version != new.info.version:
            comparison.withheld_because = "There are no records on which to compare the versions."
        return comparison
    try:
        before = _warnings(old, table)
    except InvalidRequest as error:
        cause = error.message
        comparison.withheld_because = f"The published version cannot read this table. {cause}"
        return comparison
    after = _warnings(new, table)
    comparison.old_warned_records, comparison.new_warned_records = before.records, after.records
    comparison.changes.extend(_changes(before, after))
    if old.info.version != new.info.version:
        objection = _objection(before, after, len(table), rise)
        comparison.withheld_because = _lost_answers(old, new) or objection
    return comparison


def _warnings(model: Model, table: Table) -> _Warnings:
    counted = _Warnings()
    for batch in Runner(model, [table]).detect():
        counted.add(model, batch.work)
    return counted


def _changes(old: _Warnings, new: _Warnings) -> list[CheckChange]:
    changes = [
        CheckChange(
            name=name,
            old_active=old.checked[name] > 0,
            new_active=new.checked[name] > 0,
            old_warnings=old.flagged[name],
            new_warnings=new.flagged[name],
        )
        for name in {**new.flagged, **old.flagged}
    ]
    changes += [
        CheckChange(
            name=name,
            is_rule=True,
            old_active=name in old.failed,
            new_active=name in new.failed,
            old_warnings=old.failed[name],
            new_warnings=new.failed[name],
        )
        for name in {**new.failed, **old.failed}
    ]
    differing = [
        each
        for each in changes
        if (each.old_active, each.old_warnings) != (each.new_active, each.new_warnings)
    ]
    return sorted(differing, key=lambda each: -abs(each.new_warnings - each.old_warnings))


def _lost_answers(old: Model, new: Model) -> str:
    """With `allow_empty`, an export that lacks a column fits without an error."""
    checked = {t.name for step in old.info.steps for t in step.targets if t.checked}
    answers = Counter[str]()
    for step in new.info.steps:
        answers.update({target.name: target.reported for target in step.targets})
    lost = [name for name, count in answers.items() if name in checked and not count]
    return (
        f"The table has no answer to {lost[0]}, which the published version checks." if lost else ""
    )


def _objection(old: _Warnings, new: _Warnings, records: int, rise: float) -> str:
    if new.records - old.records > rise * records:
        return (
            f"The new version warns on {new.records / records:.1%} of these records, and the "
            f"published one on {old.records / records:.1%}."
        )
    # A model of a broken export finds nothing wrong in that export, and everything in interviews.
    for name, doubted in old.doubted.items():
        checked = old.checked[name]
        if checked >= _FEW_ANSWERS and doubted > checked / 2 > new.doubted[name]:
            return (
                f"The published version flags {doubted / checked:.0%} of the values of {name}, "
                "which the new one takes to be usual. Check their unit and their column."
            )
    if new.checked.total() < old.checked.total() / 2:
        return (
            f"The new version has a statistical check for {new.checked.total():,} of these "
            f"answers, and the published one for {old.checked.total():,}. Is the table complete?"
        )
    return ""
