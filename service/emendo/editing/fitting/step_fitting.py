"""Fit one step: its method for the pooled records and for each class, and later its imputers."""

from collections import defaultdict
from dataclasses import replace
from functools import cache, partial

import numpy as np

from emendo.editing.engine.detection import failing, selected
from emendo.editing.engine.household_values import one_per_household
from emendo.editing.engine.step_cells import reported_block, usable_answers
from emendo.editing.engine.working_copy import WorkingCopy
from emendo.editing.spec.schema import Schema
from emendo.methods.arrays import Bools, Floats, Ints, any_along
from emendo.records.numbers import plain_numbers
from emendo.records.states import State
from emendo.records.table import Table
from emendo.records.variables import Variable
from emendo.steps.classes import Classification
from emendo.steps.findings import Verdict
from emendo.steps.fitted import POOLED, FittedStep
from emendo.steps.housemates import Housemates
from emendo.steps.interface import Block, Detector, FitContext, Imputer
from emendo.steps.limits import FEW_TO_JUDGE, SmallSampleLimits
from emendo.steps.plan import Plan
from emendo.steps.zeros import ZerosApart
from emendo_client.errors import CannotFit

MAX_CLASSES = 20_000
_CLASSES_NAMED = 5
_HOUSEHOLDS_COMPARED = 5000


