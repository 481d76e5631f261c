"""Read the options of a spec, refusing unknown, inapplicable and impossible ones by name.

`path` is the place of a message in its spec, such as `steps[0].robust_tree`.
"""

import math
from collections.abc import Iterable, Sequence

from google.protobuf.message import Message

from emendo.records.numbers import LARGEST
from emendo_client.errors import InvalidSpec, did_you_mean


def choice(message: Message, path: str, field: str, allowed: Sequence[str]) -> str:
    """Return a string option. Unset, it is the first of `allowed`."""
    if not is_set(message, field):
        return allowed[0]
    value: str = getattr(message, field)
    if value not in allowed:
        hint = did_you_mean(value, allowed)
        raise invalid(path, field, f'"{value}" is not one of {", ".join(allowed)}.{hint}')
    return value


def number(
    message: Message,
    path: str,
    field: str,
    default: float,
    *,
    above: float = -math.inf,
    least: float = -math.inf,
    most: float = math.inf,
    below: float = math.inf,
) -> float:
    """Return a finite numeric option within its limits, or `default` if it is unset."""
    if not is_set(message, field):
        return default
    value: float = getattr(message, field)
    if not (above < value < below and least <= value <= most):
        limits = {"above": above, "at least": least, "at most": most, "below": below}
        wanted = " and ".join(f"{k} {v:g}" for k, v in limits.items() if math.isfinite(v))
        raise invalid(path, field, f"{value:g} is not allowed. It must be {wanted or 'finite'}.")
    if abs(value) > LARGEST:
        raise invalid(path, field, f"{value:g} is too large. The limit is {LARGEST:g}.")
    return value


def refuse_ignored(message: Message, path: str, fields: Iterable[str], why: str) -> None:
    """Refuse any of `fields` that is set. `why` completes "It has no effect ..."."""
    for field in fields:
        if is_set(message, field):
            raise invalid(path, field, f"It has no effect {why}. Remove it.")


def is_set(message: Message, field: str) -> bool:
    return any(descriptor.name == field for descriptor, _ in message.ListFields())


def invalid(path: str, field: str, problem: str) -> InvalidSpec:
    place = ".".join(part for part in (path, field) if part)
    return InvalidSpec(f"{place}: {problem}", place)
