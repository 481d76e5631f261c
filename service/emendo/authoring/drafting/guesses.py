"""Make every guess about a file's columns."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from emendo.authoring.drafting.balances import Balance, balances
from emendo.authoring.drafting.profiles import Profile
from emendo.authoring.drafting.roles import Roles
from emendo.authoring.drafting.skips import Skip, skips_of
from emendo.authoring.drafting.steps import Step, steps_of
from emendo.authoring.drafting.writing import in_rule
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
    sums = _sums([column for column in roles.numbers if "`" not in column.name], skips)
    if unsplit := {part for each in sums if _is_left_unsplit(each, skips) for part in each.parts}:
        skips = skips_of(variables, set(roles.numbers), asked_of_all=unsplit)
    gaps = {c: c.gaps & ~skips[c].skipped if c in skips else c.gaps for c in variables}
    summed = {term for each in sums for term in each.terms}
    # A question that has no gap here gets one wherever its condition comes to be imputed.
    to_fill = {c for c in variables if gaps[c].any() or (c in skips and skips[c].is_exact)}
    return Guesses(columns, roles, skips, gaps, sums, steps_of(roles, variables, to_fill, summed))


def _sums(numbers: Sequence[Profile], skips: dict[Profile, Skip]) -> list[Sum]:
    if len(numbers) < 2:
        return []
    values = np.column_stack([column.values for column in numbers if column.values is not None])
    skipped = np.column_stack([skips.get(column, column).skipped for column in numbers])
    return [
        Sum(None if b.total is None else numbers[b.total], [numbers[p] for p in b.parts], b)
        for b in balances(values, skipped)
    ]


def _is_left_unsplit(found: Sum, skips: dict[Profile, Skip]) -> bool:
    """Tell whether the parts are blank together beside a total. They then apply, and are gaps."""
    if not found.total or not all(p in skips and not skips[p].condition for p in found.parts):
        return False
    blank = np.all([part.gaps for part in found.parts], axis=0)
    unsplit = (blank & found.total.answered).sum()
    return bool(2 * unsplit > max(part.gaps.sum() for part in found.parts))
