"""Cell values that probably mean "no answer"."""

import re
from collections.abc import Collection, Mapping
from itertools import takewhile

import numpy as np

from emendo.methods.arrays import Floats
from emendo_client.cells import cell, text

_WORD = re.compile(
    r"n[./ ]?a\.?|#n/a|##n/a##|<na>|nan|null|\\n|missing|refused|dk|don.?t know|no answer"
    r"|not stated|\?+"
)
_WORD_AMONG_FIGURES = re.compile(
    r"[-.:\u2013\u2014]+|\.[a-z]|unknown|don.?t.know|n\.?[dr]\.?|k\.?a\.?|#.+[!?]"
)
_SKIPPED = re.compile(r"(item |question )?(not applicable|inapplicable|does not apply)|iap|nap")
_ANSWER_IN_WORDS = re.compile(
    r"[<>\u2264\u2265].+|\d.*\+|\d+ ?(-|to) ?\d+|none|nil|never|other|.+ or (more|less|over|under)"
    r"|(more than|less than|over|under) .+"
)
_NEGATIVE = re.compile(r"-([1-9]|9+[6-9]|7{2,}|8{2,})")
_POSITIVE = re.compile(r"9+[7-9]|8{3,}|7{3,}")


def is_missing_word(word: str, codes: Collection[str] | None = None) -> bool:
    """`codes` are the column's values, if it is a category: among countries, NA is Namibia."""
    if codes is None:
        return bool(
            _WORD.fullmatch(word.casefold()) or _WORD_AMONG_FIGURES.fullmatch(word.casefold())
        )
    if word == "NA" or word == "DK":
        return not any(re.fullmatch("[A-Z]{2}", c) and c not in ("NA", "DK") for c in codes)
    return bool(_WORD.fullmatch(word.casefold()))


def is_answer_in_words(word: str) -> bool:
    """Tell whether a word among figures, such as `<5` or `10+`, is an answer and not a mistake."""
    return bool(_ANSWER_IN_WORDS.fullmatch(word.casefold()))


def skip_codes(words: Collection[str], value_labels: Mapping[float | str, str]) -> tuple[str, ...]:
    """Return the codes that say "does not apply", by themselves or by their labels."""
    meanings = {word: word for word in words} | {
        text(cell(c, "")): v for c, v in value_labels.items()
    }
    return tuple(c for c, said in meanings.items() if _SKIPPED.fullmatch(said.casefold().strip()))


def numeric_codes(values: Floats, value_labels: Mapping[float | str, str]) -> list[float]:
    """Return the values such as -9 and 999 that stand apart from a column's other figures."""
    distinct, counts = np.unique(values, return_counts=True)
    ends = {*range(min(8, len(distinct))), *range(max(0, len(distinct) - 8), len(distinct))}
    shaped = {
        float(distinct[position]): int(counts[position])
        for position in sorted(ends)
        if _NEGATIVE.fullmatch(code := text(float(distinct[position]))) or _POSITIVE.fullmatch(code)
    }
    for answer in _negative_answers(dict(zip(distinct[:50].tolist(), counts[:50], strict=True))):
        shaped.pop(answer, None)
    others = values[~np.isin(values, list(shaped))]
    codes = [code for code, count in shaped.items() if len(others) and _apart(code, count, others)]
    labelled = [
        float(code)
        for code, label in value_labels.items()
        if not isinstance(code, str) and code in distinct and _WORD.fullmatch(label.casefold())
    ]
    return sorted({*codes, *labelled})


def _negative_answers(counts: Mapping[float, int]) -> list[float]:
    """Return -1, -2 and so on, if they go on from 1 and 0 smoothly, as temperatures do."""
    run = list(takewhile(counts.__contains__, (-float(step) for step in range(1, 10))))
    line = np.array([counts.get(value, 0) for value in (1.0, 0.0, *run)])
    if len(run) < 2 or not line.all():
        return []
    smooth = (np.abs(np.diff(np.sqrt(line))) < 1.5) | (np.abs(np.diff(np.log(line))) < np.log(3))
    return run if smooth[:3].all() and line[-1] <= line[1] + 3 * np.sqrt(line[1]) else []


def _apart(code: float, count: int, others: Floats) -> bool:
    if code > 0:
        # A few mistyped values may lie beyond a common code.
        beyond = (others >= (0.8 if count > 1 else 0.2) * code).sum()
        return bool(beyond <= min(count // 10, len(others) // 100))
    if others.min() < 0:
        return bool(code < 3 * others.min() and code <= -99)
    # On a scale from -2 to 2, a negative number is an answer.
    return bool(code <= -7 or (count > 1 and others.max() > -2 * code))
