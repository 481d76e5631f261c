"""Variables that depend on others: questions that some records skip, and derived variables."""

from collections.abc import Container, Iterable, Mapping, Sequence
from graphlib import CycleError, TopologicalSorter

import numpy as np

from emendo.editing.spec.derived import Formula
from emendo.methods.arrays import Bools, Floats, Ints, Marks
from emendo.records import options
from emendo.records.states import State
from emendo.records.variables import Variable
from emendo.rules.formulas import Number
from emendo.rules.rule_set import Condition, Outcome
from emendo.rules.syntax import literal_codes
from emendo_client.v1.spec_pb2 import Spec


class Skips:
    """The conditions and formulas, ordered so that each follows those that it depends on."""

    def __init__(self, spec: Spec, variables: Sequence[Variable]) -> None:
        conditions, formulas = {}, {}
        self.open_lists: dict[int, list[int]] = {}
        for j, variable in enumerate(variables):
            if (message := spec.variables.get(variable.name)) is None:
                continue
            if message.HasField("applicable_if"):
                text, path = message.applicable_if, f"variables.{variable.name}.applicable_if"
                conditions[j] = Condition.compile(text, variables, path, spec.HasField("group"))
                self.open_lists[j] = _open_lists(text, path, conditions[j], variables)
            if message.HasField("formula"):
                formulas[j] = Formula.compile(spec, variables, j, conditions.pop(j, None))
        needs = {j: each.positions for kind in (conditions, formulas) for j, each in kind.items()}
        self.order = [j for j in _in_order(needs, formulas, variables) if j in needs]
        self.conditions = {j: conditions[j] for j in self.order if j in conditions}
        self.positions = list(self.conditions)
        self.optional = {j for j in conditions if spec.variables[variables[j].name].optional}
        """The questions whose blanks are no gaps, even if their conditions hold."""
        self.formulas: dict[int, Formula] = {}
        self.definitions: dict[int, Number] = {}
        """The formulas that take the place of their variables in rules."""
        for j in filter(formulas.__contains__, self.order):
            self.formulas[j] = formula = formulas[j].given(self.definitions)
            if formula.can_stand_in_rules:
                self.definitions[j] = formula.in_full.number
        self.involves = np.zeros((len(variables),) * 2 if needs else (0, 0), np.bool_)
        """For each question, the variables that decide whether it applies."""
        for j, condition in conditions.items():
            self.involves[j, list(self.sources(condition.positions))] = True

    def __bool__(self) -> bool:
        return bool(self.order)

    def sources(self, positions: Iterable[int]) -> set[int]:
        """Return the variables, with all those from which they are derived."""
        found = set(positions)
        for j, formula in reversed(self.formulas.items()):
            found.update(formula.positions if j in found else ())
        return found

    def conflicts(self, values: Floats, states: Marks, groups: Ints | None) -> Bools:
        """Return the cells that hold a value although their question is closed."""
        found = np.zeros(values.shape, np.bool_)
        for j, condition in self.conditions.items():
            closed = condition.evaluate(values, states, groups) == Outcome.FAIL.value
            found[:, j] = closed & (states[:, j] <= State.CORRECTED.value)
        return found


def _in_order(
    needs: Mapping[int, Sequence[int]], formulas: Container[int], variables: Sequence[Variable]
) -> list[int]:
    try:
        return list(TopologicalSorter(needs).static_order())
    except CycleError as error:
        cycle = error.args[1][::-1]
    circle = " needs ".join(variables[j].name for j in cycle)
    for name in (variables[j].name for j in cycle if j in formulas):
        problem = f"The formula refers to itself: {circle}."
        raise options.invalid(f"variables.{name}", "formula", problem)
    problem = f"The conditions are circular: {circle}."
    raise options.invalid(f"variables.{variables[cycle[0]].name}", "applicable_if", problem)


def _open_lists(
    text: str, path: str, condition: Condition, variables: Sequence[Variable]
) -> list[int]:
    """Return the categories of a condition whose levels were learnt from data, not declared.

    A category whose only levels are the codes that the condition names, as after a fit with no
    data, is left out: any other answer is bound to be new, which is then no sign of a slip.
    """
    undeclared = {k: v for k in condition.positions if (v := variables[k]).levels and not v.closed}
    named = literal_codes(text, {v.name: v for v in variables}, path) if undeclared else {}
    return [k for k, v in undeclared.items() if set(v.levels).difference(named.get(v.name, ()))]
