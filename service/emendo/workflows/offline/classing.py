"""The classes of one variable: a category's codes, or bands of a number."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from emendo.methods.arrays import Floats
from emendo.records.codes import in_natural_order
from emendo.records.table import Table, as_texts
from emendo.records.variables import Variable


@dataclass(frozen=True)
class Class:
    """A code, or the numbers from `start` and below `stop`.

    `probes` are the values for which the model's range is computed: the code, or the band's ends.
    """

    probes: tuple[str | float | None, ...]
    code: str | None = None
    start: float = -math.inf
    stop: float = math.inf


UNKNOWN = Class((None,))
"""The first class of every variable: no value, or a code that is not listed."""


def classes_of(
    variables: Sequence[Variable], tables: Iterable[Table], bands: int
) -> dict[str, list[Class]]:
    numbers: dict[str, list[Floats]] = {v.name: [] for v in variables if v.type.is_quantity}
    codes: dict[str, set[str]] = {v.name: set() for v in variables if v.type.has_levels}
    for table in tables:
        for variable in variables:
            if variable.type.is_quantity:
                values = variable.type.read_column(table)[0]
                valid = (variable.minimum <= values) & (values <= variable.maximum)
                numbers[variable.name].append(values[valid])
            else:
                codes[variable.name].update(as_texts(table[variable.name]).distinct().values)
    classes = {}
    for variable in variables:
        if variable.type.is_quantity:
            known = _bands(np.concatenate(numbers[variable.name]), bands)
        else:
            listed = variable.levels or in_natural_order(
                codes[variable.name] - variable.type.special_codes.keys()
            )
            known = [Class((code,), code) for code in listed]
        classes[variable.name] = [UNKNOWN, *known]
    return classes


def _bands(values: Floats, most: int) -> list[Class]:
    """Cut numbers into bands. The outer two are open, and their probes end where the data do."""
    distinct = np.unique(values)
    if not len(distinct):
        return []
    whole = not (distinct % 1).any()
    cuts = distinct[1:].tolist() if len(distinct) <= most else _round_cuts(values, most)
    bands = []
    for start, stop in pairwise([-math.inf, *cuts, math.inf]):
        first = max(start, float(distinct[0]))
        last = min(stop - 1 if whole else math.nextafter(stop, -math.inf), float(distinct[-1]))
        bands.append(Class(tuple({first: None, last: None}), start=start, stop=stop))
    return bands


def _round_cuts(values: Floats, bands: int) -> list[float]:
    """Cut at quantiles, rounded to the fewest digits that keep them apart."""
    ordered = np.sort(values)
    places = np.arange(1, bands) * len(ordered) // bands
    # A model on a log scale takes a size of 0 as unknown, and would widen the smallest units' band.
    if ordered[0] <= 0 < ordered[-1]:
        positive = ordered.searchsorted(0, "right")
        places = np.append(np.arange(1, bands - 1) * len(ordered) // (bands - 1), positive)
    quantiles = ordered[places]
    exact = np.unique(quantiles[quantiles > ordered[0]]).tolist()
    for digits in range(2, 18):
        cuts = [float(f"{cut:.{digits}g}") for cut in exact]
        if (
            all(a < b for a, b in pairwise([ordered[0], *cuts]))
            and max(cuts, default=ordered[0]) <= ordered[-1]
        ):
            break
    return cuts
