"""The columns of replicate weights that a spec names."""

import re
from collections.abc import Iterable

from emendo_client.errors import InvalidSpec

_RANGE = re.compile(r"(.*?)([0-9]{1,9})([^0-9]*)\.\.\1([0-9]{1,9})\3")
_LONGEST_RANGE = 10_000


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
