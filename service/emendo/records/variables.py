"""A variable as a model knows it."""

import math
from dataclasses import dataclass
from enum import StrEnum

UNSEEN = -1.0
"""The value of a category's code that the model's levels do not hold."""


class Kind(StrEnum):
    NUMBER = "number"
    INTEGER = "integer"
    CATEGORY = "category"
    ORDINAL = "ordinal"


@dataclass(frozen=True)
class Variable:
    """In a matrix of values, a category or ordinal is the position of its code in `levels`."""

    name: str
    kind: Kind
    levels: tuple[str, ...] = ()
    closed: bool = False  # the spec lists the levels, so any other code is invalid
    minimum: float = -math.inf
    maximum: float = math.inf
    whole: bool = False  # an integer, or a number whose every value at fit was one
    reliability: float = 1.0
    missing_codes: tuple[str, ...] = ()
    not_applicable_codes: tuple[str, ...] = ()

    @property
    def is_numeric(self) -> bool:
        return self.kind in (Kind.NUMBER, Kind.INTEGER)
