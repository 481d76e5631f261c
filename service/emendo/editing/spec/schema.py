"""All that a spec says, checked and compiled: the part of a model that needs no fitting."""

from collections.abc import Sequence
from functools import cached_property, lru_cache

import numpy as np

from emendo.editing.spec.household_variables import household_variables
from emendo.editing.spec.messages import Messages
from emendo.editing.spec.skips import Skips
from emendo.methods.arrays import Floats, any_along
from emendo.records import options
from emendo.records.ids import column_names
from emendo.records.statuses import status_code
from emendo.records.table import Table
from emendo.records.variables import Variable
from emendo.rules.expressions import with_definitions
from emendo.rules.repair import Repairer
from emendo.rules.rule_set import RuleSet
from emendo.steps.plan import plan_step
from emendo_client.columns import DETECTION_SUFFIXES, FAILED_RULES, IMPUTATION_SUFFIXES, Suffix
from emendo_client.v1.rules_pb2 import Rule
from emendo_client.v1.spec_pb2 import Spec

# The default reliability of a variable that no step edits, which is blamed only as a last resort.
UNEDITED_RELIABILITY = 100.0


class Schema:
    """Threads share a schema, so nothing in it changes. Its caches hold only what it implies."""

    def __init__(self, spec: Spec, variables: tuple[Variable, ...]) -> None:
        self.spec = spec
        self.variables = variables
        self.positions = {variable.name: j for j, variable in enumerate(variables)}
        self.id_columns = column_names(spec.id, "id")
        self.grouped = spec.HasField("group")
        self.weight = spec.weight
        self.roles = (*self.id_columns, spec.group, spec.weight)
        """The id, group and weight columns. One that the spec does not name is empty."""
        self.types = tuple(variable.type for variable in variables)
        self.skips = Skips(spec, variables)
        self.rules = self._compiled(spec.rules)
        self.shared = household_variables(spec, variables)
        """The positions of the variables that have one value for a household."""
        self.plans = tuple(plan_step(spec, i, self.rules) for i in range(len(spec.steps)))
        self.messages = Messages(spec)
        self.previous_columns = {v.previous for v in spec.variables.values() if v.previous}

        self.minimum = np.array([variable.minimum for variable in variables])
        self.maximum = np.array([variable.maximum for variable in variables])
        self.whole = np.array([variable.whole for variable in variables])
        self.integer = np.array([variable.type.whole_only for variable in variables])
        self.closed = np.array([variable.closed for variable in variables])
        self.reliability = self._reliability()

        self.edited = self._edited()
        """The positions of the variables that may change, targets first."""
        self.changeable = np.zeros(len(variables), np.bool_)
        self.changeable[self.edited] = True
        self.derived = np.isin(np.arange(len(variables)), list(self.skips.formulas))
        self.repairable = self.changeable & ~self.derived
        """Those that a rule may change. A derived variable only follows its terms."""
        self.has_hard_rules = bool(self.rules.hard.any())
        self.household_rules = self.rules.hard & self.rules.on_group
        self.prorates = any(rule.prorating for rule in self.rules.rules)
        self.hard_except_balances = self.rules.hard.copy()
        """The hard rules that a random draw has a chance to meet."""
        self.hard_except_balances[self.rules.balances.rule] = False
        self.repairer_given = lru_cache(64)(self._repairer_given)
        self._refuse_clashes()
        self._refuse_derived_in_steps()

    def _compiled(self, rules: Sequence[Rule]) -> RuleSet:
        compiled = RuleSet.compile(rules, self.variables, self.spec.repair, self.grouped)
        return with_definitions(compiled, self.skips.definitions)

    @cached_property
    def repairer(self) -> Repairer:
        return Repairer(self.rules)

    def _repairer_given(self, answered: tuple[int, ...]) -> Repairer:
        """Return a repairer for which the conditions of the answered questions are hard rules."""
        spec, rules = self.spec, list(self.spec.rules)
        for name in (self.variables[j].name for j in answered):
            rules.append(Rule(name=f"\0{name}", check=spec.variables[name].applicable_if))
        return Repairer(self._compiled(rules))

    @property
    def columns(self) -> list[str]:
        """The columns that table calls read when they are present."""
        originals = [Suffix.REPORTED.of(self.variables[j].name) for j in self.edited]
        names = [*self.roles, *self.positions, *self.status_columns, *originals]
        return list(dict.fromkeys(filter(None, names)))

    @cached_property
    def status_columns(self) -> dict[str, int]:
        """The position of the variable whose statuses each `_status` column holds.

        A question can have such a name too, as `job_status` beside `job`. Its levels tell.
        """
        columns = {Suffix.STATUS.of(name): j for name, j in self.positions.items()}
        for variable in self.variables:
            if not variable.levels or None in map(status_code, variable.levels):
                columns.pop(variable.name, None)
        return columns

    @cached_property
    def known_columns(self) -> frozenset[str]:
        return frozenset(self.columns)

    def require_columns(self, table: Table) -> None:
        """Refuse a table that lacks a column, other than a `previous`, `allow_empty` or derived."""
        declared = sorted(self.spec.variables.items())
        needed = [name for name, v in declared if not v.allow_empty and not v.formula]
        for name in (*self.roles, *needed):
            if name and name not in self.previous_columns:
                table.require(name)

    def _edited(self) -> list[int]:
        targets = [j for plan in self.plans for j in plan.targets.tolist()]
        fixed = set(self.roles)
        for plan in self.plans:
            for name in sorted(fixed.intersection(plan.names)):
                problem = f'"{name}" is the id, group or weight, which is never edited.'
                raise options.invalid(plan.path, "targets", problem)
            for name in plan.names:
                if self.spec.variables[name].fixed:
                    problem = f'"{name}" is fixed, so it is never edited. Make it a covariate.'
                    raise options.invalid(plan.path, "targets", problem)
        declared = {name for name, variable in self.spec.variables.items() if variable.fixed}
        fixed |= self.previous_columns | declared
        checked = any_along(self.rules.involves, 0)
        checked[[*self.skips.order, *self.shared]] = True
        if not self.plans:
            checked[:] = True
        others = [j for j, v in enumerate(self.variables) if checked[j] and v.name not in fixed]
        if declared and not targets and not others:
            raise options.invalid("", "variables", "All are fixed, so there is nothing to edit.")
        return list(dict.fromkeys([*targets, *others]))

    def _reliability(self) -> Floats:
        """Return the cost of changing each variable. Unless the spec sets it, targets cost least.

        A covariate costs more, as does a variable to which no balance or household rule could give
        a new value.
        """
        rules, protected = self.rules, np.full(len(self.variables), bool(self.plans))
        can_fill = rules.on_group.copy()
        can_fill[rules.balances.rule] = True
        protected[rules.involves[can_fill & rules.hard].any(axis=0)] = False
        for plan in self.plans:
            protected[[*plan.covariates, *sum(plan.by, ())]] = True
        for plan in self.plans:
            protected[plan.targets] = False
        for name, variable in self.spec.variables.items():
            protected[self.positions[name]] &= not variable.HasField("reliability")
        return np.where(protected, UNEDITED_RELIABILITY, [v.reliability for v in self.variables])

    def _refuse_clashes(self) -> None:
        for field in ("group", "weight"):
            if self.spec.HasField(field) and not getattr(self.spec, field):
                raise options.invalid("", field, "It must name a column.")
        self._refuse_suffixes(IMPUTATION_SUFFIXES, {*self.positions, *self.roles})

    def _refuse_derived_in_steps(self) -> None:
        for j in self.skips.formulas:
            name, terms = self.variables[j].name, self.skips.sources([j])
            if name in (*self.roles, *self.previous_columns):
                problem = "The id, the group, the weight and a `previous` column cannot be derived."
                raise options.invalid(f"variables.{name}", "formula", problem)
            for plan in self.plans:
                if name in plan.names:
                    problem = f'"{name}" is computed by its formula. Make its terms the targets.'
                    raise options.invalid(plan.path, "targets", problem)
                for k in sorted(terms.intersection(plan.targets.tolist())):
                    if j in plan.covariates:
                        problem = (
                            f'"{name}" is computed from "{self.variables[k].name}", so it cannot '
                            "check or impute it. Use it in a step that has other targets."
                        )
                        raise options.invalid(plan.path, "covariates", problem)

    def refuse_names_of_results(self) -> None:
        """Refuse names of output columns that release 0.1.0 allowed. Only a new fit calls this."""
        edited = [self.variables[j].name for j in self.edited]
        if FAILED_RULES in ([*self.positions, *self.roles] if len(self.rules) else edited):
            problem = "emendo writes a column of that name. Rename this one."
            raise options.invalid("variables", FAILED_RULES, problem)
        # A result of detection has no other columns of the input than the ids.
        self._refuse_suffixes(DETECTION_SUFFIXES, set(self.id_columns))

    def _refuse_suffixes(self, suffixes: tuple[str, ...], taken: set[str]) -> None:
        for name in (self.variables[j].name for j in self.edited):
            for suffix in suffixes:
                if name + suffix in taken:
                    problem = f'emendo writes a column of that name for "{name}". Rename this one.'
                    raise options.invalid("variables", f"{name}{suffix}", problem)
