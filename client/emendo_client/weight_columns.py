"""The columns of numbers that a weights spec names."""

import re
from collections.abc import Iterable

from emendo_client.errors import InvalidSpec
from emendo_client.v1.weights_pb2 import WeightsSpec

_RANGE = re.compile(r"(.*?)([0-9]{1,9})([^0-9]*)\.\.\1([0-9]{1,9})\3")
_LONGEST_RANGE = 10_000


def number_columns(spec: WeightsSpec) -> list[str]:
    """Return the columns that must be read as numbers, however a file writes them."""
    names = [spec.weight, *replicate_columns(spec.replicates)]
    names += [margin.variable for margin in spec.totals.margins if margin.HasField("total")]
    names += [*spec.design.population, *spec.design.probability]
    names += [*spec.winsorisation.variables, spec.winsorisation.auxiliary]
    return [name for name in (*names, *spec.nonresponse.propensity.numbers) if name]


def replicate_columns(entries: Iterable[str]) -> list[str]:
    """Write out each range, such as `rep01..rep80`, as the columns that it stands for."""
    names = []
    for entry in entries:
        if len(entry) > 200 or not (found := _RANGE.fullmatch(entry)):
            names.append(entry)
            continue
        stem, first, ending, last = found.groups()
        if not 0 < int(last) - int(first) < _LONGEST_RANGE:
            problem = f'"{entry}" must count upward, through at most {_LONGEST_RANGE:,} columns.'
            raise InvalidSpec(f"replicates: {problem}", "replicates")
        names += [f"{stem}{k:0{len(first)}}{ending}" for k in range(int(first), int(last) + 1)]
    return names
