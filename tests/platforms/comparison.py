"""Compare two platforms' results: the same words, and the same numbers but for rounding."""

import math
import re
from itertools import zip_longest

TOLERANCE = 1e-6
_NEARLY_ZERO = 1e-9
# A model's version changes with its last bit, and each matplotlib draws in its own way.
_IGNORED = re.compile(r"(?<![\w.])[0-9a-f]{16}\b|data:image/svg\+xml;base64,[\w+/=]*")


def difference(expected: bytes, found: bytes) -> str | None:
    """Describe the first line that differs."""
    ours, theirs = (_IGNORED.sub("", each.decode()).splitlines() for each in (expected, found))
    mark = "," if ours and ";" in ours[0] else "."
    for left, right in zip_longest(ours, theirs):
        if left is None or right is None or not _agree(left, right, mark):
            return f"  expected {left!r:.300}\n  found    {right!r:.300}"
    return None


def _agree(left: str, right: str, mark: str) -> bool:
    number = rf"((?:0|[1-9]\d*)(?:[{mark}]\d+)?(?:e[-+]\d+)?)"  # A leading zero stands alone.
    ours, theirs = re.split(number, left), re.split(number, right)
    return ours[::2] == theirs[::2] and all(
        math.isclose(
            *(float(each.replace(mark, ".")) for each in pair),
            rel_tol=TOLERANCE,
            abs_tol=_NEARLY_ZERO,
        )
        for pair in zip(ours[1::2], theirs[1::2], strict=True)
    )
