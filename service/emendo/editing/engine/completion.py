"""The second half of an edit: deduce, impute, adjust, and mark what is left as unresolved."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from emendo.editing.engine.blanks import blank_evidence, opened_ratios
from emendo.editing.engine.deriving import derive_all, fit_terms, recompute
from emendo.editing.engine.detection import Detection, failing, selected
from emendo.editing.engine.guard import unsupported
from emendo.editing.engine.household_values import for_all_members, kept_equal, one_per_household
from emendo.editing.engine.model import Model
from emendo.editing.engine.reasons import revise_reasons
from emendo.editing.engine.skipping import apply_skips
from emendo.editing.engine.step_cells import current_block, record_imputations, unnote_housemates
from emendo.editing.engine.working_copy import WorkingCopy
from emendo.editing.spec.schema import Schema
from emendo.methods.arrays import Bools, Floats, Ints, any_along
from emendo.methods.draws import salt, uniforms
from emendo.records.states import State
from emendo.rules import effort
from emendo.rules.involvement import involved
from emendo.steps.findings import Note
from emendo.steps.fitted import FittedStep
from emendo.steps.interface import Draw, Filler
from emendo.steps.plan import Plan

# Imputations that break a rule are drawn again this often before they are moved to its boundary.
REDRAWS = 6
# And this often while they make a question apply whose blank shows that it was skipped.
REDRAWS_FOR_BLANKS = 40
# In a larger group, some members with gaps are imputed at the same time.
MOST_TURNS = 12
# The effort of imputing with one step, and for each of its gaps.
_IMPUTING_STEPS, _GAP_STEPS = 4000, 300


@dataclass(frozen=True)
class Run:
    """Which of several imputations is being made, and which repeated draw of it.

    `whole` has the imputers that have made a first pass over the file, by step and then by fit.
    """

    imputation: int = 0
    whole: Mapping[int, Mapping[int, Filler]] = field(default_factory=dict)
    redraw: int = 0


def complete(model: Model, work: WorkingCopy, run: Run = Run()) -> None:
    """Fill every gap and every flagged cell of a working copy, so that all hard rules hold.

    The guard judges the replacements that a record would get alone, in a single imputation. So the
    same values are held in capture, in a file, and in each of several imputations.
    """
    if work.settled and not run.whole:
        return
    if run.imputation or run.whole:
        if model.guard is not None:
            rows, trial = complete_flagged(model, work)
            if len(some := _households_of(trial, trial.held)):
                work.put(rows[some], _holding(model, trial, some, trial.held))
        _fill(model, work, run)
    else:
        _fill(model, work, run)
        _hold_unsupported(model, work)
    revise_reasons(model.schema, work)


def complete_without_imputing(model: Model, work: WorkingCopy) -> None:
    """Flag as `complete` does, but fill only the gaps that the record's own answers force.

    Hiding imputations afterwards would not keep them secret. Whether one is adjusted, or a value
    is held, tells a caller who varies the other answers on which side of them it lies.
    """
    schema = model.schema
    _deduce(schema, work, State.DEDUCED)
    trial = work
    if model.households is not None:
        model.households.repair(schema, trial := work.copy())
        work.found.verdict[:] = trial.found.verdict
    if schema.skips:
        apply_skips(schema.skips, work, drop_answers=True)
    if schema.has_hard_rules:
        outcomes = schema.rules.check(trial.values, trial.states, work.records.groups)
        broken = failing(outcomes, schema.rules.hard) @ schema.rules.involves
        work.unresolved |= broken & schema.changeable
    revise_reasons(schema, work)


def complete_flagged(model: Model, work: WorkingCopy) -> tuple[Ints, WorkingCopy]:
    """Return the rows that have a flag, with their households, and a completed copy of them."""
    rows = _households_of(work, work.found.flagged)
    part = work.take(rows)
    if len(rows):
        complete(model, part)
    return rows, part


def _households_of(work: WorkingCopy, cells: Bools) -> Ints:
    if not cells.any():
        return np.zeros(0, np.int64)
    return np.flatnonzero(work.records.with_households(any_along(cells, 1)))


def _hold_unsupported(model: Model, work: WorkingCopy) -> None:
    """Edit again with the unsupported values held. Other replacements may then differ too."""
    tried: Bools | None = None
    while model.guard and (cells := unsupported(model.guard, model.schema, work)) is not None:
        cells = for_all_members(work, cells) & work.records.answered
        # A cell that was tried before, and is still replaced, is one that a hard rule needs.
        cells = cells if tried is None else cells & ~tried
        tried = cells if tried is None else cells | tried
        if not len(rows := _households_of(work, cells)):
            return
        work.withheld[cells] = work.values[cells]
        part = _holding(model, work, rows, tried)
        _fill(model, part, Run())
        work.put(rows, part)


def _holding(model: Model, work: WorkingCopy, rows: Ints, cells: Bools) -> WorkingCopy:
    """Return some rows as they are before completion, with the cells held."""
    part = Detection(model.schema, model.steps, work.records.take(rows)).run(cells[rows])
    part.withheld = work.withheld[rows]
    return part


def _fill(model: Model, work: WorkingCopy, run: Run) -> None:
    schema = model.schema
    _deduce(schema, work, State.DEDUCED)
    start = work.copy() if _redraws_help(model) else None
    _impute(model, work, run)
    if start is not None:
        _redraw(model, start, work, run)
        if model.blank_ratios is not None:
            evidence = blank_evidence(model.blank_ratios, schema, start)
            _redraw_for_blanks(model, evidence, start, work, run)
    if schema.has_hard_rules or schema.skips:
        _adjust(schema, work)
        if model.households is not None:
            model.households.repair(schema, work)
        if schema.skips:
            apply_skips(schema.skips, work, drop_answers=True)
            if (_gaps(schema, work) & schema.repairable).any():
                _impute(model, work, replace(run, whole={}))
                _adjust(schema, work)
    _mark_unresolved(schema, work)


def _gaps(schema: Schema, work: WorkingCopy) -> Bools:
    gaps: Bools = (work.states == State.MISSING.value) & schema.changeable
    return gaps


def _deduce(schema: Schema, work: WorkingCopy, state: State) -> Bools | None:
    """Fill what the rules force. Return the cells of which it is unknown whether they apply."""
    waiting = apply_skips(schema.skips, work, drop_answers=False) if schema.skips else None
    gaps = _gaps(schema, work)
    if schema.has_hard_rules and gaps.any():
        hidden = (work.states == State.MISSING.value) & ~gaps
        if waiting is not None:
            hidden |= waiting & gaps
        with kept_equal(work):
            work.states[hidden] = State.NOT_ASKED.value
            deduced = schema.repairer.deduce(work.values, work.states)
            work.states[hidden] = State.MISSING.value
            work.states[deduced] = state.value
        if schema.skips and deduced.any():
            waiting = apply_skips(schema.skips, work, drop_answers=False)
    return waiting


def _impute(model: Model, work: WorkingCopy, run: Run) -> None:
    """Run the steps in order, and again while an imputation opens a question or meets a `where`."""
    schema = model.schema
    waiting = apply_skips(schema.skips, work, drop_answers=False) if schema.skips else None
    steps = [step for step in model.steps if step.plan.imputer is not None]
    conditional = bool(schema.skips) or any(step.plan.where for step in steps)
    for _ in range(len(schema.skips.order) + len(steps)):
        before = work.states.copy()
        for step in steps:
            if _impute_step(model, step, work, waiting, run):
                # What follows from an imputed value is no surer than it is.
                waiting = _deduce(schema, work, State.IMPUTED)
        if not conditional or np.array_equal(before, work.states):
            return
        run = replace(run, whole={})


def _impute_step(
    model: Model, step: FittedStep, work: WorkingCopy, waiting: Bools | None, run: Run
) -> bool:
    plan, whole = step.plan, run.whole.get(step.plan.index, {})
    wanted = work.states.take(plan.targets, axis=1) == State.MISSING.value
    if waiting is not None:
        wanted &= ~waiting.take(plan.targets, axis=1)
    if not whole and not wanted.any():
        return False
    rows = selected(plan.where, work)
    if not whole:
        rows = rows[wanted[rows].any(axis=1)]
    if not len(rows):
        return False
    effort.spend(_IMPUTING_STEPS + _GAP_STEPS * int(np.count_nonzero(wanted)))
    if shared := [k for k, j in enumerate(plan.targets.tolist()) if j in work.shared]:
        wanted[rows[:, None], shared] &= one_per_household(work.records, rows)[:, None]
    seed = model.schema.spec.seed
    draw = Draw(
        salt(seed, run.redraw) if run.redraw else seed, plan.index, plan.names, run.imputation
    )
    for turn, cells in _turns(plan, work, rows, wanted):
        block = current_block(plan, work)
        block = block.take(turn) if len(turn) < len(wanted) else block
        filled = step.impute(block, cells, draw, whole)
        unnote_housemates(plan, block, filled.notes)
        with kept_equal(work):
            record_imputations(model.schema, plan, work, turn, filled)
    return True


def _turns(
    plan: Plan, work: WorkingCopy, rows: Ints, wanted: Bools
) -> Iterator[tuple[Ints, Bools]]:
    """Yield rows with their cells to fill, so that each member is imputed given those before.

    Roles come first, since they say how the members count. The ids settle the order, not the file.
    """
    if plan.housemates is None:
        yield rows, wanted if len(rows) == len(wanted) else wanted[rows]
        return
    records, is_role = work.records, plan.targets == plan.housemates.role
    for cells in (wanted & is_role, wanted & ~is_role):
        some = rows[cells[rows].any(axis=1)]
        homes, later = records.households[some], ~plan.housemates.is_main(work.values[some])
        places = np.empty(len(some), np.int64)
        order = np.lexsort((records.keys[some], later, homes))
        places[order] = (np.arange(len(some)) - np.searchsorted(homes, homes)) % MOST_TURNS
        for place in range(places.max(initial=-1) + 1):
            effort.spend(_IMPUTING_STEPS)
            yield (turn := some[places == place]), cells[turn]


def _redraws_help(model: Model) -> bool:
    return model.can_redraw and bool(model.schema.skips or model.schema.hard_except_balances.any())


def _redraw(model: Model, start: WorkingCopy, work: WorkingCopy, run: Run) -> None:
    """Draw again where imputations break a rule. Moving them would heap values on its boundary."""
    rows = np.flatnonzero(_badly_imputed(model.schema, work))
    for attempt in range(1, REDRAWS + 1):
        if not len(rows):
            return
        part = start.take(rows)
        _impute(model, part, Run(run.imputation, {}, attempt))
        bad = _badly_imputed(model.schema, part)
        work.put(rows, part, ~bad)
        rows = rows[bad]


def _redraw_for_blanks(
    model: Model, evidence: Floats, start: WorkingCopy, work: WorkingCopy, run: Run
) -> None:
    """Keep a draw with the probability of the blanks that it opens, or else the likeliest draw.

    People leave out whole sections, so several blanks count only as much as the rarest of them.
    """
    schema, rows = model.schema, _households_of(work, evidence < 1)
    if not len(rows):
        return
    part, best = work.take(rows), np.full(len(rows), -np.inf)
    for attempt in range(REDRAWS_FOR_BLANKS + 1):
        if attempt:
            _impute(model, part := start.take(rows), Run(run.imputation, {}, REDRAWS + attempt))
        records, ratios = part.records, opened_ratios(evidence[rows], schema, part)
        bad = _badly_imputed(schema, part)
        chances = uniforms(records.keys, salt(schema.spec.seed, "blanks", run.imputation, attempt))
        rejected = bad | records.with_households(chances > ratios.min(axis=1))
        # Whole numbers add up alike in any order of the members.
        scores = np.round(100 * np.log(ratios).sum(axis=1))
        if records.groups is not None:
            scores = np.add.reduceat(scores, records.groups[:-1])[records.households]
        scores[bad] = -np.inf
        work.put(rows, part, ~rejected | (scores > best))
        rows, best = rows[rejected], np.maximum(best, scores)[rejected]
        if not len(rows):
            return


def _badly_imputed(schema: Schema, work: WorkingCopy) -> Bools:
    records, imputed = work.records, work.states == State.IMPUTED.value
    outcomes = schema.rules.check(work.values, work.states, records.groups)
    broken = involved(failing(outcomes, schema.hard_except_balances), schema.rules.involves)
    if schema.skips:
        conflicts = schema.skips.conflicts(work.values, work.states, records.groups)
        broken |= involved(conflicts, schema.skips.involves)
    return records.with_households((broken & imputed).any(axis=1))


def _adjust(schema: Schema, work: WorkingCopy) -> None:
    free = (work.states == State.IMPUTED.value) & schema.repairable
    if not free.any():
        return
    before = work.values.copy()
    if schema.skips.formulas:
        with kept_equal(work):
            fit_terms(schema, work, free)
    # Members may each move a household's value. Their own values must then suit the one chosen.
    own = free & ~np.isin(np.arange(free.shape[1]), work.shared) if work.shared else free
    for cells in (free, own) if work.shared else (free,):
        derive_all(schema.skips, work)
        with kept_equal(work):
            if schema.has_hard_rules:
                schema.repairer.adjust(work.values, work.states, cells)
            if schema.skips.conditions:
                _keep_questions_open(schema, work, cells)
    derive_all(schema.skips, work)
    work.found.notes[free & (work.values != before)] |= Note.ADJUSTED.value


def _keep_questions_open(schema: Schema, work: WorkingCopy, free: Bools) -> None:
    """Move an imputed value that would close a question which the respondent has answered."""
    conflicts = schema.skips.conflicts(work.values, work.states, work.records.groups)
    conflicts &= work.states <= State.MANUAL.value
    for row in np.flatnonzero(conflicts.any(axis=1) & free.any(axis=1)):
        answered = [j for j in schema.skips.positions if work.states[row, j] <= State.MANUAL.value]
        values, states = work.values[[row]], work.states[[row]]
        if not schema.repairer_given(tuple(answered)).adjust(values, states, free[[row]])[0]:
            work.values[row] = values[0]


def _mark_unresolved(schema: Schema, work: WorkingCopy) -> None:
    """Mark what is still missing or failing as unresolved, and give it back its reported value."""
    cells, groups = _gaps(schema, work) & schema.repairable, work.records.groups
    while True:
        if cells.any():
            work.restore(cells := for_all_members(work, cells))
            work.unresolved |= cells
            derive_all(schema.skips, work)
        if not schema.has_hard_rules:
            break
        failures = failing(schema.rules.check(work.values, work.states, groups), schema.rules.hard)
        if not failures.any():
            break
        cells = involved(failures, schema.rules.involves) & schema.changeable & ~work.unresolved
        if not cells.any():
            break
    if schema.skips:
        work.unresolved |= schema.skips.conflicts(work.values, work.states, groups)
    if schema.skips.formulas:
        recompute(schema.skips.formulas.values(), work, work.values, work.states, work.unresolved)
        work.restore(_gaps(schema, work) & schema.derived)