class StepFit:
    """A step while it is being fitted. `step` has its detectors at once, and its imputers later.

    Every step waits between the two, so it then holds about a byte for each of its own cells.
    """

    def __init__(
        self,
        schema: Schema,
        plan: Plan,
        table: Table,
        work: WorkingCopy,
        overruled: Floats,
        notices: list[str],
    ) -> None:
        self.schema, self.plan, self._notices = schema, plan, notices
        self.rows = selected(plan.fit_where or plan.where, work)
        self._noted: dict[str, list[str]] = defaultdict(list)
        self._repeated = self._count_households_once(work)
        self.plan = plan = replace(plan, housemates=self._fit_housemates(work))
        block = self._taken(reported_block(plan, work, for_checks=True))
        self._refuse_empty_targets(work)
        pooled = self._with(plan.housemates_in_checks, self._pooled_context(table, overruled))
        self.contexts, self._members = [pooled], [np.arange(len(self.rows))]
        classifications = tuple(self._classify(positions, block.values) for positions in plan.by)
        fits = map(partial(self._fit_class, block), self.contexts, self._members)
        detectors, limits = zip(*fits, strict=True)
        self.step = FittedStep(plan, classifications, detectors, (None,) * len(detectors), limits)
        # Nearly all the targets are as they were given, so only the others are kept.
        differs = block.targets.view(np.int64) != self._given(work).view(np.int64)
        self._differences = np.flatnonzero(differs), block.targets[differs]
        # Otherwise the working copy will have this step's own verdict on every cell.
        judges_again = plan.imputer is not None and (plan.fit_where or plan.index)
        self._own_verdict = self.step.detect(block).verdict.copy() if judges_again else None

    def fit_imputers(self, work: WorkingCopy) -> Ints:
        """Fit the imputers on the clean cells. Return the rows of the file that may donate."""
        plan, donors = self.plan, np.zeros(0, np.int64)
        if (kind := plan.imputer) is not None:
            # Later steps may have flagged covariates. Flagged targets stay, though not as clean.
            block = self._taken(reported_block(plan, work))._replace(targets=self._given(work))
            np.put(block.targets, *self._differences)
            verdict = work.found.verdict[np.ix_(self.rows, plan.targets)]
            if self._own_verdict is not None:
                verdict = np.maximum(verdict, self._own_verdict)
            clean = ~np.isnan(block.targets) & (verdict <= Verdict.ORDINARY.value)
            if kind.needs_tails and plan.detector.extremes_are_tails:
                tails = (verdict == Verdict.EXTREME.value) & ~block.trusted
                clean |= tails & ~np.isnan(block.targets)
            clean &= block.passing
            block.covariates[:, : len(plan.covariates)][self._in_failed_rules(work)] = np.nan
            self._report_few_values(clean)
            # A class too small for a detector still imputes, unless the spec sets a size itself.
            needs_detector = kind.uses_predictions or plan.step.HasField("min_class_size")
            imputers: list[Imputer | None] = [None] * len(self._members)
            for fit, rows in enumerate(self._members):
                if self.step.detectors[fit] is not None or not needs_detector:
                    part, detector = _rows_of(block, rows), self.step.imputers_detectors[fit]
                    context = self._with(plan.housemates, self.contexts[fit])
                    imputers[fit] = kind.fit(context, part, clean[rows], detector)
            self.step = replace(self.step, imputers=tuple(imputers))
            if kind.uses_donors:
                donors = block.rows[clean.any(axis=1)]
        self._pass_on_notices()
        return donors

    def _count_households_once(self, work: WorkingCopy) -> Bools:
        """Learn a household's value from one of its members. Return the cells to leave out."""
        plan, shared = self.plan, np.isin(self.plan.targets, self.schema.shared)
        if shared.any() and len(self.rows):
            counted = one_per_household(work.records, self.rows)
            if shared.all():
                self.rows = self.rows[counted]
            elif plan.uses_joint_model:
                return np.asarray(~counted[:, None] & shared)
            else:
                self._note(
                    "",
                    f"{', '.join(np.array(plan.names)[shared])} is learnt beside the members' own "
                    "answers, so a household counts once for each member. Give it its own step.",
                )
        return np.broadcast_to(False, (len(self.rows), len(shared)))  # takes no memory

    def _given(self, work: WorkingCopy) -> Floats:
        return work.given[0][np.ix_(self.rows, self.plan.targets)]

    def _taken(self, block: Block) -> Block:
        block = _rows_of(block, self.rows)
        block.targets[self._repeated] = np.nan
        return block

    def _fit_housemates(self, work: WorkingCopy) -> Housemates | None:
        schema, plan, records = self.schema, self.plan, work.records
        if not plan.uses_joint_model or records.groups is None:
            return None
        # The ids choose a sample of households, so the order of the file does not.
        keys = np.minimum.reduceat(records.keys, records.groups[:-1])
        sample = np.isin(records.households, np.argsort(keys)[:_HOUSEHOLDS_COMPARED])
        part = work.take(np.flatnonzero(sample))
        positions = (plan.targets.tolist(), plan.covariates.tolist(), schema.shared)
        return Housemates.fit(
            schema.variables, *positions, usable_answers(part), part.records.households
        )

    def _with(self, housemates: Housemates | None, context: FitContext) -> FitContext:
        if housemates is None:
            return context
        more = housemates.variables(self.schema.variables)
        return replace(
            context,
            covariates=(*context.covariates[: len(self.plan.covariates)], *more),
            variables=(*self.schema.variables, *more),
        )

    def _in_failed_rules(self, work: WorkingCopy) -> Bools:
        """Mark the covariates that may be the reason why their record fails a hard rule."""
        rules, covariates = self.schema.rules, self.plan.covariates
        failures = failing(work.outcomes[self.rows], rules.hard)
        return np.asarray(
            failures @ rules.involves[:, covariates] & self.schema.changeable[covariates]
        )

    def _report_few_values(self, clean: Bools) -> None:
        counts = zip(self.plan.names, clean.sum(axis=0).tolist(), strict=True)
        if few := [f"{name} ({count})" for name, count in counts if 0 < count < FEW_TO_JUDGE]:
            self._note("", f"Imputations rest on very few values of {', '.join(few)}.")

    def _pooled_context(self, table: Table, overruled: Floats) -> FitContext:
        plan, variables = self.plan, self.schema.variables
        return FitContext(
            step=plan.step,
            method=plan.detector,
            imputer=plan.imputer,
            path=plan.path,
            targets=tuple(variables[j] for j in plan.targets),
            covariates=tuple(
                map(_as_covariate, (variables[j] for j in plan.covariates), plan.skipped_codes)
            ),
            has_previous=tuple(bool(j >= 0) for j in plan.previous),
            variables=variables,
            positions=plan.targets,
            transform=plan.transform,
            rules=self.schema.rules,
            seed=self.schema.spec.seed,
            notify=partial(self._note, ""),
            column=cache(partial(plain_numbers, table)),
            overruled=overruled,
        )

    def _classify(self, positions: tuple[int, ...], values: Floats) -> Classification:
        variables, first = self.schema.variables, len(self.contexts)
        classes = Classification.observe(positions, variables, values, first, self.plan.path)
        if first + len(classes.keys) > MAX_CLASSES:
            raise CannotFit(
                f"{self.plan.path}.by: {', '.join(variables[j].name for j in positions)} makes "
                f"{len(classes.keys):,} classes, and the limit is {MAX_CLASSES:,}. Use wider ones.",
                f"{self.plan.path}.by",
            )
        for fit, rows in classes.members(values):
            by = classes.codes(fit, variables)
            notify = partial(self._note, class_label(by))
            self.contexts.append(replace(self.contexts[POOLED], by=by, notify=notify))
            self._members.append(rows)
        return classes

    def _fit_class(
        self, whole: Block, context: FitContext, rows: Ints
    ) -> tuple[Detector | None, SmallSampleLimits | None]:
        plan, block = self.plan, whole.take(rows) if context.by else whole
        limits = SmallSampleLimits.fit(plan, context, block)
        if context.by and (~np.isnan(block.targets)).any(axis=1).sum() < plan.min_class_size:
            context.notify("Too few records for a fit of its own, so a wider class is used.")
            return None, limits
        detector = (ZerosApart if plan.zeros_apart else plan.detector).fit(context, block)
        if limits and (notice := limits.notice(context, detector.has_fit)):
            context.notify(notice)
        if names := ", ".join(plan.names[k] for k in np.flatnonzero(~detector.has_fit)):
            outcome = "a wider class is used" if context.by else "this step does not check it"
            context.notify(f"Too few usable values of {names} for {plan.method}, so {outcome}.")
        return detector, limits

    def _refuse_empty_targets(self, work: WorkingCopy) -> None:
        answered = any_along(work.given[1][np.ix_(self.rows, self.plan.targets)] < State.MISSING, 0)
        for name, has_values in zip(self.plan.names, answered, strict=True):
            if not has_values and not self.schema.spec.variables[name].allow_empty:
                scope = (
                    " that the step learns from" if self.plan.fit_where or self.plan.where else ""
                )
                raise CannotFit(
                    f'{self.plan.path}: "{name}" has no reported value in any record{scope}. If it '
                    "is a new question, set allow_empty on the variable.",
                    name,
                )

    def _note(self, label: str, notice: str) -> None:
        if label not in self._noted[notice]:
            self._noted[notice].append(label)

    def _pass_on_notices(self) -> None:
        """Pass on each notice once, with the classes that it concerns."""
        for notice, labels in self._noted.items():
            more = len(labels) - _CLASSES_NAMED
            named = "; ".join(label or "pooled" for label in labels[:_CLASSES_NAMED])
            named += f"; and {more:,} more" if more > 0 else ""
            scope = f" ({named})" if any(labels) else ""
            self._notices.append(f"{self.plan.path}{scope}: {notice}")


def _rows_of(block: Block, rows: Ints) -> Block:
    """Copy some rows. If that is all of them, share the arrays that are as wide as the table."""
    if not np.array_equal(rows, np.arange(len(block.keys))):
        return block.take(rows)
    narrow = block._replace(values=block.values[:, :0], states=block.states[:, :0])
    copies = Block._make(array.copy() for array in narrow)
    return copies._replace(values=block.values, states=block.states)


def _as_covariate(variable: Variable, skipped_code: float) -> Variable:
    if np.isnan(skipped_code):
        return variable
    return replace(variable, levels=(*variable.levels, "(not applicable)"))


def class_label(by: tuple[tuple[str, str], ...]) -> str:
    return ", ".join(f"{name}={code}" for name, code in by)
