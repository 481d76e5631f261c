"""Find the questions that only some were asked, and the answers that decide who was."""

from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import xlogy

from emendo.authoring.drafting.profiles import Profile
from emendo.authoring.drafting.writing import in_rule, listed, quoted
from emendo.methods.arrays import Bools, Floats, Ints
from emendo_client.cells import text

# Shares of gaps that are too large for non-response: in all, and among those taken to be asked.
_MOSTLY_EMPTY, _OFTEN_EMPTY = 0.5, 1 / 3
_LEAST_SKIPPED = 5
_MOST_CLASSES, _MOST_TRIED, _MOST_CONDITIONS = 100, 6, 3
_MOST_EXCEPTIONS = 0.1  # of the records that a condition skips
_MOST_CODES_NAMED = 12
_LEAST_EVIDENCE = 8.0  # a log likelihood ratio, beyond what searching would find by chance


@dataclass(frozen=True)
class Skip:
    condition: str  # under which the question is asked, or "" if none was found
    skipped: Bools
    exceptions: int = 0  # answers of those who do not meet the condition
    deciders: tuple[Profile, ...] = ()  # the columns from which the condition was read
    undecided: Bools | None = None  # the records that lack one of their answers

    @property
    def is_exact(self) -> bool:
        """Only then is the condition safe to declare, since it removes answers that break it."""
        return bool(self.condition) and not self.exceptions


@dataclass(frozen=True)
class _Condition:
    words: str
    fails: Bools
    choices: float  # the log of the number of like conditions on its column
    column: Profile
    undecided: Bools  # the records that lack the answer that it is about


def skips_of(
    columns: Sequence[Profile], numbers: set[Profile], asked_of_all: Collection[Profile] = ()
) -> dict[Profile, Skip]:
    """A question can depend only on columns that come before it, so no conditions are circular.

    Those with more answers come first. But an age can have more gaps than a question that only
    infants skip, so a column without a skip moves to the front if it explains an earlier one.
    """
    ordered = sorted(columns, key=lambda column: -column.counts.total())
    search = _searched(ordered, numbers, asked_of_all)
    if first := search.late_deciders():
        ordered.sort(key=lambda column: column.gaps.any() and column not in first)
        search = _searched(ordered, numbers, asked_of_all)
    return {column: search.found[column] for column in columns if column in search.found}


def _searched(
    columns: Sequence[Profile], numbers: set[Profile], asked_of_all: Collection[Profile]
) -> "_Search":
    search = _Search(columns, numbers)
    by_pattern: dict[bytes, Skip | None] = {}
    places = np.arange(len(columns))
    alike = Counter(column.gaps.tobytes() for column in columns)
    for position, column in enumerate(columns):
        if column in asked_of_all or column.skipped.any() or column.gaps.sum() < _LEAST_SKIPPED:
            continue
        if (pattern := column.gaps.tobytes()) not in by_pattern:
            section = alike[pattern] if 2 * alike[pattern] <= len(columns) else 1
            by_pattern[pattern] = search.skip(column.gaps, places < position, section)
        if skip := by_pattern[pattern]:
            search.found[column] = skip
    return search


