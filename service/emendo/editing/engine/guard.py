"""Find the replacements that would move a total materially, and that no evidence supports.

Such a value is held: it stays as reported, for a clerk to review (selective editing; Granquist and
Kovar, 1997). The guard works behind every method, and reads only the model and the record.
"""

from typing import NamedTuple

import numpy as np

from emendo.editing.engine.working_copy import WorkingCopy
from emendo.editing.spec.schema import Schema
from emendo.methods.arrays import Bools, Floats, Ints, Marks
from emendo.methods.automatic.discovery import find_balances
from emendo.methods.compiled import kernel
from emendo.methods.witnesses import Witnesses, fit_witnesses, is_far_above_others, testimony
from emendo.records.states import State
from emendo.rules.rule_set import Outcome
from emendo.steps.findings import Verdict

# The share of an item's total at fit by which one replacement may move it without evidence. In a
# small file it is the share of one average record, up to the second figure.
MATERIAL, MATERIAL_IN_SMALL_FILES = 0.01, 0.05
# A query costs little, so a flag needs less evidence than a replacement. One that is less likely
# than this to be right counts as material, whatever its size.
SURE_ENOUGH = 0.75
# The total of fewer answers would give them away, so it is not kept, and every move is material.
_LEAST_IN_TOTAL = 3
_SAMPLE_CELLS, _SAMPLE_RECORDS = 400_000, (1000, 5000)
# Most methods name no wrong unit. Changes by more than this factor, the same way, count as one.
_LIKE_A_UNIT = 30
# In a fit with fewer flagged records than this, an answer that is off by less than a unit is as
# likely the survey's largest true value as its only error.
_RECURRING = 5
# An answer clearly disagrees with a witness beyond this many reaches, of 2 standard deviations each
# in a normal law. Less will do where the method can say which slip inflated a single answer.
_FAR, _FAR_IF_EXPLAINED = 2.25, 1.5
# Less again will do for an inflated answer of which the method is this sure.
_NEARLY_CERTAIN, _FAR_IF_NEARLY_CERTAIN = 0.99, 1.0
# Among many linked changes a few find support by chance, so one in this many must have it.
_ONE_IN = 5
# In votes, of which a cell's witnesses have one.
_MENDED_SUM, _HOUSEHOLD_RULE = 3, 1_000_000


class Sums(NamedTuple):
    """Equalities, declared or found: coefficients @ values == constant."""

    coefficients: Floats  # sums x variables
    constants: Floats
    tolerances: Floats


class Guard(NamedTuple):
    totals: Floats  # weighted, at fit, without signs
    limits: Floats  # each variable's largest weighted move that is not material; inf if not judged
    previous: Ints  # the position of its previous value, or -1
    witnesses: Witnesses
    sums: Sums
    errors_recur: bool  # the fit flagged answers in many records


class _Cells(NamedTuple):
    reported: Floats
    received: Marks  # the states that the reported values came with
    edited: Floats
    verdict: Marks
    correction: Floats
    probability: Floats


def judged_numbers(schema: Schema) -> Bools:
    """Mark the variables that the guard watches: the numbers that some step judges."""
    items = np.zeros(len(schema.variables), np.bool_)
    for plan in schema.plans:
        if plan.method != "rules_only":
            items[plan.targets] = schema.variables[plan.targets[0]].is_numeric
    return items


