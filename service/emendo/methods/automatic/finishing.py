"""The last stage of a fit: abstention, exact ratios, ranges and the level of imputations."""

import numpy as np

from emendo.methods.arrays import Bools, Floats
from emendo.methods.automatic import model as m
from emendo.methods.automatic.abstention import abstain_on_few_answers, abstain_on_many_flags
from emendo.methods.automatic.conclusions import Policy
from emendo.methods.automatic.exact_ratios import find_exact_ratio
from emendo.methods.automatic.judging import Responses, judge
from emendo.methods.automatic.model import Model
from emendo.methods.automatic.shape_fitting import quantiles

_OUTSIDE = 0.005  # the share of true answers beyond each end of the plausible range


def finish(model: Model, records: Responses, history: Floats, numbers: list[int]) -> None:
    """Complete `model.items`. `numbers` are the positions of the numeric covariates."""
    items = model.items
    for j in range(len(items)):
        items[j, [m.LOW_TAIL, m.HIGH_TAIL]] = quantiles(model.shapes[j], [_OUTSIDE, 1 - _OUTSIDE])
    items[:, m.TOTAL] = np.inf
    abstain_on_few_answers(items, records, numbers)
    planes = judge(model, records, history, Policy(), m.FULL).planes
    if abstain_on_many_flags(items, records.targets, planes):
        planes = judge(model, records, history, Policy(), m.FULL).planes
    readings, expected, conclusions = planes[m.READING], planes[m.EXPECTED], planes[m.CONCLUSION]
    items[:, m.TOTAL] = records.weights @ np.abs(np.where(np.isnan(readings), expected, readings))
    for j, item in enumerate(items):
        kept = np.isin(conclusions[:, j], (m.TRUE, m.EXTREME, m.UNJUDGED))
        kept &= ~np.isnan(records.targets[:, j])
        _widen_range(item, planes[:, :, j], kept)
        if item[m.ABSTAINS] != m.RATIO_ONLY:
            # An error that was missed must not raise every imputation.
            largest = np.exp(item[m.CORRECTION_CEILING])
            values = np.clip(readings[kept, j], -largest, largest)
            item[m.SMEAR] = _smear(values, expected[kept, j], records.weights[kept])
            exact = find_exact_ratio(readings[kept, j], records.covariates[kept], numbers)
            item[m.EXACT_SOURCE], item[m.EXACT_RATIO] = exact


def _widen_range(item: Floats, planes: Floats, kept: Bools) -> None:
    """Let the plausible range hold the exceptions too, where there are enough to measure."""
    planes = planes[:, kept & (np.abs(planes[m.READING]) > 0)]
    if planes.shape[1] * item[m.EXCEPTION_RATE] >= 5:
        standard = (np.log(np.abs(planes[m.READING])) - planes[m.CENTRE]) / planes[m.SPREAD]
        outside = max(_OUTSIDE, 2 / len(standard))
        low, high = np.quantile(standard, [outside, 1 - outside])
        item[m.LOW_TAIL] = min(item[m.LOW_TAIL], low)
        item[m.HIGH_TAIL] = max(item[m.HIGH_TAIL], high)


def _smear(values: Floats, expected: Floats, weights: Floats) -> float:
    """Return the ratio of true to expected totals, limiting the largest records' influence."""
    sizes = np.abs(expected)
    if not (weights * sizes).any():
        return 1.0
    weights = weights / np.maximum(sizes / np.quantile(sizes[sizes > 0], 0.9), 1)
    ratio = weights @ (values * np.sign(expected)) / (weights @ sizes)
    return float(np.clip(ratio, 0.0 if not values.any() else 0.2, 5.0))
