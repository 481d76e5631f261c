"""What editing did, in a few plain sentences."""

from collections.abc import Iterator

import numpy as np

from emendo.records.statuses import Status
from emendo.report.exhibits.estimates import Estimates
from emendo.report.tallies.causes import Cause
from emendo.report.tallies.file import FileTally
from emendo.report.tallies.items import NumberTally
from emendo.report.wording import counted, figure, percent, roughly

_DOING = {
    Cause.UNIT: "the correction of a wrong unit or power of ten",
    Cause.SLIP: "the correction of a typing slip",
    Cause.OUTLIER: "the replacement of an implausible value",
    Cause.RULE: "a change to meet the rules",
    Cause.REMOVED: "the removal of an answer",
    Cause.CLERK: "a clerk's change",
    Cause.DEDUCED: "a missing value that the rules gave",
    Cause.IMPUTED: "the imputation of a missing value",
}


def findings(tally: FileTally) -> list[str]:
    topics = (_extent, _totals, _shares, _means, _rules, _weights)
    return [sentence for topic in topics for sentence in topic(tally)]


def cautions(tally: FileTally, replace_flagged: bool) -> Iterator[str]:
    """Yield what a reader must know before quoting the figures."""
    held = tally.cells(Status.HELD)
    if kept := tally.cells("kept"):
        text = f"The edited figures still include {counted(kept, 'flagged value')}."
        doubtful = [item for item in tally.amounts if item.totals.share_kept > 0]
        if doubtful:
            item = max(doubtful, key=lambda item: item.totals.share_kept)
            text += f" Such values make up {percent(item.totals.share_kept)} of “{item.label}”."
        if not replace_flagged:
            text += " The option --replace-flagged shows the figures with them replaced."
        elif kept > held:
            text += f" For {kept - held:,} of them, editing had no better value to put there."
        yield text
    if held:
        yield (
            f"Editing held {counted(held, 'flagged value')} as reported, because a replacement "
            "would be large or doubtful and no independent evidence supports it. The review "
            "list marks such values."
        )
    if unresolved := tally.cells(Status.UNRESOLVED):
        yield (
            f"Editing left {counted(unresolved, 'value')} unresolved: still missing, invalid or "
            "in breach of a rule."
        )
    if forgotten := tally.cells("forgotten"):
        yield (
            f"For {counted(forgotten, 'value')} that a clerk or an earlier run set, the file keeps "
            "no original answer. The figures before editing count a gap there."
        )
    if remade := tally.cells("remade"):
        yield (
            f"The file was edited before, and this run differs from it in "
            f"{counted(remade, 'value')}. The page shows this run. To see the earlier one, use its "
            "model version and options."
        )


def on_estimates(estimates: Estimates | None) -> Iterator[str]:
    if estimates and estimates.marked:
        yield (
            f"Among the estimates, {estimates.marked:,} of {counted(estimates.cells, 'figure')} "
            "should be checked before publishing. The table marks them."
        )


def _extent(tally: FileTally) -> Iterator[str]:
    records, changed = counted(tally.records, "record"), tally.changed_records
    if not changed:
        yield f"Editing changed nothing in the {records}."
        return
    yield (
        f"Editing changed {changed:,} of {records} ({percent(changed / tally.records)}). It filled "
        f"{counted(tally.cells('filled'), 'gap')} and changed "
        f"{counted(tally.cells('changed'), 'reported value')}."
    )


def _totals(tally: FileTally) -> Iterator[str]:
    moved = [item for item in tally.amounts if item.totals.after != item.totals.before]
    if not moved:
        return
    largest = max(
        moved, key=lambda item: np.nan_to_num(abs(item.totals.relative_change), nan=1e300)
    )
    lead = "The total that moved most is" if len(moved) > 1 else "Editing moved the total of"
    yield f"{lead} “{largest.label}”: {_movement(largest)}"
    made = [item for item in tally.amounts if item.totals.share_made > 0]
    if made:
        item = max(made, key=lambda item: item.totals.share_made)
        yield (
            f"Filled or corrected values make up {percent(item.totals.share_made)} of "
            f"“{item.label}” after editing{', the most of any total' * (len(tally.amounts) > 1)}."
        )


def _movement(item: NumberTally) -> str:
    totals = item.totals
    rose = totals.after > totals.before
    cause = (max if rose else min)(totals.changes, key=totals.changes.__getitem__)
    by = f" by {percent(abs(totals.relative_change))}," * (abs(totals.relative_change) < 2)
    return (
        f"it {'rose' if rose else 'fell'}{by} from {roughly(float(totals.before))} to "
        f"{roughly(float(totals.after))}. The main cause is {_DOING[cause]} in "
        f"{counted(totals.cells[cause], 'record')}."
    )


def _means(tally: FileTally) -> Iterator[str]:
    def shift(item: NumberTally) -> float:
        """Measure it in standard deviations, since a scale may have no true zero."""
        before, after = item.totals.means
        return abs(after - before) / (item.reported.deviation or 1)

    if moved := [item for item in tally.measures if shift(item) > 0]:
        item = max(moved, key=shift)
        before, after = map(figure, item.totals.means)
        if before != after:
            lead = "The mean that moved most is" if len(moved) > 1 else "Editing moved the mean of"
            yield f"{lead} “{item.label}”: from {before} to {after}."


def _shares(tally: FileTally) -> Iterator[str]:
    shifts = [
        (abs(after - before), item.label, code, before, after)
        for item in tally.categories
        if item.before.any()
        for code, before, after in zip(item.codes, *item.shares(), strict=True)
    ]
    if shifts and max(shifts)[0] > 0:
        shift, label, code, before, after = max(shifts)
        if shift < 0.001:
            yield "No category's share moved by as much as 0.1 percentage points."
            return
        yield (
            f"Among the categories, the share that moved most is “{code}” in “{label}”: from "
            f"{percent(before)} to {percent(after)}."
        )


def _rules(tally: FileTally) -> Iterator[str]:
    before, after = tally.failed_before.records, tally.failed_after.records
    failing = counted(before, "record")
    if tally.households:
        before, after = len(tally.failed_before.households), len(tally.failed_after.households)
        failing = f"{before:,} of {counted(tally.households.count, 'household')}"
    if before or after:
        yield (
            f"Before editing, {failing} broke a rule that must hold. "
            f"Afterwards, {figure(after) if after else 'none'} did."
            + " A breach can come to light once a gap is filled."
            * (after > before)
        )


def _weights(tally: FileTally) -> Iterator[str]:
    if not tally.weights.adjusted:
        return
    sums = tally.weights.sums
    text = f"The weights sum to {figure(sums[0])} before weighting and {figure(sums[-1])} after it."
    changes = [(item.totals.weighting_change, item.label) for item in tally.amounts]
    if known := [entry for entry in changes if np.isfinite(entry[0])]:
        change, label = max(known, key=lambda entry: abs(entry[0]))
        text += f" Of the edited totals, that moves “{label}” most: by {percent(change, '+')}."
    yield text