class _Search:
    def __init__(self, columns: Sequence[Profile], numbers: set[Profile]) -> None:
        self._columns, self._numbers = columns, numbers
        self.found: dict[Profile, Skip] = {}
        offsets = (_MOST_CLASSES + 1) * np.arange(len(columns))
        self._classes = np.column_stack([_classes(column) for column in columns]) + offsets
        self._everyone = self._tally(np.ones(len(self._classes), np.bool_))

    def late_deciders(self) -> set[Profile]:
        """Return the columns without a skip that explain the gaps of one with more answers."""
        columns, found = self._columns, set[Profile]()
        plain = np.array([column not in self.found for column in columns])
        for position, column in enumerate(columns):
            later = plain & (np.arange(len(columns)) > position)
            own = self.found.get(column)
            if column.gaps.sum() >= _LEAST_SKIPPED and later.any() and not (own and own.is_exact):
                skip = self.skip(column.gaps, later, 1)
                if skip and skip.is_exact and 2 * skip.skipped.sum() > column.gaps.sum():
                    found.update(skip.deciders)
        return found

    def skip(self, empty: Bools, deciders: Bools, section: int) -> Skip | None:
        """Explain a pattern of gaps, which `section` questions share, by the marked columns."""
        asked, decided = np.ones((2, len(empty)), np.bool_)
        conditions: list[_Condition] = []
        # Where a condition's own answer is missing, its skips explain the usual share of blanks.
        while len(conditions) < _MOST_CONDITIONS:
            left = asked & (decided | ~empty)
            if (empty & left).sum() < _LEAST_SKIPPED:
                break
            if not (condition := self._best(empty, left, deciders)):
                break
            conditions.append(condition)
            asked &= ~condition.fails
            if _has_usual_gaps(empty, condition.undecided):
                decided &= ~condition.undecided
        words = [condition.words for condition in conditions]
        exceptions = int((~empty & ~asked).sum())
        unexplained = empty[asked & decided if (asked & decided).any() else asked].mean()
        # Respondents seldom leave out exactly the same few questions, but a form does.
        as_one = unexplained >= (0.05 if section > 2 else 0.2 if section == 2 else 1)
        if as_one or unexplained >= (_OFTEN_EMPTY if words else _MOSTLY_EMPTY):
            return Skip("", empty)
        # That some group leaves a few more gaps than the many elsewhere is no sign of a skip.
        if not words or (unexplained > 0.1 and 3 * (~asked).sum() < empty.sum()):
            return None
        used = tuple(condition.column for condition in conditions)
        return Skip(
            " and ".join(words), empty if exceptions else ~asked, exceptions, used, ~decided
        )

    def _tally(self, rows: Bools) -> Ints:
        size = len(self._columns), _MOST_CLASSES + 1
        return np.bincount(self._classes[rows].ravel(), minlength=size[0] * size[1]).reshape(size)

    def _best(self, empty: Bools, asked: Bools, deciders: Bools) -> _Condition | None:
        """Try the few columns whose classes best tell the gaps from the answers."""
        sizes = self._everyone - self._tally(~asked)
        gaps = self._tally(empty & asked)
        possible = (gaps * (gaps >= 0.8 * sizes)).sum(axis=1) >= _LEAST_SKIPPED
        # A column that is empty in just the same records was skipped too, and is not the reason.
        positions = np.flatnonzero(deciders & possible & (gaps[:, 0] < gaps.sum(axis=1)))
        gaps, sizes = gaps[positions], sizes[positions]
        scores = _fit(gaps, sizes).sum(axis=1) - (sizes > 0).sum(axis=1) / 2
        positions = positions[np.argsort(-scores, kind="stable")[:_MOST_TRIED]]
        tried = [self._columns[position] for position in positions.tolist()]
        everyone = _fit((empty & asked).sum(), asked.sum())
        best, most = None, _LEAST_EVIDENCE + np.log(max(deciders.sum(), 1))
        for condition in (c for column in tried for c in self._conditions(column, empty, asked)):
            parts = asked & condition.fails, asked & ~condition.fails
            (skipped, left), (excluded, reached) = (
                [(part & rows).sum() for part in parts] for rows in (empty, asked)
            )
            exceptions = excluded - skipped
            if skipped < _LEAST_SKIPPED or exceptions > _MOST_EXCEPTIONS * min(skipped, reached):
                continue
            evidence = _fit(skipped, excluded) + _fit(left, reached) - everyone - condition.choices
            if evidence > most + 1e-9:
                best, most = condition, float(evidence)
        return best

    def _conditions(self, column: Profile, empty: Bools, asked: Bools) -> list[_Condition]:
        if "`" in column.name:
            return []
        name, codes, own = in_rule(column.name), column.codes, self.found.get(column)
        skipped = own.skipped if own else column.skipped
        undecided = (codes < 0) & ~skipped
        gaps, answers = (
            np.bincount(codes[asked & rows & (codes >= 0)], minlength=len(column.answers))
            for rows in (empty, ~empty)
        )
        applies = own.condition if own and own.is_exact else f"applicable({name})"
        inherited = own.undecided if own and own.is_exact else None
        unknown = np.zeros_like(skipped) if inherited is None else inherited
        found = [_Condition(applies, skipped, 1, column, unknown)]
        for tolerance in (0, _MOST_EXCEPTIONS):
            if column in self._numbers:
                words, closed = _range(name, column, gaps, answers, tolerance)
                choices = np.log(len(closed))
            else:
                words, closed = _membership(name, column.answers, gaps, answers, tolerance)
                choices = np.log(2) * np.count_nonzero(gaps + answers)
            if words:
                fails = np.append(closed, False)[codes] | skipped
                found.append(_Condition(words, fails, choices, column, undecided))
        return found


