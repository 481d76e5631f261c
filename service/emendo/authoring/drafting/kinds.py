"""Tell numbers from codes that are written in digits, and give like columns one type.

Where the evidence is weak the answer is a category: it is then only filled with codes that occur,
whereas a code taken for a number could be "corrected".
"""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from emendo.authoring.drafting import names
from emendo.authoring.drafting.associations import correlations
from emendo.authoring.drafting.profiles import Profile
from emendo.methods.arrays import Floats, Ints

FEW_CODES = 12
_LEAST_ITEMS, _LEAST_POINTS = 3, 4  # of a scale
_RELATED = 0.2  # a rank correlation
_CODE_FOR_OTHER = re.compile(r"[6-9]|9+[0-9]|77+|88+|66+")


def numbers_among(columns: Sequence[Profile]) -> set[Profile]:
    figures = [column for column in columns if column.values is not None]
    plain = {column: _is_plainly_a_number(column) for column in figures}
    unsure = [column for column in figures if plain[column] is None]
    numbers = {c for c in figures if plain[c]} | {c for c in unsure if _has_shape_of_count(c)}
    for family in _families(figures):
        if 2 * len(numbers.intersection(family)) > len(family):
            numbers.update(c for c in family if plain[c] is None and _fits_in(c, family))
    ends = [_scale_ends(c) if c.is_whole and plain[c] is not False else None for c in columns]
    for scale in _scales(columns, ends):
        related = np.abs(correlations(scale, scale)) - np.eye(len(scale))
        beyond_chance = max(_RELATED, 3 / np.sqrt(len(scale[0].cells)))
        mostly_numbers = 2 * len(numbers.intersection(scale)) > len(scale)
        if mostly_numbers or np.median(related.max(axis=1)) >= beyond_chance:
            numbers.update(scale)
        else:
            numbers.difference_update(c for c in scale if not plain[c])
    return numbers


def _frequencies(column: Profile) -> tuple[Floats, Ints]:
    return np.unique(column.known, return_counts=True)


def _is_plainly_a_number(column: Profile) -> bool | None:
    """Decide by a column's own name, labels and values. None is for a few small whole numbers."""
    distinct, counts = _frequencies(column)
    if np.mean([value in column.labels.values for value in distinct]) > 0.5:
        return False
    if not column.is_whole:
        return True
    repeats = counts.mean()
    if set(distinct) <= {0, 1} and repeats >= 2:
        return False
    # Amounts differ in their numbers of digits, and leave most values of their range unused.
    lengths = {len(cell) for cell in column.counts}
    if len(lengths) > 2 and np.ptp(distinct) > 3 * len(distinct) > 300:
        return not column.is_called("code|fips")
    if column.is_called(names.CLASS) and not names.ends_in(column.name, f"size|{names.COUNT}"):
        return bool(repeats < 3)
    if column.is_called(names.COUNT) or re.match(r"[nN][_. ]|n[A-Z]", column.name):
        return True
    if names.is_only(column.name, names.PERIOD):
        return len(distinct) > FEW_CODES
    few = len(distinct) <= FEW_CODES
    coded = (names.is_called if few else names.ends_in)(column.name, names.CODE)
    if coded or (names.is_only(column.name, names.SUBJECT) and distinct[0]):
        return bool(repeats < 3 and not _is_dense(distinct))
    if not few:
        return not _labels_groups(column) and not _has_shape_of_code_list(distinct, counts)
    if repeats < 3:
        return True
    if np.abs(np.median(distinct)) >= 100:
        years = distinct.min() >= 1900 and distinct.max() <= 2100
        return not years and not _has_shape_of_code_list(distinct, counts)
    return None


def _is_dense(distinct: Floats) -> bool:
    return len(distinct) > FEW_CODES and bool(np.ptp(distinct) < 1.2 * len(distinct))


def _labels_groups(column: Profile) -> bool:
    """Schools or households are numbered from 1, and their records follow each other."""
    distinct, counts = _frequencies(column)
    runs = 1 + np.count_nonzero(np.diff(column.known))
    return runs == len(distinct) and counts.mean() >= 2 and distinct[0] == 1 and _is_dense(distinct)


