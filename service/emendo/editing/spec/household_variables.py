"""Variables that have one value for the whole household: `per = "group"`."""

from collections.abc import Mapping, Sequence

from emendo.records import options
from emendo.records.variables import Variable
from emendo.rules import formulas as f
from emendo.rules.binding import Reading, bind
from emendo.rules.expressions import Expression
from emendo.rules.tokens import Source
from emendo_client.v1.spec_pb2 import Spec


def household_variables(spec: Spec, variables: Sequence[Variable]) -> tuple[int, ...]:
    """Return their positions. Refuse one that could differ between the members."""
    positions = {variable.name: j for j, variable in enumerate(variables)}
    shared = {}
    for name, message in sorted(spec.variables.items()):
        path = f"variables.{name}"
        if options.choice(message, path, "per", ("record", "group")) == "group":
            if not spec.HasField("group"):
                problem = "The spec has no group. Set group to the column that names the household."
                raise options.invalid(path, "per", problem)
            shared[positions[name]] = message
    for j, message in shared.items():
        path = f"variables.{variables[j].name}"
        read: dict[str, f.Formula] = {}
        if message.HasField("applicable_if"):
            source = Source(message.applicable_if, f"{path}.applicable_if")
            read["applicable_if"] = bind(source, variables, Reading(), grouped=True)
        if message.HasField("formula"):
            place = f"{path}.formula"
            read["formula"] = Expression.compile(message.formula, variables, place, True).number
        for field, formula in read.items():
            _refuse_own_answers(formula, shared, variables, path, field)
    return tuple(sorted(shared))


def _refuse_own_answers(
    formula: f.Formula,
    shared: Mapping[int, object],
    variables: Sequence[Variable],
    path: str,
    field: str,
) -> None:
    for part in f.walk(formula):
        if isinstance(part, f.Cell) and not part.member and part.position not in shared:
            problem = (
                f'The variable is the household\'s, but "{variables[part.position].name}" may '
                'differ between members. Give that per = "group" too, or use it within count, sum, '
                "min, max, any or all."
            )
            raise options.invalid(path, field, problem)
