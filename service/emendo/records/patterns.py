"""Patterns for codes, in the syntax of RE2. Matching takes time linear in a code's length."""

from collections.abc import Callable, Sequence
from functools import lru_cache

from emendo.records.unseen import DETAIL_BITS, PREFIX_BITS

MOST_PATTERNS = DETAIL_BITS - PREFIX_BITS - 1
_MATCHED = 1 << (DETAIL_BITS - 1)  # keeps a code that fits no pattern apart from an invalid one


@lru_cache(256)
def matcher(pattern: str) -> Callable[[str], bool]:
    """Return a test of whether a text holds the pattern. A bad pattern raises `ValueError`."""
    import re2

    options = re2.Options()
    options.log_errors, options.never_capture = False, True
    try:
        search = re2.compile(pattern.encode(errors="replace"), options).search
    except re2.error as error:
        raise ValueError(error.args[0].decode(errors="replace")) from None
    return lambda text: search(text.encode(errors="replace")) is not None


def bit_of(place: int) -> int:
    """Return the bit that says, in an unseen code's detail, that it fits the pattern at `place`."""
    return 1 << (PREFIX_BITS + place)


def detail_of(code: str, matchers: Sequence[Callable[[str], bool]]) -> int:
    bits = sum(bit_of(place) for place, fits in enumerate(matchers) if fits(code))
    return bits | _MATCHED if matchers else 0
