"""Each item's class variables, and the model's range for every combination of their classes."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from decimal import ROUND_CEILING, ROUND_FLOOR, Decimal
from itertools import product

import numpy as np

from emendo.methods.arrays import Floats
from emendo.records.numbers import parse_number
from emendo.records.table import number_text
from emendo.records.variables import Variable
from emendo.rules.syntax import parse, split_name
from emendo.rules.tokens import Source
from emendo.workflows.offline.classing import Class
from emendo_client import Client
from emendo_client.capture import edit_request
from emendo_client.errors import EmendoError, InvalidRequest, did_you_mean
from emendo_client.v1.spec_pb2 import Spec, Step
from emendo_client.v1.spec_pb2 import Variable as Declared

_LARGEST, _MOST_DECIMALS = 1e15, 12  # well within a C# decimal


@dataclass(frozen=True)
class Grid:
    """Some items, with a row for each combination of classes. The last variable runs fastest."""

    items: Sequence[str]
    classes: Mapping[str, Sequence[Class]]

    @property
    def rows(self) -> int:
        return math.prod(map(len, self.classes.values()))

    def strides(self) -> dict[str, int]:
        """A row's number is the sum, over the variables, of this times its class's position."""
        sizes = list(map(len, self.classes.values()))
        return {name: math.prod(sizes[k + 1 :]) for k, name in enumerate(self.classes)}

    def probes(self) -> Iterator[tuple[int, dict[str, str | float]]]:
        """Yield a record for each combination of the ends of a row's classes, with the row."""
        for row, classes in enumerate(product(*self.classes.values())):
            for corner in product(*(each.probes for each in classes)):
                answers = zip(self.classes, corner, strict=True)
                yield row, {name: value for name, value in answers if value is not None}


def items_by_classing(
    spec: Spec, variables: Mapping[str, Variable], by: Sequence[str]
) -> dict[tuple[str, ...], list[str]]:
    """Group the numeric targets by their class variables: `by`, or all that their steps read."""
    for name in by:
        if name not in variables:
            hint = did_you_mean(name, variables)
            raise InvalidRequest(f'--by: the model has no variable "{name}".{hint}')
    groups: dict[tuple[str, ...], list[str]] = {}
    for item in dict.fromkeys(target for step in spec.steps for target in step.targets):
        if variables[item].type.is_summable:
            read = by or [
                n for step in checking_steps(spec, item) for n in _read_by(step, variables)
            ]
            names = tuple(
                name for name in dict.fromkeys(read) if name != item and name in variables
            )
            for name in names:
                if variables[name].type.is_date or variables[name].choices:
                    raise InvalidRequest(
                        f'A table of ranges for {item} cannot have classes of "{name}", whose type '
                        f"is {variables[name].kind}. Name other variables with --by."
                    )
            groups.setdefault(names, []).append(item)
    if not groups:
        raise InvalidRequest(f'Model "{spec.name}" has no step for numbers, so it has no ranges.')
    return groups


def checking_steps(spec: Spec, item: str) -> Iterator[Step]:
    """Yield an item's steps, up to the first that applies to every record."""
    for step in spec.steps:
        if item in step.targets:
            yield step
            if not step.where:
                return


def _read_by(step: Step, variables: Mapping[str, Variable]) -> Iterator[str]:
    for entry in step.by:
        yield from (value.string_value for value in entry.list_value.values or [entry])
    for node in parse(Source(step.where, "where")).walk() if step.where else ():
        if node.op == "name":
            yield split_name(node.text, variables)[1]
    yield from step.covariates


def ranges_of(grid: Grid, client: Client, model: str, show: Callable[[float], None]) -> Floats:
    """Return rows by items by (low, high): the widest over a row's probes, or infinite."""
    ranges = np.full((grid.rows, len(grid.items), 2), [math.inf, -math.inf])
    requests = (edit_request(model, record, ranges=True) for _, record in grid.probes())
    for (row, _), edit in zip(grid.probes(), client.edit_stream(model, requests), strict=True):
        if isinstance(edit, EmendoError):
            raise edit
        for cell, item in zip(ranges[row], grid.items, strict=True):
            field = edit.fields[item]
            cell[0] = min(cell[0], -math.inf if field.low is None else field.low)
            cell[1] = max(cell[1], math.inf if field.high is None else field.high)
        show(row / grid.rows)
    return ranges


def outward(low: float, high: float) -> list[str]:
    """Round both ends away from each other, to three digits of the end or of the width."""
    texts = []
    for end, rounding in ((low, ROUND_FLOOR), (high, ROUND_CEILING)):
        if not abs(end) < _LARGEST:
            texts.append("")
            continue
        size = min(abs(end), high - low) or abs(end) or 1
        unit = Decimal(10) ** max(math.floor(math.log10(size)) - 2, -_MOST_DECIMALS)
        rounded = (Decimal(repr(end)) / unit).to_integral_value(rounding) * unit
        texts.append(f"{(rounded + 0).normalize():f}")
    return texts


def special_numbers(variable: Declared) -> list[str]:
    """Return the numbers that an interviewer enters for no answer, such as -99."""
    codes = map(parse_number, (*variable.missing_codes, *variable.not_applicable_codes))
    return list(dict.fromkeys(number_text(code) for code in codes if code is not None))


def passing_numbers(spec: Spec, item: str) -> list[str]:
    """Return the answers that no range applies to. Zeros that are modelled apart are among them."""
    zero_passes = any(step.zeros != "pooled" for step in checking_steps(spec, item))
    return list(dict.fromkeys(["0"] * zero_passes + special_numbers(spec.variables[item])))
