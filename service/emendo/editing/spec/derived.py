"""Derived variables: those that a `formula` computes from others."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from emendo.methods.arrays import Bools, Floats, Ints, Marks
from emendo.records import options
from emendo.records.states import State
from emendo.records.variables import Variable
from emendo.rules import formulas as f
from emendo.rules.expressions import BASIS_OF_STATE, Basis, Computed, Expression, expanded
from emendo.rules.rule_set import Condition, Outcome
from emendo_client.v1.spec_pb2 import Spec

# Computed values keep this many significant digits, so 16 is not written 16.000000000000004.
_DIGITS = 12
_DECIMALS = 6  # a number with more was not rounded
_SLACK = 1e-7  # of a value: what a file of single-precision numbers loses


@dataclass(frozen=True)
class Formula:
    position: int
    variables: Sequence[Variable]
    expression: Expression
    condition: Condition | None  # its `applicable_if`
    in_full: Expression  # with the derived terms replaced by their own formulas, where they can be
    waits: bool = False  # it runs over a household whose members are still being listed

    @classmethod
    def compile(
        cls, spec: Spec, variables: Sequence[Variable], j: int, condition: Condition | None
    ) -> "Formula":
        variable = variables[j]
        message, path = spec.variables[variable.name], f"variables.{variable.name}"
        if not variable.type.is_summable:
            problem = 'A formula gives a number. Make the type "number" or "integer".'
            raise options.invalid(path, "formula", problem)
        ignored = ["fixed", "reliability", "optional"]
        options.refuse_ignored(message, path, ignored, "beside a formula")
        grouped = spec.HasField("group")
        expression = Expression.compile(message.formula, variables, f"{path}.formula", grouped)
        return cls(j, variables, expression, condition, expression)

    @property
    def positions(self) -> tuple[int, ...]:
        """The variables that it reads."""
        deciding = self.condition.positions if self.condition else ()
        return tuple(sorted({*f.positions(self.expression.number), *deciding}))

    @property
    def on_group(self) -> bool:
        return f.is_on_group(self.in_full.number)

    @property
    def can_stand_in_rules(self) -> bool:
        """Whether its expression always equals the variable, which rounding or a skip prevents."""
        number = self.in_full.number
        exact = not self.variables[self.position].type.whole_only or all(
            self._is_whole(part) for part in f.walk(number)
        )
        return exact and self.condition is None and not self.on_group

    def _is_whole(self, part: f.Formula) -> bool:
        match part:
            case f.Constant(value):
                return value.is_integer()
            case f.Cell(position):
                return self.variables[position].type.whole_only
            case f.Applied():
                return part.keeps_whole
        return not (isinstance(part, f.Product) and part.divisors)

    def given(self, definitions: Mapping[int, f.Number]) -> "Formula":
        return replace(self, in_full=Expression(expanded(self.expression.number, definitions)))

    def compute(self, values: Floats, states: Marks, groups: Ints | None) -> Computed:
        found = self.expression.compute(values, states, groups)
        if self.waits:
            found.values[:], found.skipped[:] = np.nan, False
            found.basis[:] = Basis.NOT_ASKED.value
        if self.condition is not None:
            outcome = self.condition.evaluate(values, states, groups)
            basis = BASIS_OF_STATE[states[:, self.condition.positions]]
            found.basis[:] |= np.bitwise_or.reduce(basis, axis=1)
            found.values[outcome == Outcome.UNKNOWN.value] = np.nan
            found.skipped[outcome == Outcome.FAIL.value] = True
        found.values[found.skipped] = np.nan
        return found

    def cells(self, found: Computed) -> tuple[Floats, Marks]:
        """Return the values to write, and their states. One from answers alone is `REPORTED`."""
        variable = self.variables[self.position]
        values = significant(found.values)
        if variable.type.whole_only:
            values = np.copysign(np.floor(np.abs(values) + 0.5), values)
        values[(values < variable.minimum) | (values > variable.maximum)] = np.nan
        states = np.full(len(values), State.REPORTED, np.uint8)
        states[found.basis & Basis.DEDUCED.value > 0] = State.DEDUCED
        states[found.basis & Basis.IMPUTED.value > 0] = State.IMPUTED
        states[np.isnan(values)] = State.MISSING
        states[np.isnan(values) & (found.basis & Basis.NOT_ASKED.value > 0)] = State.NOT_ASKED
        states[found.skipped] = State.NOT_APPLICABLE
        return values + 0.0, states

    def agrees(
        self, answers: Floats, found: Computed, values: Floats, states: Marks, groups: Ints | None
    ) -> Bools:
        """Whether rounding, of the answer or of the terms, explains its distance from `found`."""
        distance = np.abs(answers - found.values)
        counted = self.variables[self.position].type.whole_only
        rounded = counted and not self.can_stand_in_rules
        reach = _rounding(answers, counted and not rounded) + _SLACK * np.abs(answers)
        if (distance > reach).any():
            for k in f.positions(self.expression.number):
                if (kind := self.variables[k].type).is_summable:
                    moved = values.copy()
                    moved[:, k] += _rounding(values[:, k], kind.whole_only)
                    effect = self.expression.compute(moved, states, groups).values - found.values
                    reach += np.where(np.isfinite(effect), np.abs(effect), 0.0)
        return np.asarray(distance <= reach)


def significant(values: Floats) -> Floats:
    usual = (np.abs(values) > 1e-9) & (np.abs(values) < 10.0**_DIGITS)
    scale = 10.0 ** (_DIGITS - np.ceil(np.log10(np.abs(np.where(usual, values, 1.0)))))
    return np.where(usual, np.rint(np.where(usual, values, 1.0) * scale) / scale, values)


def _rounding(values: Floats, counted: bool) -> Floats:
    """Return half a unit of each last digit that is not 0, as for a sum that is off by rounding.

    Two digits are taken to be exact, and so is a count's last.
    """
    sizes, halves = np.abs(np.nan_to_num(values)), np.zeros(len(values))
    for power in range(1 if counted else -_DECIMALS, len(f"{sizes.max(initial=0):.0f}")):
        digits = sizes / 10.0**power
        whole = np.abs(digits - np.rint(digits)) <= 1e-14 * digits
        halves[whole & (digits >= (10 if power > 0 else 0.5))] = 10.0**power / 2
    return halves
