"""Count the errors that clerks corrected, by the kinds that the model knows.

A fit sees the corrected values, so without these counts it would take the survey to be clean.
"""

from typing import NamedTuple

import numpy as np

from emendo.methods.arrays import Bools, Floats, Ints
from emendo.methods.automatic import model as m

_CLOSE = 0.02  # on the log scale: a ratio this near a power of ten is that power
_MOST_WRONG = 0.45  # of an item's answers
_SMALL = 2 * m.SMALL_SPREAD


class KnownErrors(NamedTuple):
    kinds: Floats  # items x kinds
    units: Floats  # laid out as `Model.units`
    converted: Floats  # each item's answers in a wrong unit

    @classmethod
    def of(cls, true: Floats, answers: Floats) -> "KnownErrors":
        """`answers` is NaN unless a clerk overruled it. `true` is NaN where it was blanked."""
        wrong = ~np.isnan(answers) & (answers != true)
        kinds, units = np.zeros((true.shape[1], m.KINDS)), np.zeros((len(m.UNITS), 2))
        converted = np.zeros(true.shape[1])
        for i in np.flatnonzero(wrong.any(axis=1)):
            with np.errstate(divide="ignore", invalid="ignore"):
                exponents = np.where(wrong[i], np.log10(answers[i] / true[i]), np.nan)
            unit, in_unit = _unit(exponents, np.abs(true[i]) > 0)
            if in_unit.any():
                units[unit] += 1, (answers[i] == true[i] * 10.0 ** m.UNITS[unit])[in_unit].all()
                kinds[np.abs(true[i]) > 0, m.EXEMPT] += ~wrong[i][np.abs(true[i]) > 0]
                converted += np.abs(true[i]) > 0
            items = np.flatnonzero(wrong[i] & ~in_unit)
            kinds[items, _kinds(true[i, items], answers[i, items], exponents[items])] += 1
        return cls(kinds, units, converted)

    def added_to(self, tallies: m.Tallies) -> m.Tallies:
        """Count these as errors, where the tallies have them as true answers."""
        kinds, units = tallies.kinds + self.kinds, tallies.units + self.units
        kinds[:, m.TRUE] -= self.kinds.sum(axis=1)
        units[m.USUAL, m.UNIT_RATE] -= self.units[:, m.UNIT_RATE].sum()
        return tallies._replace(kinds=kinds, units=units)

    def raise_rates(self, kinds: Floats, units: Floats, tallies: m.Tallies) -> None:
        """Let no rate lie below what is known to occur. One case alone is no habit.

        A fit doubts errors that only one item shows, and units that look like a record's size.
        """
        answers, records = tallies.kinds.sum(axis=1, keepdims=True), tallies.units[:, 0].sum()
        least = (self.kinds[:, m.SMALL :] - 1) / np.maximum(answers, 1)
        kinds[:, m.SMALL :] = np.maximum(kinds[:, m.SMALL :], least)
        total = kinds[:, m.SMALL :].sum(axis=1, keepdims=True)
        kinds[:, m.SMALL :] *= _MOST_WRONG / np.maximum(total, _MOST_WRONG)
        rates = units[:, m.UNIT_RATE]
        rise = np.maximum((self.units[:, m.UNIT_RATE] - 1) / records - rates, 0)
        rates[:] = rates * (1 - rise.sum()) + rise


def _unit(exponents: Floats, sized: Bools) -> tuple[int, Bools]:
    """Return the wrong unit that most of a record's answers share, and those answers."""
    fits = _near(exponents, m.UNITS[m.FIRST_WRONG_UNIT :])
    best = int(fits.sum(axis=0).argmax())
    shared = fits[:, best].sum()
    return m.FIRST_WRONG_UNIT + best, fits[:, best] & (shared >= max(2, sized.sum() / 2))


def _kinds(true: Floats, answers: Floats, exponents: Floats) -> Ints:
    """Name the single errors of one record."""
    powers = _near(exponents, m.EXPONENTS)
    padded = true[:, None] * 10.0 ** np.array(m.EXPONENTS[: m.PADDED])
    powers[:, : m.PADDED] &= np.isclose(answers[:, None], padded, rtol=1e-12, atol=0)
    swapped = ((answers[:, None] == true) & (true[:, None] == answers)).any(axis=1)
    cases = {
        m.SWAP: swapped,
        m.ZERO: answers == 0,
        m.SIGN: answers == -true,
        m.POWER: powers.any(axis=1),
        m.DIGIT: list(map(_one_digit_apart, true.tolist(), answers.tolist())),
        m.SMALL: np.abs(exponents) * np.log(10) < _SMALL,
    }
    kinds = np.select([np.array(case, bool) for case in cases.values()], [*cases], m.GROSS)
    return np.asarray(kinds + (kinds == m.POWER) * powers.argmax(axis=1))


def _near(exponents: Floats, candidates: tuple[float, ...]) -> Bools:
    return np.asarray(np.abs(exponents[:, None] - candidates) * np.log(10) < _CLOSE)


def _one_digit_apart(true: float, answer: float) -> bool:
    """Whether one digit is another, or two neighbours have changed places."""
    first, second = f"{true:.15g}", f"{answer:.15g}"
    if len(first) != len(second):
        return False
    places = [k for k, pair in enumerate(zip(first, second, strict=True)) if pair[0] != pair[1]]
    adjacent = len(places) == 2 and places[1] == places[0] + 1
    return len(places) == 1 or (adjacent and sorted(first) == sorted(second))
