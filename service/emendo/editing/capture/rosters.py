"""Rules on a household during its interview: which must wait, and whom the others concern."""

import copy
from dataclasses import replace

import numpy as np

from emendo.editing.engine.detection import Detection
from emendo.editing.engine.household_values import share_answers
from emendo.editing.engine.model import Model
from emendo.editing.engine.skipping import apply_skips
from emendo.editing.engine.working_copy import WorkingCopy
from emendo.editing.spec.schema import Schema
from emendo.methods.arrays import Bools, Floats, Marks
from emendo.rules.program import Program
from emendo.rules.rosters import reads_own_record
from emendo.rules.rule_set import Outcome
from emendo.steps.findings import Verdict

# The search takes a power of the household's size. In a larger one, no members are singled out.
LARGEST_SEARCHED = 25
_FAIL = Outcome.FAIL.value


def allowing_more_members(model: Model, work: WorkingCopy) -> tuple[Model, WorkingCopy]:
    """Flag again, without the failures that a member who is not listed yet could mend."""
    if work.settled or (schema := while_listing(model.schema, work)) is None:
        return model, work
    return replace(model, schema=schema), Detection(schema, model.steps, work.records).flag()


def while_listing(schema: Schema, work: WorkingCopy) -> Schema | None:
    """Return a schema that defers the failures which further members could mend, if any.

    Other rules and skips stay as they are, so a household with no such failure gets the result
    that a file gives it.
    """
    rules, skips, records = schema.rules, schema.skips, work.records
    cells = (*_checked_cells(schema, work), records.groups)
    failed = (work.outcomes == _FAIL) & rules.on_group
    if failed.any():
        failed &= rules.while_listing(rules.on_group).check(*cells) != _FAIL
    skipped = work.found.verdict == Verdict.SHOULD_BE_SKIPPED.value
    conditions = {
        j: condition.while_listing()
        for j, condition in skips.conditions.items()
        if condition.on_group
        and (skipped[:, j] & (condition.while_listing().evaluate(*cells) != _FAIL)).any()
    }
    formulas = {
        j: replace(formula, waits=True)
        for j, formula in skips.formulas.items()
        if formula.on_group and _queries_anything(schema, work, j)
    }
    if not failed.any() and not conditions and not formulas:
        return None
    listing = copy.copy(schema)
    listing.repairer = schema.repairer
    listing.rules, listing.skips = rules.while_listing(failed.any(axis=0)), copy.copy(skips)
    listing.skips.conditions = skips.conditions | conditions
    listing.skips.formulas = skips.formulas | formulas
    return listing


def _queries_anything(schema: Schema, work: WorkingCopy, j: int) -> bool:
    """Whether a flag or a failed rule may rest on the derived variable `j`."""
    skips, failed = schema.skips, (work.outcomes == _FAIL).any(axis=0)
    flagged = np.flatnonzero(work.found.flagged.any(axis=0)).tolist()
    doubted = [*flagged, *np.flatnonzero(failed @ schema.rules.involves).tolist()]
    return j in skips.sources(doubted) or bool(skips.involves[flagged, j].any())


def members_at_fault(schema: Schema, work: WorkingCopy) -> dict[int, list[int]]:
    """Return, for each failed rule on the household, the members whose answers make it fail.

    Where a member is lacking, such as a head, it is nobody's answer that fails.
    """
    rules, failed = schema.rules, work.outcomes == _FAIL
    found = {}
    for k in np.flatnonzero(failed.any(axis=0) & rules.on_group).tolist():
        members = failed[:, k] & reads_own_record(rules.rules[k].test)
        if len(members) <= LARGEST_SEARCHED:
            members |= _needed_to_fail(rules.each_while_listing[k], *_checked_cells(schema, work))
        found[k] = np.flatnonzero(members).tolist()
    return found


def _checked_cells(schema: Schema, work: WorkingCopy) -> tuple[Floats, Marks]:
    """Return the values and states as the rules saw them, before any model judged them."""
    opened = WorkingCopy.blank_for(work.records, 0)
    opened.copying()()
    if schema.shared:
        share_answers(schema, opened)
    apply_skips(schema.skips, opened, drop_answers=True)
    return opened.values, opened.states


def _needed_to_fail(rule: Program, values: Floats, states: Marks) -> Bools:
    """Find the members who belong to a smallest group that fails the rule, whoever joins it.

    For each member, drop the others one by one for as long as the rule still fails, and last of all
    that member. Each of three heads is found in this way, though no single one is needed.
    """
    size = len(values)
    everyone, kept = np.arange(size), np.ones((size, size), np.bool_)

    def failing() -> Bools:
        copies, members = kept.nonzero()
        groups = np.searchsorted(copies, np.arange(size + 1))
        failed = rule.run(values[members], states[members], groups)[:, 0] == _FAIL
        return np.isin(everyone, copies[failed])

    if not failing().any():
        return np.zeros(size, np.bool_)
    for shift in range(1, size + 1):
        turn = everyone, (everyone + shift) % size
        kept[turn] = False
        kept[turn] = ~failing()
    return kept.diagonal()
