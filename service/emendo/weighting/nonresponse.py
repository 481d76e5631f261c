"""Non-response weights: the respondents of a class take over the weight of its non-respondents."""

import math
from dataclasses import dataclass, replace

import numpy as np

from emendo.methods.arrays import Bools, Floats, Ints
from emendo.methods.reweighting import nonresponse_factors
from emendo.records.options import invalid, number
from emendo.weighting.adjustments import of_classes
from emendo.weighting.columns import WeightingClasses
from emendo.weighting.households import Households, household_columns, require_shared
from emendo.weighting.propensity import PropensityModel
from emendo.weighting.response import PATH, read_response
from emendo.weighting.response_variance import ResponseVariance
from emendo.weighting.sample import WeightedSample, Weights, weighted_anywhere
from emendo_client.errors import CannotCalibrate
from emendo_client.v1.weights_pb2 import NonresponseWeights, WeightsSpec


@dataclass(frozen=True)
class _Phase:
    """One round of response: that of households, or that of records."""

    asked: Bools
    responded: Bools
    shares: Floats  # of its household that a record stands for: 0 if not asked, 1 without them
    households: Ints | None = None
    model: PropensityModel | None = None


def adjust_for_nonresponse(
    spec: WeightsSpec, sample: WeightedSample, weights: Weights, variance: ResponseVariance | None
) -> Weights:
    options = spec.nonresponse
    min_respondents = number(options, PATH, "min_respondents", 1, least=1)
    max_factor = number(options, PATH, "max_factor", math.inf, above=1)
    weighted = weighted_anywhere(weights)
    responded, eligible = read_response(options, sample, weighted)
    asked = eligible & ~sample.kept & weighted
    levels = [WeightingClasses.of(sample.table, names, asked) for names in _levels(options)]
    if count := np.count_nonzero(eligible & sample.kept & ~responded & weighted):
        sample.notices.append(
            f"Non-respondents that keep their weight: {count:,}. No other record stands for them, "
            f"so impute their values.{sample.kept_advice(eligible & ~responded)}"
        )
    for phase in _phases(spec, sample, asked, responded & asked):
        start = weights[0]
        adjusted = list(_adjust(sample, phase, levels, weights, min_respondents, max_factor))
        if variance:
            factors = np.divide(adjusted[0], start, out=np.ones(len(start)), where=start > 0)
            variance.add(adjusted, factors, phase.shares, levels[0].index, phase.households)
        weights = adjusted
    return weights


def _adjust(
    sample: WeightedSample,
    phase: _Phase,
    levels: list[WeightingClasses],
    weights: Weights,
    min_respondents: float,
    max_factor: float,
) -> Weights:
    # The full sample decides which classes are large enough, so that replicates differ smoothly.
    enough = [_respondents(phase, c.index, weights[0]) > min_respondents - 0.5 for c in levels]

    def adjust(start: Floats, scale: Floats, is_full_sample: bool) -> Floats:
        design = scale * sample.design[0]
        most = max_factor * np.where(design != 0, design, start + (start == 0))
        for classes, is_large in zip(levels, enough, strict=True):
            raised = is_large & phase.responded & (start != 0)
            caps = np.maximum(np.divide(most, start, out=np.ones(len(start)), where=raised), 1)
            model = phase.model if classes is levels[0] else None
            start = start * _pass_on(sample, phase, classes, start, caps, model, is_full_sample)
            left = phase.asked & ~phase.responded & (start != 0)
            if not left.any():
                return start + 0.0  # never a negative zero
            if is_full_sample:
                sample.notices.append(
                    "A coarser class took over the non-response that these could not carry: "
                    f"{classes.labels(left)}."
                )
        raise _refusal(sample, levels[-1], left)

    return sample.adjust_each(weights, adjust)


def _respondents(phase: _Phase, classes: Ints, weights: Floats) -> Floats:
    """Return the number of respondents in each record's class."""
    counts = np.bincount(classes, phase.shares * (phase.responded & (weights > 0)))
    return np.asarray(counts[classes], np.float64)


