"""Give a meaning to powers, to `coalesce` and to the functions of `arithmetic`."""

import math
from collections.abc import Sequence

import numpy as np

from emendo.rules import formulas as f
from emendo.rules.arithmetic import Arithmetic, calculate
from emendo.rules.syntax import Node
from emendo.rules.tokens import Source

_MOST_FACTORS = 4  # a power up to this is multiplied out, so that it can repair
_MOST_DECIMALS = 15
_ROUNDS = "a number, and perhaps the decimals to keep"
# What each function takes, and the default for its second argument.
SIGNATURES: dict[str, tuple[str, tuple[int, ...], float]] = {
    **dict.fromkeys(("round", "round_even"), (_ROUNDS, (1, 2), 0.0)),
    **dict.fromkeys(("floor", "ceiling", "trunc", "sqrt", "exp"), ("one number", (1,), 0.0)),
    "log": ("a number, and perhaps a base", (1, 2), math.e),
    "mod": ("two numbers", (2,), 0.0),
}


def applied(source: Source, node: Node, arguments: Sequence[f.Number]) -> f.Number:
    """Return a call of one of the `SIGNATURES`, or a power, given its arguments."""
    if node.op == "^":
        function, (first, second) = Arithmetic.POWER, arguments
    else:
        wanted, counts, default = SIGNATURES[node.text]
        if len(arguments) not in counts:
            raise source.error(node.at, f"{node.text} takes {wanted}.")
        function = Arithmetic[node.text.upper()]
        first, second, *_ = (*arguments, f.Constant(default))
    fixed = second.value if isinstance(second, f.Constant) else math.nan
    if function <= Arithmetic.ROUND_EVEN and not (
        fixed.is_integer() and abs(fixed) <= _MOST_DECIMALS
    ):
        problem = f"The decimals are a whole number from -{_MOST_DECIMALS} to {_MOST_DECIMALS}."
        raise source.error(node.parts[1].at, problem)
    if isinstance(first, f.Constant) and isinstance(second, f.Constant):
        with np.errstate(all="ignore"):
            value = calculate(function, first.value, fixed)
        if not math.isfinite(value):
            raise source.error(node.at, "This has no value, or is too large.")
        return f.Constant(value)
    is_small = fixed.is_integer() and 0 < fixed <= _MOST_FACTORS
    if function == Arithmetic.POWER and is_small and _is_simple(first):
        return f.Product((first,) * int(fixed))
    return f.Applied(function, first, second)


def _is_simple(number: f.Number) -> bool:
    """Whether it has no product within it, so that powers of powers cannot grow out of bounds."""
    return not any(isinstance(part, f.Product) for part in f.walk(number))


def has_value(number: f.Formula) -> f.Test:
    """Return the test that the variables which a number needs are all present."""
    match number:
        case f.Cell():
            return f.Presence("present", number, negated=False, if_skipped=False)
        case f.Choice(condition, first, second):
            branches = ((condition, first), (f.negation(condition), second))
            return f.Junction(
                "or", tuple(f.Junction("and", (when, has_value(each))) for when, each in branches)
            )
    parts = () if isinstance(number, f.Loop) else f.children(number)
    return f.Junction("and", tuple(map(has_value, parts)))