def _has_shape_of_code_list(distinct: Floats, counts: Ints) -> bool:
    """Neighbouring codes differ wildly in frequency, and round ones are not the common ones."""
    plain = distinct % 5 != 0
    if plain.sum() < 4 or counts[plain].sum() < 0.6 * counts.sum() or np.median(counts) < 5:
        return False
    if distinct[0] < 1 or 1 < distinct[0] < 10 or distinct[-1] < 10:
        return False
    if distinct[0] >= 100 and len(distinct) <= FEW_CODES:
        return len(str(int(distinct[0]))) == len(str(int(distinct[-1])))
    if counts[-len(counts) // 4 :].sum() < 0.05 * counts.sum():
        return False
    common = counts[plain]
    jumps = np.abs(np.diff(np.log(common)))
    beyond_chance = jumps > 3 * np.sqrt(1 / common[1:] + 1 / common[:-1])
    return bool((beyond_chance & (jumps > np.log(2))).mean() >= 0.5)


def _has_shape_of_count(column: Profile) -> bool:
    """Codes run from 1 without holes. Counts thin out smoothly, and may have a few far values."""
    distinct, counts = _frequencies(column)
    if len(distinct) < 3:
        return bool(distinct[0] == 0 and distinct[-1] >= 100)
    holes = np.flatnonzero(np.diff(distinct) > 1)
    beyond = distinct[holes[0] + 1 :] if len(holes) else ()
    if not all(_CODE_FOR_OTHER.fullmatch(str(int(value))) for value in beyond):
        # 10, 11, 20, 21 is a list of codes, where every one is common.
        rare = counts[holes[0] + 1 :].max() <= max(2, 0.02 * counts.sum())
        spaced = len(holes) == len(distinct) - 1 or (len(holes) >= 3 and distinct[0] < 10)
        return bool(rare or spaced or distinct[0] == 0)
    if distinct[0] < 0 or distinct[0] > 1:
        return not len(holes) and (len(distinct) > 3 or bool(distinct[0] > 1))
    thinning = bool(counts[-1] <= 0.1 * counts.max()) and _has_one_peak(counts)
    long = len(distinct) >= 6
    return (thinning or long) if distinct[0] == 0 else (thinning and long)


def _has_one_peak(counts: Ints) -> bool:
    """Tell whether frequencies rise and then fall, to within two standard errors."""
    steps, peak = np.diff(np.sqrt(counts)), counts.argmax()
    return bool((steps[:peak] > -1.5).all() and (steps[peak:] < 1.5).all())


def _families(columns: Sequence[Profile]) -> Iterator[list[Profile]]:
    """Yield columns whose names differ only in their digits, or in their last word."""
    families = defaultdict(list)
    for column in columns:
        words = names.words(column.name)
        stem = words if len(words) < 2 or column.name[-1].isdigit() else words[:-1]
        families[stem].append(column)
    return (family for family in families.values() if len(family) > 1)


def _fits_in(column: Profile, family: Sequence[Profile]) -> bool:
    """A questionnaire's q1, q2, ... are a family too, so the values must also be alike."""
    tops = [np.quantile(other.known, 0.95) for other in family if other is not column]
    return len(column.counts) > 2 and bool(3 * column.known.max() >= np.median(tops))


def _scales(
    columns: Sequence[Profile], ends: Sequence[tuple[float, float] | None]
) -> Iterator[list[Profile]]:
    """Yield the items of each rating scale: they stand together, and have the same few points."""
    start = 0
    while start < len(columns):
        stop, low, high = start, np.inf, -np.inf
        while stop < len(columns) and (own := ends[stop]):
            # An end of the scale may go unused in some items.
            if stop > start and max(abs(own[0] - low), abs(own[1] - high)) > 1:
                break
            stop, low, high = stop + 1, min(low, own[0]), max(high, own[1])
        if stop - start >= _LEAST_ITEMS and high - low + 1 >= _LEAST_POINTS:
            yield list(columns[start:stop])
        start = max(stop, start + 1)


def _scale_ends(column: Profile) -> tuple[float, float] | None:
    """Return the ends of the run of points that holds nearly all answers, if it is short."""
    distinct, counts = _frequencies(column)
    runs = np.append(0, np.cumsum(np.diff(distinct) > 1))
    run = runs == runs[counts.argmax()]
    if 3 <= run.sum() <= FEW_CODES and counts[run].sum() >= 0.95 * counts.sum():
        return distinct[run][0], distinct[run][-1]
    return None
