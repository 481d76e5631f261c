"""Compare two platforms' results: the same words, and the same numbers but for rounding."""

import math
import re
from itertools import zip_longest

TOLERANCE = 1e-6
_VERSION = re.compile(r"\b[0-9a-f]{16}\b")  # A model's version changes with its last bit.
_CHART = re.compile(r"<svg.*?</svg>", re.DOTALL)  # Each matplotlib draws in its own way.
_FRACTION = r"(\d+{}\d+(?:e[-+]\d+)?)"


def difference(expected: bytes, found: bytes) -> str | None:
    """Describe the first line that differs."""
    texts = (_CHART.sub("", _VERSION.sub("", each.decode())) for each in (expected, found))
    for left, right in zip_longest(*(text.splitlines() for text in texts)):
        if left is None or right is None or not _agree(left, right):
            return f"  expected {left!r:.300}\n  found    {right!r:.300}"
    return None


def _agree(left: str, right: str) -> bool:
    mark = "," if ";" in left else "."
    ours, theirs = (re.split(_FRACTION.format(re.escape(mark)), line) for line in (left, right))
    return ours[::2] == theirs[::2] and all(
        math.isclose(*(float(number.replace(mark, ".")) for number in pair), rel_tol=TOLERANCE)
        for pair in zip(ours[1::2], theirs[1::2], strict=True)
    )
