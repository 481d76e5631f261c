"""Find the replacements that are large or doubtful, and that no evidence supports.

Such a value is held: it stays as reported, for a clerk to review (selective editing; Granquist and
Kovar, 1997). The guard checks every method's replacements, from the model and the record.

The evidence is counted in votes. It comes from the record's sums and rules, last period's value,
and the auxiliary variables: the record's other answers that best predict the item.
"""

from typing import NamedTuple

import numpy as np

from emendo.editing.engine.household_values import one_per_household
from emendo.editing.engine.working_copy import WorkingCopy
from emendo.editing.spec.schema import Schema
from emendo.methods.arrays import Bools, Floats, Ints, Marks
from emendo.methods.auxiliaries import (
    Auxiliaries,
    evidence_for,
    fit_auxiliaries,
    is_far_above_others,
)
from emendo.methods.routines import lean_kernel, routine
from emendo.records.states import State
from emendo.rules.rule_set import Outcome
from emendo.steps.findings import Findings, Verdict

# The share of an item's total at fit by which one replacement may move it without evidence. In a
# small file it is the share of one average record, up to the second figure.
MATERIAL, MATERIAL_IN_SMALL_FILES = 0.01, 0.05
# A query costs little, so a flag needs less evidence than a replacement. One that is less likely
# than this to be right counts as material, whatever its size.
SURE_ENOUGH = 0.75
# The total of fewer answers would give them away, so it is not kept, and every move is material.
_LEAST_IN_TOTAL = 3
_SAMPLE_CELLS, _SAMPLE_RECORDS = 400_000, (1000, 5000)
# Most methods cannot name a wrong unit, so changes by over this factor, the same way, count as one.
_LIKE_A_UNIT = 30
_JOINT_KINDS = 4  # a wrong unit, a swap, and such changes down and up
# In a fit with fewer flagged records than this, an answer that is off by less than a unit is as
# likely the survey's largest true value as its only error.
_RECURRING = 5
# An answer clearly disagrees with an auxiliary beyond this distance, in units of about 2 standard
# deviations. Less will do where the method can say which slip inflated a single answer.
_FAR, _FAR_IF_EXPLAINED = 2.25, 1.5
# Less again will do for an inflated answer of which the method is this sure.
_NEARLY_CERTAIN, _FAR_IF_NEARLY_CERTAIN = 0.99, 1.0
# Real errors are mostly gross. An item with this many other flags for each nearly certain one has a
# long tail of true answers, which its auxiliaries contradict as they would an error.
_FLAGS_IN_A_TAIL = 5
# Among many linked changes a few find support by chance, so one in this many must have it.
_ONE_IN = 5
# The votes of these two kinds of evidence. All of a cell's auxiliaries together have one vote.
_REPAIRED_SUM, _HOUSEHOLD_RULE = 3, 1_000_000


class Sums(NamedTuple):
    """Equalities, declared or found: coefficients @ values == constant."""

    coefficients: Floats  # sums x variables
    constants: Floats
    tolerances: Floats


class Guard(NamedTuple):
    totals: Floats  # weighted, at fit, without signs
    limits: Floats  # each variable's largest weighted move that is not material; inf if not judged
    previous: Ints  # the position of its previous value, or -1
    witnesses: Auxiliaries  # the name under which they are stored
    sums: Sums
    errors_recur: bool  # the fit flagged answers in many records
    long_tailed: Bools


class _Cells(NamedTuple):
    reported: Floats
    received: Marks  # the states that the reported values came with
    edited: Floats
    verdict: Marks
    correction: Floats
    probability: Floats


def judged_numbers(schema: Schema) -> Bools:
    """Mark the variables that the guard checks: the summable ones that some step judges."""
    items = np.zeros(len(schema.variables), np.bool_)
    for plan in schema.plans:
        if plan.detector.judges:
            items[plan.targets] = [schema.types[j].is_summable for j in plan.targets]
    return items


