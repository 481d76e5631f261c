"""Questions that apply only to some records."""

from collections.abc import Sequence
from graphlib import CycleError, TopologicalSorter

import numpy as np

from emendo.methods.arrays import Bools, Floats, Ints, Marks
from emendo.records import options
from emendo.records.states import State
from emendo.records.variables import Variable
from emendo.rules.rule_set import Condition, Outcome
from emendo.rules.syntax import literal_codes
from emendo_client.v1.spec_pb2 import Spec


class Skips:
    """The `applicable_if` conditions, ordered so that each follows those that it depends on."""

    def __init__(self, spec: Spec, variables: Sequence[Variable]) -> None:
        conditions = {}
        self.open_lists: dict[int, list[int]] = {}
        for j, variable in enumerate(variables):
            name = variable.name
            if name in spec.variables and spec.variables[name].HasField("applicable_if"):
                text, path = spec.variables[name].applicable_if, f"variables.{name}.applicable_if"
                conditions[j] = Condition.compile(text, variables, path, spec.HasField("group"))
                self.open_lists[j] = _open_lists(text, path, conditions[j], variables)
        try:
            needs = {j: condition.positions for j, condition in conditions.items()}
            order = list(TopologicalSorter(needs).static_order())
        except CycleError as cycle:
            names = [variables[j].name for j in reversed(cycle.args[1])]
            problem = f"The conditions are circular: {' needs '.join(names)}."
            raise options.invalid(f"variables.{names[0]}", "applicable_if", problem) from None
        self.conditions = {j: conditions[j] for j in order if j in conditions}
        self.positions = list(self.conditions)
        self.involves = np.zeros((len(variables),) * 2 if conditions else (0, 0), np.bool_)
        """For each question, the variables that decide whether it applies."""
        for j, condition in conditions.items():
            self.involves[j, list(condition.positions)] = True

    def __bool__(self) -> bool:
        return bool(self.conditions)

    def conflicts(self, values: Floats, states: Marks, groups: Ints | None) -> Bools:
        """Return the cells that hold a value although their question is closed."""
        found = np.zeros(values.shape, np.bool_)
        for j, condition in self.conditions.items():
            closed = condition.evaluate(values, states, groups) == Outcome.FAIL.value
            found[:, j] = closed & (states[:, j] <= State.CORRECTED.value)
        return found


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
