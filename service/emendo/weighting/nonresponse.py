"""Non-response weights: the respondents of a class take over the weight of its non-respondents."""

import math

import numpy as np

from emendo.methods.arrays import Bools, Floats
from emendo.methods.reweighting import pass_to_respondents
from emendo.records.options import invalid, number, refuse_ignored
from emendo.records.statuses import Status
from emendo.records.table import Table
from emendo.weighting.columns import (
    WeightingClasses,
    has_answer,
    marked_as,
    positions_among,
    yes_or_no,
)
from emendo.weighting.sample import WeightedSample, Weights, weighted_anywhere
from emendo_client.errors import CannotCalibrate
from emendo_client.v1.weights_pb2 import NonresponseWeights

PATH = "nonresponse"


def adjust_for_nonresponse(
    options: NonresponseWeights, sample: WeightedSample, weights: Weights
) -> Weights:
    min_respondents = int(number(options, PATH, "min_respondents", 1, least=1))
    max_factor = number(options, PATH, "max_factor", math.inf, above=1)
    weighted = weighted_anywhere(weights)
    responded, eligible = _response(options, sample, weighted)
    movable = eligible & ~sample.kept
    levels = [
        WeightingClasses.of(sample.table, names, movable & weighted) for names in _levels(options)
    ]
    if count := np.count_nonzero(eligible & sample.kept & ~responded & weighted):
        sample.notices.append(
            f"Non-respondents that keep their weight: {count:,}. No other record stands for them, "
            f"so impute their values.{sample.kept_advice(eligible & ~responded)}"
        )

    def adjust(start: Floats, _scale: Floats, is_full_sample: bool) -> Floats:
        carried, unplaced = start * (movable & responded), start * (movable & ~responded)
        caps = np.multiply(carried, max_factor, out=np.zeros(len(start)), where=carried > 0)
        for classes in levels:
            carried, unplaced = pass_to_respondents(
                carried, unplaced, classes.index, caps, min_respondents
            )
            if not unplaced.any():
                return np.where(movable, carried, start)
            if is_full_sample:
                sample.notices.append(
                    "A coarser class took over the non-response that these could not carry: "
                    f"{classes.labels(unplaced > 0)}."
                )
        last = levels[-1]
        advice = sample.kept_advice(np.isin(last.index, last.index[unplaced > 0]) & responded)
        raise CannotCalibrate(
            f"{PATH}: too few respondents to carry the non-respondents of "
            f"{last.labels(unplaced > 0)}. Add a coarser list to classes, or ease min_respondents "
            f"or max_factor.{advice}",
            f"{PATH}.classes",
        )

    return sample.adjust_each(weights, adjust)


def _levels(options: NonresponseWeights) -> list[list[str]]:
    """Return the columns of each level of classes, finest first."""
    nested = bool(options.classes) and all(item.HasField("list_value") for item in options.classes)
    lists = [item.list_value.values for item in options.classes] if nested else [options.classes]
    levels = [[item.string_value for item in items] for items in lists]
    if not all(all(names) for names in levels):
        raise invalid(PATH, "classes", "It must be a list of columns, or a list of such lists.")
    return levels


def _response(
    options: NonresponseWeights, sample: WeightedSample, weighted: Bools
) -> tuple[Bools, Bools]:
    """Mark the records that responded, and those that were meant to."""
    if options.HasField("response") == bool(options.items):
        raise invalid("", PATH, "It needs either `response` or `items`, to tell who responded.")
    if options.items:
        refuse_ignored(options, PATH, ["respondent_codes", "ineligible_codes"], "with `items`")
        return _answered(options, sample.table)
    refuse_ignored(options, PATH, ["missing_codes"], "with `response`")
    table, name = sample.table, options.response
    for code in set(options.respondent_codes) & set(options.ineligible_codes):
        raise invalid(PATH, "ineligible_codes", f'"{code}" is also in respondent_codes.')
    codes = list(dict.fromkeys([*options.respondent_codes, *options.ineligible_codes]))
    positions = positions_among(table, name, codes)
    for unseen in np.setdiff1d(np.arange(len(codes)), positions):
        sample.notices.append(f'No record has the code "{codes[unseen]}" in {name}.')
    eligible = positions < len(set(options.respondent_codes))
    if options.respondent_codes:
        return eligible & (positions >= 0), eligible
    advice = " List the codes that mean a response in respondent_codes."
    return yes_or_no(table, name, eligible & weighted, advice), eligible


def _answered(options: NonresponseWeights, table: Table) -> tuple[Bools, Bools]:
    responded, eligible = np.zeros((2, len(table)), bool)
    for name in options.items:
        made = marked_as(table, name, Status.IMPUTED, Status.DEDUCED)
        applies = ~marked_as(table, name, Status.NOT_APPLICABLE)
        responded |= has_answer(table, name, options.missing_codes) & applies & ~made
        eligible |= applies
    return responded, eligible