def fit_guard(schema: Schema, work: WorkingCopy) -> Guard | None:
    """Learn from the working copy of a fit, once every step has judged it."""
    items, records = judged_numbers(schema), work.records
    if not items.any():
        return None
    limits, previous = np.full(len(items), np.inf), np.full(len(items), -1, np.int64)
    totals = np.zeros(len(items))
    for j in np.flatnonzero(items):
        totals[j], limits[j] = _total_and_limit(work.values[:, j], records.weights)
    for plan in schema.plans:
        previous[plan.targets] = plan.previous
    size = int(np.clip(_SAMPLE_CELLS // len(items), *_SAMPLE_RECORDS))
    rows = np.argsort(records.keys, kind="stable")[:size]
    numeric = [variable.is_numeric for variable in schema.variables]
    said = (records.states[rows] <= State.MANUAL.value) & numeric
    answers = np.where(said, records.values[rows], np.nan)
    witnesses = fit_witnesses(answers, work.found.flagged[rows], items)
    recur = work.found.flagged[:, items].any(axis=1).sum() >= _RECURRING
    return Guard(totals, limits, previous, witnesses, _sums(schema, answers, items), bool(recur))


def _total_and_limit(values: Floats, weights: Floats) -> tuple[float, float]:
    """Flagged values count as corrected, or not at all, so gross errors do not inflate a total."""
    sizes = (weights * np.abs(values))[~np.isnan(values)]
    if np.count_nonzero(sizes) < _LEAST_IN_TOTAL:
        return 0.0, 0.0
    share = min(max(MATERIAL, 1 / len(sizes)), MATERIAL_IN_SMALL_FILES)
    total = float(f"{sizes.sum():.2g}")
    return total, share * total


def _sums(schema: Schema, answers: Floats, items: Bools) -> Sums:
    declared = schema.rules.balances
    coefficients, tolerances = declared.coefficients, declared.tolerances
    for plan in schema.plans:
        options = plan.step.automatic
        wanted = options.find_balances or not options.HasField("find_balances")
        if wanted and items[plan.targets[0]]:
            inside = ~np.delete(coefficients, plan.targets, axis=1).any(axis=1)
            known = coefficients[inside][:, plan.targets]
            found, slack = find_balances(answers[:, plan.targets], known)
            more = np.zeros((len(found), len(items)))
            more[:, plan.targets] = found
            coefficients, tolerances = np.vstack([coefficients, more]), np.append(tolerances, slack)
    constants = np.pad(declared.constants, (0, len(tolerances) - len(declared.constants)))
    return Sums(coefficients, constants, tolerances)


def unsupported(guard: Guard, schema: Schema, work: WorkingCopy) -> Bools | None:
    """Return the cells of a completed working copy to hold, or None if there are none."""
    records, rules, found = work.records, schema.rules, work.found
    said = (found.verdict, found.correction, found.probability)
    cells = _Cells(records.values, records.states, work.values, *said)
    held = np.zeros(work.values.shape, np.bool_)
    checks = (work.outcomes, rules.involves, schema.household_rules)
    return held if _find(guard, cells, records.weights, *checks, held) else None


@kernel
def _find(
    guard: Guard,
    cells: _Cells,
    weights: Floats,
    outcomes: Marks,
    involves: Bools,
    household_rules: Bools,
    held: Bools,
) -> bool:
    p, any_held = held.shape[1], False
    changed, material, usable = np.empty(p, np.bool_), np.empty(p, np.bool_), np.empty(p, np.bool_)
    for i in range(len(held)):
        reported, edited, verdict = cells.reported[i], cells.edited[i], cells.verdict[i]
        for j in range(p):
            move = abs(edited[j] - reported[j])
            # The later verdicts rest on a rule, a bound or the user's word, which is evidence.
            by_method = Verdict.OUTLIER.value <= verdict[j] < Verdict.FAILED_RULE.value
            changed[j] = by_method and move > 0 and guard.limits[j] < np.inf
            doubtful = cells.probability[i, j] < SURE_ENOUGH
            material[j] = changed[j] and (doubtful or weights[i] * move > guard.limits[j])
            said = cells.received[i, j] <= State.MANUAL.value
            usable[j] = said and verdict[j] < Verdict.OUTLIER.value
        if not material.any():
            continue
        votes, groups = np.zeros(p, np.int64), np.arange(p)
        joint = _link_joint_errors(groups, changed, reported, edited, verdict)
        for j in range(p):
            if material[j] or (changed[j] and joint[j]):
                said = verdict[j], cells.probability[i, j]
                votes[j] = _vote(guard, j, reported, usable, edited[j], said)
                # Witnesses cannot vouch for a giant that would outweigh all the other records, nor
                # for a large change that is doubtful.
                giant = weights[i] * (abs(edited[j]) - abs(reported[j])) > guard.totals[j]
                large = weights[i] * abs(edited[j] - reported[j]) > guard.limits[j]
                sizes = abs(reported[j]), abs(edited[j])
                near = reported[j] * edited[j] > 0 and max(sizes) < _LIKE_A_UNIT * min(sizes)
                lone = near and not guard.errors_recur
                if giant or (large and (lone or cells.probability[i, j] < SURE_ENOUGH)):
                    votes[j] = min(votes[j], 0)
        _weigh_sums(guard.sums, reported, edited, cells.correction[i], changed, votes, groups)
        for rule in range(len(involves)):
            if outcomes[i, rule] != Outcome.FAIL.value:
                _link(groups, changed, involves[rule])
            elif household_rules[rule]:
                for j in range(p):
                    votes[j] += _HOUSEHOLD_RULE * involves[rule, j]
        any_held |= _hold_groups(groups, material, votes, held[i])
        # The record's other answers were judged in the unit that has just been rejected.
        if (held[i] & (verdict == Verdict.WRONG_UNIT.value)).any():
            held[i] |= changed
    return any_held


@kernel
def _link_joint_errors(
    groups: Ints, changed: Bools, reported: Floats, edited: Floats, verdict: Marks
) -> Bools:
    """A wrong unit or a swap is one error, so evidence on any of its cells counts for them all."""
    unit, swap = verdict == Verdict.WRONG_UNIT.value, verdict == Verdict.SWAPPED.value
    down, up = np.empty_like(unit), np.empty_like(unit)
    for j in range(len(unit)):
        down[j] = abs(reported[j]) > _LIKE_A_UNIT * abs(edited[j])
        up[j] = abs(edited[j]) > _LIKE_A_UNIT * abs(reported[j]) > 0
    for members in (unit, swap, down, up):
        _link(groups, changed, members)
    joint: Bools = unit | swap | down | up
    return joint


@kernel
def _vote(
    guard: Guard, j: int, reported: Floats, usable: Bools, instead: float, said: tuple[int, float]
) -> int:
    """Return 1 if the witnesses favour a replacement, -1 if the reported value, and else 0.

    `said` is the method's verdict and its probability.
    """
    (verdict, probability), k = said, guard.previous[j]
    if k >= 0 and usable[k]:
        distance = abs(reported[j] - reported[k])
        within_a_factor_of_two = distance <= min(abs(reported[j]), abs(reported[k]))
        if within_a_factor_of_two and distance < abs(instead - reported[k]):
            return -1
    explained = Verdict.POWER_OF_TEN.value <= verdict <= Verdict.SLIPPED_DIGIT.value
    inflated = abs(instead) <= abs(reported[j])
    sure = inflated and probability >= _NEARLY_CERTAIN
    far = _FAR_IF_NEARLY_CERTAIN if sure else _FAR_IF_EXPLAINED if explained and inflated else _FAR
    vote = int(np.sign(testimony(guard.witnesses, j, reported, usable, instead, far)))
    if probability < 0.5:  # a query about an influential answer that is more likely true
        return min(vote, 0)
    return vote or int(sure and is_far_above_others(guard.witnesses, j, reported[j]))


@kernel
def _weigh_sums(
    sums: Sums,
    reported: Floats,
    edited: Floats,
    correction: Floats,
    changed: Bools,
    votes: Ints,
    groups: Ints,
) -> None:
    """Mending a sum speaks for the changes in it, and breaking one speaks against them.

    The discrepancy must be about as large as the changes: a sum that is out by 3 is no reason to
    divide all its terms by 1,000.
    """
    for s in range(len(sums.constants)):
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
        mended = failed and after <= max(tolerance, before / 4)
        holds = not before > max(tolerance, largest / 100)  # or cannot be checked
        # Corrections that break a hard rule have been overridden, which must not hide the break.
        upset = max(after, abs(meant)) > max(tolerance, largest / 4)
        broken = holds and upset and not np.isnan(before)
        for j in range(len(terms)):
            if changed[j] and terms[j] != 0:
                if mended:
                    votes[j] = _MENDED_SUM
                elif broken and votes[j] < _MENDED_SUM:
                    votes[j] = -1
        if holds:
            _link(groups, changed, terms != 0)


@kernel
def _link(groups: Ints, changed: Bools, members: Bools) -> None:
    """Merge the groups of the members that changed."""
    first = -1
    for j in range(len(groups)):
        if changed[j] and members[j]:
            other = groups[j]
            first = other if first < 0 else first
            for k in range(len(groups) if other != first else 0):
                if groups[k] == other:
                    groups[k] = first


@kernel
def _hold_groups(groups: Ints, material: Bools, votes: Ints, held: Bools) -> bool:
    support, sizes, matters = np.zeros_like(groups), np.zeros_like(groups), np.zeros_like(material)
    for j, group in enumerate(groups):
        support[group] += votes[j]
        sizes[group] += 1
        matters[group] |= material[j]
    for j, group in enumerate(groups):
        held[j] = matters[group] and support[group] < max(sizes[group] // _ONE_IN, 1)
    return bool(held.any())
