"""Compare and sort the codes of categories."""

import unicodedata
from collections.abc import Iterable

from emendo.records.numbers import parse_number

TRUTHS = {"true": 1.0, "false": 0.0}


def likeness(code: str) -> str:
    """Return what `East`, `EAST` and `East.` share. They differ, but probably by a slip."""
    return unicodedata.normalize("NFKC", code).casefold().rstrip(".")


def in_natural_order(codes: Iterable[str]) -> tuple[str, ...]:
    """Sort codes by their value if all are numbers, and otherwise as text."""
    texts = sorted(set(codes))
    return tuple(sorted(texts, key=float) if all_numbers(texts) else texts)


def all_numbers(codes: Iterable[str]) -> bool:
    return all(parse_number(code) is not None for code in codes)
