"""A variable as a model knows it."""

import math
from dataclasses import dataclass, field
from enum import StrEnum
from functools import cached_property
from importlib import import_module
from typing import TYPE_CHECKING, cast

from emendo.records.packing import UNLESS_DEFAULT

if TYPE_CHECKING:
    from emendo.records.types.base import VariableType

UNSEEN = -1.0
"""The value of a category's code that the model's levels do not hold.

Test for it with `<= UNSEEN`, since it may be a little lower: see `emendo.records.unseen`.
"""


class Kind(StrEnum):
    """The name of a type. See `emendo.records.types`."""

    NUMBER = "number"
    INTEGER = "integer"
    CATEGORY = "category"
    ORDINAL = "ordinal"
    DATE = "date"
    MULTIPLE = "multiple"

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
    date_format: str = field(default="", metadata=UNLESS_DEFAULT)
    choices: tuple[str, ...] = field(default=(), metadata=UNLESS_DEFAULT)
    """Those of a multiple-choice answer. Its `levels` are combinations of them."""
    prefixes: tuple[str, ...] = field(default=(), metadata=UNLESS_DEFAULT)
    """Those by which an unseen code is placed."""
    wider_than: str = field(default="", metadata=UNLESS_DEFAULT)
    """For a class of a hierarchy, the variable whose first `prefix_length` characters it holds."""
    prefix_length: int = field(default=0, metadata=UNLESS_DEFAULT)
    patterns: tuple[str, ...] = field(default=(), metadata=UNLESS_DEFAULT)
    """Those that rules test, and that an unseen code is therefore matched with as it is read."""

    @cached_property
    def type(self) -> "VariableType":
        return self.kind.load()(self)
