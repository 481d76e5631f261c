"""A variable as a model knows it."""

import math
from dataclasses import dataclass
from enum import StrEnum
from functools import cached_property
from importlib import import_module
from typing import TYPE_CHECKING, cast

if TYPE_CHECKING:
    from emendo.records.types.base import VariableType

UNSEEN = -1.0
"""The value of a category's code that the model's levels do not hold."""


class Kind(StrEnum):
    """The name of a type. See `emendo.records.types`."""

    NUMBER = "number"
    INTEGER = "integer"
    CATEGORY = "category"
    ORDINAL = "ordinal"

    def load(self) -> "type[VariableType]":
        module = import_module(f"emendo.records.types.{self}")
        return cast("type[VariableType]", getattr(module, self.title()))


@dataclass(frozen=True)
class Variable:
    """In a matrix of values, a category or ordinal is the position of its code in `levels`."""

    name: str
    kind: Kind
    levels: tuple[str, ...] = ()
    closed: bool = False  # the spec lists the levels, so any other code is invalid
    minimum: float = -math.inf
    maximum: float = math.inf
    whole: bool = False  # an integer, or a number that had no fractions at fit
    reliability: float = 1.0
    missing_codes: tuple[str, ...] = ()
    not_applicable_codes: tuple[str, ...] = ()

    @cached_property
    def type(self) -> "VariableType":
        return self.kind.load()(self)
