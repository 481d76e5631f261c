"""Make every guess about a file's columns."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from emendo.cli.drafting.balances import Balance, balances
from emendo.cli.drafting.profiles import Profile
from emendo.cli.drafting.roles import Roles
from emendo.cli.drafting.skips import Skip, skips_of
from emendo.cli.drafting.steps import Step, steps_of
from emendo.cli.drafting.writing import in_rule
from emendo.methods.arrays import Bools
from emendo_client.cells import text


@dataclass(frozen=True)
class Sum:
    total: Profile | None  # None for shares, which add up to a constant
    parts: list[Profile]
    balance: Balance

    @property
    def terms(self) -> list[Profile]:
        return [self.total, *self.parts] if self.total else self.parts

    @property
    def check(self) -> str:
        parts = " + ".join(in_rule(part.name) for part in self.parts)
        if self.total:
            return f"{in_rule(self.total.name)} == {parts}"
        return f"{parts} == {text(self.balance.constant)}"


@dataclass(frozen=True)
class Guesses:
    columns: Sequence[Profile]
    roles: Roles
    skips: dict[Profile, Skip]
    gaps: dict[Profile, Bools]  # for each variable, the cells to fill
    sums: list[Sum]
    steps: list[Step]


def guesses_of(columns: Sequence[Profile], roles: Roles) -> Guesses:
    typed = {*roles.numbers, *roles.categories}
    variables = [column for column in columns if column in typed]
    skips = skips_of(variables, set(roles.numbers))
    gaps = {c: c.gaps & ~skips[c].skipped if c in skips else c.gaps for c in variables}
    sums = _sums([column for column in roles.numbers if "`" not in column.name], gaps)
    summed = {term for each in sums for term in each.terms}
    return Guesses(columns, roles, skips, gaps, sums, steps_of(roles, gaps, summed))


def _sums(numbers: Sequence[Profile], gaps: dict[Profile, Bools]) -> list[Sum]:
    if len(numbers) < 2:
        return []
    # In a rule, a part that does not apply counts as 0.
    figures = [
        np.where(gaps[c], np.nan, np.nan_to_num(c.values)) for c in numbers if c.values is not None
    ]
    return [
        Sum(None if b.total is None else numbers[b.total], [numbers[p] for p in b.parts], b)
        for b in balances(np.column_stack(figures))
    ]