def _pass_on(
    sample: WeightedSample,
    phase: _Phase,
    classes: WeightingClasses,
    before: Floats,
    caps: Floats,
    model: PropensityModel | None,
    is_full_sample: bool,
) -> Floats:
    """Return the factors by which one level of classes multiplies the weights."""
    counted = before * phase.shares
    fit = model.fit(counted, phase.responded, is_full_sample) if model else None
    odds = fit.odds if fit else np.ones(len(before))
    factors = nonresponse_factors(counted, phase.responded, odds, classes.index, caps)
    factors[~phase.asked] = 1
    if not is_full_sample:
        return factors
    if fit:
        sample.notices.append(fit.notice)
    if sample.adjustments is not None:
        # What makes a class's sum come right: its respondents below the cap, or else what is left.
        free = phase.responded & (factors < caps * (1 - 1e-12))
        left = phase.asked & ~phase.responded & (factors > 0)
        slopes = np.where(free, 1 - 1 / np.maximum(factors, 1), left)
        adjustment = of_classes(classes.index, counted, counted * factors, slopes)
        if fit:
            adjustment = fit.added_to(adjustment, classes.index, counted * factors, slopes * free)
        chances = np.where(phase.responded, 1 / np.maximum(factors, 1), 1)
        sample.adjustments.append(
            replace(adjustment, response=chances, responding_unit=phase.households)
        )
    return factors


def _phases(
    spec: WeightsSpec, sample: WeightedSample, asked: Bools, responded: Bools
) -> list[_Phase]:
    options, table, model = spec.nonresponse, sample.table, None
    if options.HasField("propensity"):
        model = PropensityModel.read(options.propensity, table, asked)
    if not options.HasField("household"):
        _notice_single_rows(spec, sample, asked, responded)
        return [_Phase(asked, responded, asked.astype(float), model=model)]
    homes = WeightingClasses.of(table, household_columns(spec.design, options.household), asked)
    names = set(options.propensity.categories).union(options.propensity.numbers, *_levels(options))
    require_shared(names, homes, asked, "it cannot explain whether their household responded")
    households = Households(homes.index, asked)
    reached = asked & (households.sum(responded)[homes.index] > 0)
    phases = [_Phase(asked, reached, households.shares(), homes.index, model)]
    if count := np.count_nonzero(reached & ~responded):
        sample.notices.append(
            f"Non-respondents in responding households: {count:,}. The respondents of their class "
            "took over their weight, after that of whole households."
        )
        phases.append(_Phase(reached, responded, reached.astype(float)))
    return phases


def _notice_single_rows(
    spec: WeightsSpec, sample: WeightedSample, asked: Bools, responded: Bools
) -> None:
    """Warn where refusing households have one row each, so that counting rows is wrong."""
    for name in filter(None, [spec.totals.equal_within, *spec.design.clusters[-1:]]):
        columns = household_columns(spec.design, name)
        homes = WeightingClasses.of(sample.table, columns, np.zeros(len(asked), bool)).index
        rows, answers = np.bincount(homes, asked), np.bincount(homes, responded)
        refusing = rows[(rows > 0) & (answers == 0)]
        if len(refusing) >= 5 and refusing.max() == 1 and answers.sum() > 1.5 * np.sum(answers > 0):
            sample.notices.append(
                f"Every {name} without a respondent has one row, and the others have more. If they "
                f'are households, set nonresponse.household = "{name}", or the factors are too low.'
            )
            return


def _refusal(sample: WeightedSample, classes: WeightingClasses, left: Bools) -> CannotCalibrate:
    advice = sample.kept_advice(np.isin(classes.index, classes.index[left]))
    return CannotCalibrate(
        f"{PATH}: too few respondents to carry the non-respondents of {classes.labels(left)}. "
        f"Add a coarser list to classes, or ease min_respondents or max_factor.{advice}",
        f"{PATH}.classes",
    )


def _levels(options: NonresponseWeights) -> list[list[str]]:
    """Return the columns of each level of classes, finest first."""
    nested = bool(options.classes) and all(item.HasField("list_value") for item in options.classes)
    lists = [item.list_value.values for item in options.classes] if nested else [options.classes]
    levels = [[item.string_value for item in items] for items in lists]
    if not all(all(names) for names in levels):
        raise invalid(PATH, "classes", "It must be a list of columns, or a list of such lists.")
    return levels
