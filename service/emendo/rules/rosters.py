"""Read a rule on a household whose roster may yet get more members."""

import math
from collections.abc import Sequence
from dataclasses import fields, is_dataclass, replace
from typing import Any

from emendo.records.variables import Variable
from emendo.rules import formulas as f

# The checker takes arithmetic that gives NaN as a number that is not known.
_ANY_NUMBER = f.Sum((f.Constant(math.nan), f.Constant(0.0)))
_AT_LEAST_ZERO = f.Function("abs", (_ANY_NUMBER,))
_UNDECIDED = f.Comparison(">=", _ANY_NUMBER, f.Constant(0.0), 0.0, True)


def with_unlisted_members(test: f.Test, variables: Sequence[Variable]) -> f.Test:
    """Join each loop with an unknown result for the members to come.

    `count(relation == "head") == 1` is then unknown with no head, and still fails with two.
    """

    def widened(part: Any) -> Any:
        if isinstance(part, tuple):
            return tuple(map(widened, part))
        if not is_dataclass(part) or isinstance(part, type | f.Lookup):
            return part
        new = replace(part, **{x.name: widened(getattr(part, x.name)) for x in fields(part)})
        if not isinstance(new, f.Loop):
            return new
        if new.name in ("all", "any"):
            return f.Junction("and" if new.name == "all" else "or", (new, _UNDECIDED))
        if new.name == "sum":
            return f.Sum((new, _AT_LEAST_ZERO if _only_grows(part, variables) else _ANY_NUMBER))
        return f.Function(new.name, (new, _ANY_NUMBER))

    result: f.Test = widened(test)
    return result


def _only_grows(term: object, variables: Sequence[Variable]) -> bool:
    """Whether a term of a sum is never negative. A test counts as 0 or 1."""
    match term:
        case f.Constant(value):
            return value >= 0
        case f.Cell(position):
            return variables[position].minimum >= 0
        case f.Loop(body=body):
            return _only_grows(body, variables)
        case f.Choice(_, first, second):
            return _only_grows(first, variables) and _only_grows(second, variables)
        case f.Sum(added, subtracted):
            return not subtracted and all(_only_grows(part, variables) for part in added)
    return not isinstance(term, f.Product | f.Function | f.Applied | f.Lookup | f.Years)


def reads_own_record(test: f.Test) -> bool:
    """Whether a rule looks at the member being checked, and not only at the household."""
    return any(isinstance(part, f.Cell) and part.member == 0 for part in f.walk(test))
