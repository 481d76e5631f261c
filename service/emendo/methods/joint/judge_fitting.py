"""Learn from a file how often its answers slip, and how its true answers lie around predictions.

The items share one rate of slips, and the kinds of slip have fixed shares. So the slips that stand
out tell how many subtle ones there are, and a file with none of the first is left alone. What only
one item shows goes to that item's rate of true exceptions. The fit is by EM.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import stdtr

from emendo.methods.arrays import Bools, Floats, Keys
from emendo.methods.automatic.digits import resolution
from emendo.methods.joint.encoding import BEND, WORKING_DEVIATION, WORKING_MEAN
from emendo.methods.joint.judging import EXCEPTIONS, SLIPS, Judge
from emendo.methods.joint.model import CENTRE, SPREAD, JointModel
from emendo.methods.joint.predictive import predictions
from emendo.methods.joint.screening import off_heaps
from emendo.methods.joint.spread import student_log_density
from emendo.methods.joint.typing_slips import BINS, STEP, WIDTH, Shapes, densities

_ROUNDS, _MOST_ANSWERS, _COMPARED = 3, 3000, 200
# Heavier tails would take the slips for true answers. The exceptions allow for long tails instead.
_FREEDOMS = np.array([5.0, 8.0, 15.0])
# Before the file is seen, each rate is as if this share of this many answers had been found.
_PRIOR_RATE, _PRIOR_ANSWERS = 0.002, 300.0
_LEAST_EXCEPTIONS, _MOST_EXCEPTIONS, _MOST_SLIPS = 0.001, 0.5, 0.05
# A wrong code looks like a rare person, so codes take the numbers' rate, or this if it is more.
_LEAST_WRONG_CODES = 0.005
_PRIOR_IN_BIN = 1.0
_BROAD = 0.1  # of an item's overall distribution is a wide Cauchy's, so no value is impossible
_MISSES = np.sinh(np.linspace(-8, 8, 801))


class _Number(NamedTuple):
    item: int
    values: Floats
    laws: Floats  # each value's predicted centre and spread
    as_predicted: Floats  # the probability that it is neither a slip nor an exception
    true: Floats  # the probability that it is no slip


def fit_judge(
    model: JointModel, answers: Floats, kept: Floats, keys: Keys, used: Bools, dates: Bools
) -> Judge:
    """Learn from the `used` answers, records by targets. The records must be in random order.

    The model was fitted to `kept`, which lacks the answers that are already thought wrong.
    """
    targets, scales = used.shape[1], model.encoding.scales
    coded = np.diff(model.encoding.first_level)[:targets] > 0
    shapes = Shapes(
        np.ones((targets, 4)), np.ones((targets, BINS)), np.ones((targets, BINS)), dates
    )
    rates, numbers = np.full((targets, 2), _PRIOR_RATE), []
    for j in np.flatnonzero(used.any(axis=0) & ~coded).tolist():
        rows = np.flatnonzero(used[:, j])[:_MOST_ANSWERS]
        laws = predictions(model, j, kept[rows], keys[rows])[:, [CENTRE, SPREAD]]
        trust = 1.0 - np.isnan(kept[rows, j])
        numbers.append(_Number(j, answers[rows, j], laws, trust, trust.copy()))
        shapes.numbers[j, STEP] = resolution(answers[rows, j])
    for _ in range(_ROUNDS if numbers else 0):
        tables = []
        for number in numbers:
            _fit_shape(shapes, scales[number.item], number)
            given = number.values != 0
            tables.append(np.empty((given.sum(), 3)))
            laws = np.ascontiguousarray(number.laws[given])
            densities(shapes, scales, number.item, laws, number.values[given], tables[-1])
        chances = _fit_rates([number.item for number in numbers], tables, rates)
        for number, (usual, _, slipped) in zip(numbers, chances, strict=True):
            given = number.values != 0
            number.as_predicted[given], number.true[given] = usual, 1 - slipped
    rates[coded] = np.maximum(rates[coded], _LEAST_WRONG_CODES) * [1, 0]
    return Judge(model, shapes, rates)


def _fit_rates(items: list[int], tables: list[Floats], rates: Floats) -> list[Floats]:
    """Update `rates`. Return each item's chances of the three explanations, by its answers."""
    sizes, prior = np.array([len(table) for table in tables]), _PRIOR_RATE * _PRIOR_ANSWERS
    owners, table = np.repeat(np.arange(len(items)), sizes), np.concatenate(tables).T.copy()
    slips, exceptions = rates[0, SLIPS], rates[items, EXCEPTIONS]
    for _ in range(20):
        shares = np.repeat(exceptions, sizes)
        usual = (1 - slips - shares) * table[0] + 1e-200
        chances = np.stack([usual, shares * table[1], slips * table[2]])
        chances /= chances.sum(axis=0)
        unusual, slipped = (np.bincount(owners, row, len(items)) for row in chances[1:])
        # One item with many seeming slips must not raise the rate of all.
        slipped = np.minimum(slipped, 1.5 * slips * sizes + 2 * np.sqrt(slips * sizes))
        slips = min((slipped.sum() + prior) / (sizes.sum() + _PRIOR_ANSWERS), _MOST_SLIPS)
        exceptions = (unusual + prior) / (sizes + _PRIOR_ANSWERS)
        exceptions = exceptions.clip(_LEAST_EXCEPTIONS, _MOST_EXCEPTIONS)
    rates[:, SLIPS], rates[items, EXCEPTIONS] = slips, exceptions
    return np.split(chances, np.cumsum(sizes)[:-1], axis=1)


