"""Tell which records responded, and which were meant to."""

import numpy as np

from emendo.methods.arrays import Bools
from emendo.records.options import invalid, refuse_ignored
from emendo.records.statuses import Status
from emendo.records.table import Table
from emendo.weighting.columns import has_answer, marked_as, positions_among, yes_or_no
from emendo.weighting.sample import WeightedSample
from emendo_client.v1.weights_pb2 import NonresponseWeights

PATH = "nonresponse"


def read_response(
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
