"""A step of the spec, checked and resolved to the positions of its variables."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from emendo.methods.arrays import Bools, Floats, Ints
from emendo.records import options
from emendo.records.variables import Variable
from emendo.rules.rule_set import Condition, RuleSet
from emendo.steps import registry
from emendo.steps.housemates import Housemates
from emendo.steps.interface import Detector, Imputer
from emendo_client.errors import did_you_mean
from emendo_client.v1.spec_pb2 import Spec, Step

TRANSFORMS = ("auto", "none", "log", "log1p", "sqrt")
NO_IMPUTATION = "none"
MIN_CLASS_SIZE = 10


@dataclass(frozen=True)
class Plan:
    index: int
    step: Step
    method: str
    imputation: str
    detector: type[Detector]
    imputer: type[Imputer] | None  # None if the step does not impute
    names: tuple[str, ...]  # of the targets
    targets: Ints
    covariates: Ints
    skipped_codes: Floats  # for each covariate, the level that stands for not applicable, or NaN
    previous: Ints  # for each target, its previous value's position, or -1
    ruled: Bools  # rules x targets; the rule is hard, and has the target
    by: tuple[tuple[int, ...], ...]  # classifications, finest first
    min_class_size: int
    where: Condition | None
    fit_where: Condition | None
    transform: str
    zeros_apart: bool
    housemates: Housemates | None = None  # further covariates of the joint model, once fitted

    @property
    def path(self) -> str:
        return f"steps[{self.index}]"

    @property
    def uses_joint_model(self) -> bool:
        return self.method == "joint" or self.imputation in ("best_guess", "draw")

    @property
    def housemates_in_checks(self) -> Housemates | None:
        return self.housemates.for_checks() if self.housemates and self.method == "joint" else None


def plan_step(spec: Spec, index: int, rules: RuleSet) -> Plan:
    variables = rules.variables
    step, path = spec.steps[index], f"steps[{index}]"
    known = {variable.name: position for position, variable in enumerate(variables)}
    declared = {name: known[name] for name in spec.variables}
    targets = positions_of(step.targets, declared, path, "targets")
    covariates = positions_of(step.covariates, known, path, "covariates")
    if not targets:
        raise options.invalid(path, "targets", "A step needs at least one target.")
    by = _classifications(step, path, known, variables)
    for field, used in (("covariates", covariates), ("by", sum(by, ()))):
        for position in sorted({*targets} & {*used}):
            name = variables[position].name
            raise options.invalid(path, field, f'"{name}" is also a target of this step.')
    method = _method(step, path, [variables[position] for position in targets])
    detector = registry.detector_class(method)
    imputations = [detector.default_imputation, *registry.imputations_of(method), NO_IMPUTATION]
    imputation = options.choice(step, path, "imputation", list(dict.fromkeys(imputations)))
    imputer = None if imputation == NO_IMPUTATION else registry.imputer_class(method, imputation)

    def condition(field: str) -> Condition | None:
        if not options.is_set(step, field):
            return None
        text = getattr(step, field)
        return Condition.compile(text, variables, f"{path}.{field}", spec.HasField("group"))

    zeros = options.choice(step, path, "zeros", ("apart", "pooled"))
    plan = Plan(
        index=index,
        step=step,
        method=method,
        imputation=imputation,
        detector=detector,
        imputer=imputer,
        names=tuple(step.targets),
        targets=np.array(targets, np.int64),
        covariates=np.array(covariates, np.int64),
        skipped_codes=np.array([_skipped_code(spec, variables[j]) for j in covariates], np.float64),
        previous=np.array([known.get(spec.variables[t].previous, -1) for t in step.targets]),
        ruled=np.ascontiguousarray(rules.involves[:, targets] & rules.hard[:, None]),
        by=by,
        min_class_size=int(options.number(step, path, "min_class_size", MIN_CLASS_SIZE, least=1)),
        where=condition("where"),
        fit_where=condition("fit_where"),
        transform=options.choice(step, path, "transform", TRANSFORMS),
        zeros_apart="zeros" in detector.step_options and zeros == "apart",
    )
    _refuse_ignored(plan)
    return plan


def _skipped_code(spec: Spec, variable: Variable) -> float:
    """Return the extra level for "not applicable", which says much about a record, or NaN."""
    skips = variable.name in spec.variables and spec.variables[variable.name].applicable_if
    can_be_skipped = skips or variable.not_applicable_codes
    return len(variable.levels) if can_be_skipped and variable.type.has_levels else np.nan


def positions_of(
    names: Sequence[str], known: dict[str, int], path: str, field: str
) -> tuple[int, ...]:
    """Look up variables by name, refusing an unknown or a repeated one."""
    positions: dict[str, int] = {}
    for name in names:
        if name not in known:
            problem = f'"{name}" is not among the variables.{did_you_mean(name, known)}'
            raise options.invalid(path, field, problem)
        if name in positions:
            raise options.invalid(path, field, f'"{name}" is listed twice.')
        positions[name] = known[name]
    return tuple(positions.values())


def _method(step: Step, path: str, targets: list[Variable]) -> str:
    methods = registry.methods_for(target.kind for target in targets)
    method: str = step.WhichOneof("method") or methods[0]
    for target in targets:
        if target.kind not in registry.METHODS[method].takes:
            problem = f'It cannot take the {target.kind} "{target.name}". '
            raise options.invalid(path, method, f"{problem}Use one of {', '.join(methods)}.")
    return method


def _refuse_ignored(plan: Plan) -> None:
    """Refuse the options that neither the method nor the imputation declares that it reads."""
    step, path, imputer = plan.step, plan.path, plan.imputer or Imputer
    read = plan.detector.step_options | imputer.step_options
    ignored = sorted({"covariates", "transform", "zeros"} - read)
    why = f'with {plan.method} and imputation "{plan.imputation}"'
    options.refuse_ignored(step, path, ignored, why)
    given, place = step.imputation_options, f"{path}.imputation_options"
    ignored = [
        field.name for field, _ in given.ListFields() if field.name not in imputer.own_options
    ]
    options.refuse_ignored(given, place, ignored, f'with imputation = "{plan.imputation}"')
    if (plan.previous < 0).all():
        options.refuse_ignored(given, place, ["use_previous"], "unless a target has `previous`")
    if not step.by:
        options.refuse_ignored(step, path, ["min_class_size"], "without `by`")


def _classifications(
    step: Step, path: str, known: dict[str, int], variables: Sequence[Variable]
) -> tuple[tuple[int, ...], ...]:
    nested = [item.HasField("list_value") for item in step.by]
    lists = [item.list_value.values for item in step.by] if all(nested) else [step.by]
    if not all(item.HasField("string_value") for items in lists for item in items):
        raise options.invalid(path, "by", "It must be a list of names, or a list of such lists.")
    found = [positions_of([i.string_value for i in items], known, path, "by") for items in lists]
    for position in sum(found, ()):
        if not variables[position].type.has_levels:
            problem = f'"{variables[position].name}" is a number. Make its type "category".'
            raise options.invalid(path, "by", problem)
    return tuple(positions for positions in found if positions)