def _fit_shape(shapes: Shapes, scales: Floats, number: _Number) -> None:
    j, (centres, spreads) = number.item, number.laws.T
    (bend, mean, unit), step = (
        scales[[BEND, WORKING_MEAN, WORKING_DEVIATION]],
        shapes.numbers[j, STEP],
    )

    def working(values: Floats) -> Floats:
        return np.asarray(((np.arcsinh(values / bend) if bend else values) - mean) / unit)

    values = working(number.values)
    # A heap would shrink the spread until all other answers looked wrong.
    weights = number.as_predicted * np.where(off_heaps(number.values), 1.0, 1e-3) + 1e-9
    freedom, scale = _student((values - centres) / spreads, weights)
    peak = np.exp(student_log_density(np.zeros(1), np.array(freedom), np.ones(1)))[0]
    shapes.numbers[j] = step, freedom, scale, peak

    edges = WIDTH * (np.arange(BINS + 1) - BINS / 2)
    counts = np.bincount(np.searchsorted(edges[1:-1], values, "right"), number.true, BINS)
    if step:  # a bin stands for all that rounds to its values
        plain = bend * np.sinh(mean + unit * edges) if bend else mean + unit * edges
        edges = working((np.ceil(plain / step) - 0.5) * step)
    misses = (edges[1:-1, None] - centres[:_COMPARED]) / np.hypot(
        scale * spreads[:_COMPARED], WIDTH
    )
    below = np.interp(misses, _MISSES, _cumulative(freedom)).mean(axis=1)
    shares = np.diff(below, prepend=0.0, append=1.0)
    shapes.factors[j] = (counts + _PRIOR_IN_BIN) / (counts.sum() * shares + _PRIOR_IN_BIN)
    density = shapes.factors[j] * shares / np.maximum(np.diff(edges), WIDTH / 2)
    cauchy = 2 / (np.pi * (4 + ((edges[1:] + edges[:-1]) / 2) ** 2))
    shapes.overall[j] = (1 - _BROAD) * density + _BROAD * cauchy


def _student(misses: Floats, weights: Floats) -> tuple[float, float]:
    """Return the likeliest degrees of freedom and scale."""
    freedoms, variances = _FREEDOMS[:, None], np.ones((len(_FREEDOMS), 1))
    for _ in range(10):
        pulls = weights * (freedoms + 1) / (freedoms + misses**2 / variances)
        variances = np.maximum((pulls * misses**2).sum(axis=1) / pulls.sum(axis=1), 0.01)[:, None]
    best = (
        (student_log_density(misses, freedoms, np.sqrt(variances)) * weights).sum(axis=1).argmax()
    )
    return float(_FREEDOMS[best]), float(np.sqrt(variances[best, 0]))


@cache
def _cumulative(freedom: float) -> Floats:
    return np.asarray(stdtr(freedom, _MISSES))
