"""What a table call reads from a file."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

from emendo.records.types import TYPES
from emendo_client.columns import Suffix, id_columns, named_columns
from emendo_client.v1.model_pb2 import ModelInfo
from emendo_client.v1.spec_pb2 import Spec, Variable
from emendo_client.v1.weights_pb2 import WeightsSpec
from emendo_client.weight_columns import number_columns

_NUMBER = Variable(type="number")


@dataclass(frozen=True)
class Needs:
    """`columns` are sent if the file has them. `holds` gives the variable whose values each has."""

    columns: Sequence[str]
    ids: Sequence[str] = ()
    holds: Mapping[str, Variable] = field(default_factory=dict)
    variables: Mapping[str, Variable] = field(default_factory=dict)
    spec: Spec | None = None

    @classmethod
    def of_spec(cls, spec: Spec) -> "Needs":
        holds = {spec.weight: _NUMBER} if spec.weight else {}
        for name, variable in spec.variables.items():
            beside = filter(None, (Suffix.REPORTED.of(name), variable.previous))
            holds.update(dict.fromkeys(beside, variable))
        holds.update(spec.variables)
        return cls(named_columns(spec), id_columns(spec), holds, spec.variables, spec)

    @classmethod
    def of_model(cls, model: ModelInfo) -> "Needs":
        return replace(cls.of_spec(model.spec), columns=list(model.columns))

    @classmethod
    def of_weights(cls, spec: WeightsSpec) -> "Needs":
        numbers = dict.fromkeys(number_columns(spec), _NUMBER)
        return cls(named_columns(spec), id_columns(spec), numbers)

    def __or__(self, other: "Needs") -> "Needs":
        columns = list(dict.fromkeys([*self.columns, *other.columns]))
        holds, variables = {**self.holds, **other.holds}, {**self.variables, **other.variables}
        return Needs(columns, self.ids, holds, variables, self.spec or other.spec)

    def is_number(self, name: str) -> bool:
        kind = TYPES.get(self.holds[name].type) if name in self.holds else None
        return kind is not None and kind.is_summable

    def is_date(self, name: str) -> bool:
        kind = TYPES.get(self.holds[name].type) if name in self.holds else None
        return kind is not None and kind.is_date

    def codes(self, name: str) -> list[str]:
        """Return the cell values to which the spec gives a meaning in a column."""
        variable = self.holds.get(name, _NUMBER)
        return [*variable.missing_codes, *variable.not_applicable_codes, *variable.levels]
