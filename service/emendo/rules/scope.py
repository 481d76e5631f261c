"""What the names in a rule refer to: its variables, and the members of a household."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

from emendo.records.variables import Variable
from emendo.rules import formulas as f
from emendo.rules.dates import dates_in
from emendo.rules.syntax import NO_CLOCK, Node, split_name
from emendo.rules.tokens import Source
from emendo_client.errors import did_you_mean

MAX_LOOPS = 3
MAX_PARTS = 50_000
DATE_ADVICE = 'Write a date in quotes, as "2020-12-31".'


class Reading(NamedTuple):
    """How a test is read. The default suits a selection of records."""

    negated: bool = False
    if_skipped: bool = False
    tolerance: float = 0.0


@dataclass(frozen=True)
class Scope:
    source: Source
    variables: Sequence[Variable]
    places: dict[str, int]
    grouped: bool
    parts: list[int]  # one counter for the whole rule
    roles: tuple[str, ...] = ("this",)

    def cell(self, node: Node) -> f.Cell:
        role, name = split_name(node.text, self.places)
        if name not in self.places:
            meant = name if role in self.roles else node.text.strip("`")
            hint = did_you_mean(meant, self.places) or " Declare it, or put a code in quotes."
            hint = f" {NO_CLOCK}" if meant in ("today", "now") else hint
            raise self.source.error(node.at, f'"{meant}" is not a variable.{hint}')
        if code := self.variables[self.places[name]].wider_than:
            problem = f'Only steps can name a wider class. Write starts_with({code}, "...").'
            raise self.source.error(node.at, problem)
        if role and role not in self.roles:
            hint = did_you_mean(role, self.roles) or f' Name it with "for {role} where ...".'
            raise self.source.error(node.at, f'"{role}" is not a role.{hint}')
        return f.Cell(self.places[name], self.roles.index(role) if role else len(self.roles) - 1)

    def variable(self, node: Node) -> Variable:
        return self.variables[self.cell(node).position]

    def is_category(self, node: Node) -> bool:
        return node.op == "name" and self.variable(node).type.has_levels

    def ordinal(self, node: Node) -> Variable:
        variable = self.variable(node)
        if not variable.type.is_ordered:
            problem = f"{variable.name} has no order. Make it an ordinal, or use in [...]."
            raise self.source.error(node.at, problem)
        return variable

    def count(self, node: Node) -> None:
        # An `else`, a chain and a list each read a part of the text more than once.
        self.parts[0] += 1
        if self.parts[0] > MAX_PARTS:
            raise self.source.error(node.at, "This rule is too intricate. Split it into several.")

    def with_role(self, role: Node) -> Self:
        if len(self.roles) > MAX_LOOPS:
            raise self.source.error(
                role.at, f"A rule may relate at most {MAX_LOOPS} roles at once."
            )
        if role.text and (role.text in self.roles or not role.text.isidentifier()):
            raise self.source.error(role.at, "Give this role a plain name of its own.")
        return replace(self, roles=(*self.roles, role.text))

    def require_alike(self, node: Node, numbers: Sequence[f.Number]) -> None:
        if len({dates_in(number, self.variables) for number in numbers}) > 1:
            raise self.source.error(node.at, f"This compares a date with a number. {DATE_ADVICE}")

    def require_no_date(self, node: Node, numbers: Sequence[f.Formula]) -> None:
        if any(dates_in(number, self.variables) for number in numbers):
            problem = "This needs a number, not a date. Use days(from, to) or years(from, to)."
            raise self.source.error(node.at, problem)