def fit_guard(schema: Schema, work: WorkingCopy, overruled: Floats, flags: Ints) -> Guard | None:
    """Learn from the working copy of a fit, once every step has judged it.

    `overruled` has the answers that clerks replaced, by row of the file. They count as flagged.
    `flags` has `count_flags` for every variable.
    """
    items, records = judged_numbers(schema), work.records
    if not items.any():
        return None
    limits, previous = np.full(len(items), np.inf), np.full(len(items), -1, np.int64)
    totals = np.zeros(len(items))
    for j in np.flatnonzero(items):
        rows = np.arange(len(records))
        rows = rows[one_per_household(records, rows)] if j in schema.shared else rows
        totals[j], limits[j] = _total_and_limit(work.values[rows, j], records.weights[rows])
    for plan in schema.plans:
        previous[plan.targets] = plan.previous
    size = int(np.clip(_SAMPLE_CELLS // len(items), *_SAMPLE_RECORDS))
    rows = np.argsort(records.keys, kind="stable")[:size]
    # A derived variable repeats its terms, so it is no independent evidence.
    summable = ~schema.derived & [each.is_summable for each in schema.types]
    said = (records.states[rows] <= State.MANUAL.value) & summable
    answers = np.where(said, records.values[rows], np.nan)
    wrong = ~np.isnan(overruled)[records.rows]
    as_given = np.where(wrong[rows], overruled[records.rows[rows]], answers)
    flagged = work.found.flagged | wrong
    witnesses = fit_auxiliaries(as_given, flagged[rows], items)
    recur = flagged[:, items].any(axis=1).sum() >= _RECURRING
    certain, others = flags[0] + wrong.sum(axis=0) + 0.5, flags[1] + 0.5
    sums, long_tailed = _sums(schema, answers, items), others >= _FLAGS_IN_A_TAIL * certain
    return Guard(totals, limits, previous, witnesses, sums, bool(recur), long_tailed)


def count_flags(found: Findings, targets: Ints) -> Ints:
    """Count each target's nearly certain flags, and in a second row those that are less likely."""
    chances = np.where(found.flagged[:, targets], found.probability[:, targets], np.nan)
    return np.asarray(np.sum([chances >= _NEARLY_CERTAIN, chances < _NEARLY_CERTAIN], axis=1))


def _total_and_limit(values: Floats, weights: Floats) -> tuple[float, float]:
    """Flagged values count as corrected, or not at all, so gross errors do not inflate a total."""
    sizes = (weights * np.abs(values))[~np.isnan(values)]
    if np.count_nonzero(sizes) < _LEAST_IN_TOTAL:
        return 0.0, 0.0
    share = min(max(MATERIAL, 1 / len(sizes)), MATERIAL_IN_SMALL_FILES)
    total = float(f"{sizes.sum():.2g}")
    return total, share * total


def _sums(schema: Schema, answers: Floats, items: Bools) -> Sums:
    balances = schema.rules.balances
    for plan in schema.plans:
        options = plan.step.automatic
        wanted = options.find_balances or not options.HasField("find_balances")
        if wanted and len(numbers := plan.targets[items[plan.targets]]):
            balances = balances.with_found(answers[:, numbers], numbers)
    return Sums(balances.coefficients, balances.constants, balances.tolerances)


def unsupported(guard: Guard, schema: Schema, work: WorkingCopy) -> Bools | None:
    """Return the cells of a completed working copy to hold, or None if there are none."""
    records, rules, found = work.records, schema.rules, work.found
    said = (found.verdict, found.correction, found.probability)
    cells = _Cells(records.values, records.states, work.values, *said)
    held = np.zeros(work.values.shape, np.bool_)
    checks = (work.outcomes, rules.involves, schema.household_rules)
    p = len(guard.limits)
    marks, counts = np.empty((_JOINT_KINDS + 4, p), np.bool_), np.empty((6, p), np.int64)
    return held if _find(guard, cells, records.weights, *checks, marks, counts, held) else None


@lean_kernel
def _find(
    guard: Guard,
    cells: _Cells,
    weights: Floats,
    outcomes: Marks,
    involves: Bools,
    household_rules: Bools,
    marks: Bools,
    counts: Ints,
    held: Bools,
) -> bool:
    """`marks` and `counts` are scratch space."""
    p, any_held = held.shape[1], False
    changed, material, usable, joint = marks[0], marks[1], marks[2], marks[3:]
    listed, votes, groups, sums = counts[0], counts[1], counts[2], counts[3:]
    for i in range(len(held)):
        reported, edited, verdict = cells.reported[i], cells.edited[i], cells.verdict[i]
        any_material = False
        for j in range(p):
            move = abs(edited[j] - reported[j])
            # The later verdicts rest on a rule, a bound or the user's word, which is evidence.
            by_method = Verdict.OUTLIER.value <= verdict[j] < Verdict.FAILED_RULE.value
            changed[j] = by_method and move > 0 and guard.limits[j] < np.inf
            enough = _NEARLY_CERTAIN if guard.long_tailed[j] else SURE_ENOUGH
            doubtful = cells.probability[i, j] < enough
            material[j] = changed[j] and (doubtful or weights[i] * move > guard.limits[j])
            said = cells.received[i, j] <= State.MANUAL.value
            usable[j] = said and verdict[j] < Verdict.OUTLIER.value
            any_material |= material[j]
        if not any_material:
            continue
        for j in range(p):
            votes[j], groups[j] = 0, j
        _link_joint_errors(groups, changed, reported, edited, verdict, joint)
        for j in range(p):
            if material[j] or (changed[j] and joint[_JOINT_KINDS, j]):
                votes[j] = _vote(guard, cells, i, j, usable, weights[i])
        # Only the sums and rules that have a changed cell count, and a long form has few of them.
        count = 0
        for j in range(p):
            listed[count], count = j, count + changed[j]
        meant = cells.correction[i]
        _weigh_sums(guard.sums, reported, edited, meant, changed, listed[:count], votes, groups)
        for rule in range(len(involves)):
            if outcomes[i, rule] != Outcome.FAIL.value:
                members = 0
                for k in range(count):
                    members += involves[rule, listed[k]]
                if members > 1:
                    _link(groups, changed, involves[rule])
            elif household_rules[rule]:
                for j in range(p):
                    votes[j] += _HOUSEHOLD_RULE * involves[rule, j]
        any_held |= _hold_groups(groups, material, votes, sums, held[i])
        # The record's other answers were judged in the unit that has just been rejected.
        rejected = False
        for j in range(p):
            rejected |= held[i, j] and verdict[j] == Verdict.WRONG_UNIT.value
        for j in range(p if rejected else 0):
            held[i, j] |= changed[j]
    return any_held


@routine
def _link_joint_errors(
    groups: Ints, changed: Bools, reported: Floats, edited: Floats, verdict: Marks, kinds: Bools
) -> None:
    """A wrong unit or a swap is one error, so evidence on any of its cells counts for them all.

    Mark in the rows of `kinds` the cells of each such error, and in the last those of any.
    """
    for j in range(len(groups)):
        kinds[0, j] = unit = verdict[j] == Verdict.WRONG_UNIT.value
        kinds[1, j] = swap = verdict[j] == Verdict.SWAPPED.value
        kinds[2, j] = down = abs(reported[j]) > _LIKE_A_UNIT * abs(edited[j])
        kinds[3, j] = up = abs(edited[j]) > _LIKE_A_UNIT * abs(reported[j]) > 0
        kinds[_JOINT_KINDS, j] = unit | swap | down | up
    for kind in range(_JOINT_KINDS):
        _link(groups, changed, kinds[kind])


@routine
def _vote(guard: Guard, cells: _Cells, i: int, j: int, usable: Bools, weight: float) -> int:
    """Return 1 if the evidence favours a replacement, -1 if the reported value, and else 0."""
    record, new, probability = cells.reported[i], cells.edited[i, j], cells.probability[i, j]
    old, k = record[j], guard.previous[j]
    if k >= 0 and usable[k]:
        distance = abs(old - record[k])
        within_a_factor_of_two = distance <= min(abs(old), abs(record[k]))
        if within_a_factor_of_two and distance < abs(new - record[k]):
            return -1
    explained = Verdict.POWER_OF_TEN.value <= cells.verdict[i, j] <= Verdict.SLIPPED_DIGIT.value
    inflated = abs(new) <= abs(old)
    sure = inflated and probability >= _NEARLY_CERTAIN
    far = _FAR_IF_NEARLY_CERTAIN if sure else _FAR_IF_EXPLAINED if explained and inflated else _FAR
    vote = int(np.sign(evidence_for(guard.witnesses, j, record, usable, new, far)))
    # Auxiliaries cannot support a change to an answer that may well be true, a new value that would
    # outweigh all the other records, or a large change that is doubtful.
    may_be_true = probability < (_NEARLY_CERTAIN if guard.long_tailed[j] else 0.5)
    outweighs = weight * (abs(new) - abs(old)) > guard.totals[j]
    large = weight * abs(new - old) > guard.limits[j]
    near = old * new > 0 and max(abs(old), abs(new)) < _LIKE_A_UNIT * min(abs(old), abs(new))
    doubtful = probability < SURE_ENOUGH or (near and not guard.errors_recur)
    if may_be_true or outweighs or (large and doubtful):
        return min(vote, 0)
    return vote or int(sure and is_far_above_others(guard.witnesses, j, old))


@routine
def _weigh_sums(
    sums: Sums,
    reported: Floats,
    edited: Floats,
    correction: Floats,
    changed: Bools,
    listed: Ints,
    votes: Ints,
    groups: Ints,
) -> None:
    """Vote for the changes that make a sum hold, and against those that break one.

    The discrepancy must be about as large as the changes: a sum that is out by 3 is no reason to
    divide all its terms by 1,000. `listed` has the positions of the `changed` cells.
    """
    for s in range(len(sums.constants)):
        touched = False
        for j in listed:
            touched |= sums.coefficients[s, j] != 0
        if not touched:
            continue
        terms = sums.coefficients[s]
        before = after = meant = -sums.constants[s]
        largest = 0.0
        for j in range(len(terms)):
            if terms[j] != 0:
                before += terms[j] * reported[j]
                after += terms[j] * edited[j]
                corrected = changed[j] and not np.isnan(correction[j])
                meant += terms[j] * (correction[j] if corrected else edited[j])
                if changed[j]:
                    largest = max(largest, abs(terms[j] * (edited[j] - reported[j])))
        before, after, tolerance = abs(before), abs(after), sums.tolerances[s]
        failed = before > max(tolerance, largest / 2)
        repaired = failed and after <= max(tolerance, before / 4)
        holds = not before > max(tolerance, largest / 100)  # or cannot be checked
        # Corrections that break a hard rule have been overridden, which must not hide the break.
        upset = max(after, abs(meant)) > max(tolerance, largest / 4)
        broken = holds and upset and not np.isnan(before)
        for j in range(len(terms)):
            if changed[j] and terms[j] != 0:
                if repaired:
                    votes[j] = _REPAIRED_SUM
                elif broken and votes[j] < _REPAIRED_SUM:
                    votes[j] = -1
        if holds:
            _link(groups, changed, terms)


@routine
def _link(groups: Ints, changed: Bools, members: Bools | Floats) -> None:
    """Merge the groups of the members that changed. Any number but 0 marks a member."""
    first = -1
    for j in range(len(groups)):
        if changed[j] and members[j]:
            other = groups[j]
            first = other if first < 0 else first
            for k in range(len(groups) if other != first else 0):
                if groups[k] == other:
                    groups[k] = first


@routine
def _hold_groups(groups: Ints, material: Bools, votes: Ints, sums: Ints, held: Bools) -> bool:
    support, sizes, matters, any_held = sums[0], sums[1], sums[2], False
    for j in range(len(groups)):
        support[j], sizes[j], matters[j] = 0, 0, 0
    for j in range(len(groups)):
        support[groups[j]] += votes[j]
        sizes[groups[j]] += 1
        matters[groups[j]] += material[j]
    for j in range(len(groups)):
        group = groups[j]
        held[j] = matters[group] > 0 and support[group] < max(sizes[group] // _ONE_IN, 1)
        any_held |= held[j]
    return any_held
