"""Compile each translated expression at once, so that `fit` will not refuse the draft."""

from collections.abc import Iterator
from contextlib import contextmanager

from emendo.authoring.forms.form import Kind, Untranslatable
from emendo.authoring.forms.plan import Plan
from emendo.editing.spec.variables import learn_variables
from emendo.formats.exports import MEMBER
from emendo.records.table import Table
from emendo.records.variables import Variable
from emendo.rules.binding import Reading, bind
from emendo.rules.expressions import Expression
from emendo.rules.syntax import parse, split_name
from emendo.rules.tokens import Source
from emendo_client.errors import EmendoError
from emendo_client.v1 import spec_pb2


class Checker:
    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self._variables = {plan.today_name: spec_pb2.Variable(type="date")}
        self._variables[MEMBER] = spec_pb2.Variable(type="integer")
        for question, name in plan.names.items():
            kind = plan.type_of(question)
            levels = dict.fromkeys(choice.code for choice in question.choices)
            listed = levels if kind == question.kind and kind != Kind.INTEGER else ()
            self._variables[name] = spec_pb2.Variable(type=kind, levels=listed)
        self._needs: dict[str, set[str]] = {}

    def names_in(self, text: str) -> set[str]:
        with _refusing():
            nodes = parse(Source(text, "")).walk()
        return {split_name(node.text, self._variables)[1] for node in nodes if node.op == "name"}

    def condition(self, text: str, deciding: str = "") -> None:
        """Check a rule, or the condition `deciding` whether that variable applies."""
        with _refusing():
            bind(Source(text, ""), self._used(text), Reading(), grouped=bool(self._plan.repeat))
        if deciding:
            self._depend(deciding, self.names_in(text))

    def formula(self, name: str, text: str, condition: str) -> None:
        with _refusing():
            Expression.compile(text, self._used(text), "", bool(self._plan.repeat))
        if condition:
            self.condition(condition, name)
        self._depend(name, self.names_in(text))
        self._variables[name] = spec_pb2.Variable(type="number")

    def _used(self, text: str) -> tuple[Variable, ...]:
        names = self.names_in(text) & self._variables.keys() or {MEMBER}
        spec = spec_pb2.Spec(variables={name: self._variables[name] for name in names})
        spec.rules.add(check=text)
        return learn_variables(spec, Table({}), [])

    def _depend(self, name: str, on: set[str]) -> None:
        reached, waiting = set(on), list(on)
        while waiting:
            waiting += (new := self._needs.get(waiting.pop(), set()) - reached)
            reached |= new
        if name in reached:
            raise Untranslatable(f"It makes {name} depend on itself.")
        self._needs.setdefault(name, set()).update(on)


@contextmanager
def _refusing() -> Iterator[None]:
    try:
        yield
    except EmendoError as error:
        problem = error.message.partition(": ")[2].partition("\n")[0]
        raise Untranslatable(f"As a rule, it would be refused: {problem}") from None