def _has_usual_gaps(empty: Bools, rows: Bools) -> bool:
    """Tell whether some records have no more gaps than the others, but for chance."""
    if rows.all() or not rows.any():
        return False
    rate = empty[~rows].mean()
    return bool(empty[rows].mean() <= rate + 3 * np.sqrt(rate * (1 - rate) / rows.sum()))


def _classes(column: Profile) -> Ints:
    """Return 0 for no answer, and otherwise the answer's code, or its band if there are many."""
    classes = column.codes * min(len(column.answers), _MOST_CLASSES) // len(column.answers) + 1
    return np.where(column.codes < 0, 0, classes)


def _fit(gaps: Ints | np.integer, sizes: Ints | np.integer) -> Floats:
    """Return the binomial log likelihood of so many gaps, at their own rate."""
    return np.asarray(xlogy(gaps, gaps) + xlogy(sizes - gaps, sizes - gaps) - xlogy(sizes, sizes))


def _membership(
    name: str, codes: Sequence[str], gaps: Ints, answers: Ints, tolerance: float
) -> tuple[str, Bools]:
    """Name the codes that are asked or those that are not, whichever are fewer."""
    closed = (gaps >= 3) & (answers <= tolerance * gaps)
    if closed.all() or not closed.any():
        return "", closed
    # A code too rare to tell goes with the majority.
    if ((answers > 0) & ~closed).sum() <= closed.sum():
        closed |= answers == 0
    inside = (~closed).sum() <= closed.sum()
    named = [code for code, excluded in zip(codes, closed, strict=True) if excluded != inside]
    if not 0 < len(named) <= _MOST_CODES_NAMED or any(quoted(c) != f'"{c}"' for c in named):
        return "", closed
    if len(named) == 1:
        return f"{name} {'==' if inside else '!='} {quoted(named[0])}", closed
    return f"{name} {'in' if inside else 'not in'} {listed(named)}", closed


def _range(
    name: str, column: Profile, gaps: Ints, answers: Ints, tolerance: float
) -> tuple[str, Bools]:
    """Return the limits outside which a question is skipped, and the values that they exclude."""
    values = np.array(column.answers, float)
    rate = gaps.sum() / max(gaps.sum() + answers.sum(), 1)

    def excluded(order: slice) -> int:
        """Count the values at one end that are skipped, unless chance would explain their gaps."""
        empty, given = gaps[order].cumsum(), answers[order].cumsum()
        worth = np.where(given <= tolerance * empty, empty - 5 * given, 0)
        last = int(worth.argmax())
        left = gaps.sum() - empty[last]
        inner = (left + 1) / (left + answers.sum() + 2)
        unlikely = worth.max() * -np.log(min(inner, rate) + 1e-9) >= _LEAST_EVIDENCE
        # Small firms leave more gaps. A limit on an amount must explain most of them, or be 0.
        sharp = len(values) <= _MOST_CLASSES or values[order][last] == 0
        enough = worth.max() >= max(_LEAST_SKIPPED, 0 if sharp else gaps.sum() / 2)
        return last + 1 if unlikely and enough else 0

    low, high = excluded(slice(None)), len(values) - excluded(slice(None, None, -1))
    closed = np.ones(len(values), np.bool_)
    closed[low:high] = False
    limits = []
    if 0 < low < high:
        next_up = values[low] - values[low - 1] == 1 and values[low - 1] != 0
        limits.append(f"{name} {'>=' if next_up else '>'} {text(values[low - (not next_up)])}")
    if low < high < len(values):
        limits.append(f"{name} < {text(values[high])}")
    return " and ".join(limits), closed
