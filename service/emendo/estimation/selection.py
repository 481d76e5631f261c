"""Which records an estimate counts, and in which domain."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from emendo.estimation.conditions import meeting
from emendo.estimation.likely_mistakes import reversed_response
from emendo.estimation.plan import Planned, Statistic
from emendo.estimation.sample import Sample, errors_of, recoded
from emendo.estimation.statistics import Domains
from emendo.methods.arrays import Bools, Ints, Marks
from emendo.records.codes import in_natural_order
from emendo.records.states import State
from emendo.records.table import Texts
from emendo.weighting.columns import cell_text
from emendo_client.errors import InvalidValue


@dataclass(frozen=True)
class Classification:
    """The domains that some columns form, numbered alike in all the files of a call."""

    labels: dict[str, Texts]  # for each column, the code of each domain
    count: int
    indices: list[Ints]  # for each file, each record's domain, or `count` if it lacks a code

    @classmethod
    def of(cls, names: Sequence[str], samples: Sequence[Sample]) -> "Classification":
        """Cross the columns in full, unless half the combinations or more never occur.

        So a table keeps its empty cells, and nested columns give only the pairs that exist.
        """
        sizes = [len(sample.table) for sample in samples]
        columns = [_in_all_files(name, samples) for name in names]
        coded, index = np.ones(sum(sizes), bool), np.zeros(sum(sizes), np.int64)
        for column in columns:
            coded &= column.indices >= 0
        places = [column.indices[coded] for column in columns]
        found, shape = index[coded], [len(column.values) for column in columns]
        for position, (place, size) in enumerate(zip(places, shape, strict=True)):
            found = found * size + place
            if position or len(columns) > 1:
                found = np.unique(found, return_inverse=True)[1]
        count = int(found.max(initial=-1)) + 1
        if len(columns) > 1 and 2 * count > math.prod(shape):
            found, count = np.ravel_multi_index(places, shape), math.prod(shape)
            codes = list(np.unravel_index(np.arange(count), shape))
        else:
            rows = np.zeros(count, np.int64)
            rows[found] = np.arange(len(found))
            codes = [place[rows] for place in places]
        index[~coded], index[coded] = count, found
        labels = {n: Texts(c.values, k) for n, c, k in zip(names, columns, codes, strict=True)}
        return cls(labels, count, np.split(index, np.cumsum(sizes)[:-1]))


def _in_all_files(name: str, samples: Sequence[Sample]) -> Texts:
    own = []
    for sample in samples:
        with errors_of(sample.role):
            own.append(sample.codes(name)[0])
    levels = in_natural_order(code for texts in own for code in texts.values)
    return Texts(levels, np.concatenate([recoded(t, levels, t.indices >= 0).indices for t in own]))


def selected(
    planned: Planned, sample: Sample, domains: Domains, states: dict[str, Marks]
) -> Domains:
    """Keep the records that meet `where`, and to which every column applies. Refuse a gap.

    `states` are those of the estimate's variables.
    """
    states = {**states, **{name: sample.codes(name)[1] for name in planned.by}}
    inside, gaps = sample.counted.copy(), dict[str, Bools]()
    if planned.where is not None:
        passed, gaps = meeting(planned.where, sample)
        inside &= passed
    sample.notices.update(dict.fromkeys(_left_out(planned, sample, inside, states)))
    if sample.spec.HasField("nonresponse"):
        for name in planned.variables:
            answered = states[name] == State.REPORTED
            sample.notices.update(dict.fromkeys(reversed_response(name, answered, sample.counted)))
    for state in states.values():
        inside &= state != State.NOT_APPLICABLE
    for name, state in states.items():
        gaps[name] = gaps.get(name, np.zeros(len(inside), bool)) | (state == State.MISSING)
    lacking = inside & np.any([*gaps.values(), np.zeros(len(inside), bool)], axis=0)
    if count := int(lacking.sum()):
        if not planned.options.omit_missing:
            row = int(lacking.argmax())
            raise _gap(planned, sample, row, next(n for n, gap in gaps.items() if gap[row]), count)
        notice = f'"{planned.name}" leaves out records that lack a value: {count:,}.'
        if planned.statistic == Statistic.TOTAL:
            share = _share_of_weight(sample, lacking, inside)
            notice += f" So the total lacks their part, and they have {share} of the weight."
        sample.notices[notice] = None
    return domains.only(inside & ~lacking)


def _left_out(
    planned: Planned, sample: Sample, wanted: Bools, states: dict[str, Marks]
) -> Iterator[str]:
    """Say where "not applicable" makes a figure cover less than its name suggests."""
    skipped = {name: wanted & (state == State.NOT_APPLICABLE) for name, state in states.items()}
    if planned.statistic == Statistic.TOTAL and not sample.spec.HasField("nonresponse"):
        # Editing marks a non-respondent's blanks so, where a column tells who responded.
        for name in (name for name in skipped if skipped[name].any()):
            yield (
                f"Totals leave out the records to which {name} does not apply: "
                f"{skipped[name].sum():,}, with {_share_of_weight(sample, skipped[name], wanted)} "
                "of the weight. If they are non-respondents, add `nonresponse` to the spec."
            )
    if planned.statistic == Statistic.RATIO:
        for name, other in (planned.variables, planned.variables[::-1]):
            if (alone := skipped[name] & (states[other] == State.REPORTED)).any():
                yield (
                    f'"{planned.name}" leaves out the {other} of the records to which {name} does '
                    f"not apply: {alone.sum():,}. So it is not the ratio of the two whole totals."
                )


def _share_of_weight(sample: Sample, part: Bools, whole: Bools) -> str:
    weights = np.abs(sample.estimator.weights)
    return f"{weights[part].sum() / (weights[whole].sum() or 1):.1%}"


def _gap(planned: Planned, sample: Sample, row: int, name: str, count: int) -> InvalidValue:
    cell = cell_text(sample.table, name, row).strip()
    problem = f'"{cell}" means missing' if cell else "the cell is empty"
    others = f" Records with a gap: {count:,}." if count > 1 else ""
    advice = "Impute first, or set omit_missing = true to leave such records out."
    return sample.table.invalid(
        row, name, f"{problem}, and {planned.path} needs it.{others} {advice}"
    )
