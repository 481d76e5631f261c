"""From a spec and a sample's files to the table of estimates."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from emendo.estimation import drivers
from emendo.estimation.cells import CellBlock, marks
from emendo.estimation.estimate_rules import EstimateRules
from emendo.estimation.figures import Figures, Reading, choices, combined, in_one_file
from emendo.estimation.imputations import (
    check_not_stacked,
    imputation_notices,
    require_same_records,
)
from emendo.estimation.likely_mistakes import twin_codes
from emendo.estimation.plan import Plan, Planned, Statistic
from emendo.estimation.sample import Robustness, Sample, errors_of
from emendo.estimation.selection import Classification
from emendo.estimation.statistics import Domains, divided
from emendo.methods.arrays import Floats
from emendo.methods.blas import one_thread
from emendo.records.codes import in_natural_order
from emendo.records.ids import column_names
from emendo.records.options import invalid
from emendo.records.table import Table, Texts, concatenate
from emendo_client.errors import InvalidRequest, LimitExceeded
from emendo_client.estimate_columns import PREVIOUS_ROLE, imputation_role
from emendo_client.estimate_columns import EstimateColumn as C
from emendo_client.v1.estimates_pb2 import EstimatesSpec

MAX_CELLS = 1_000_000
MAX_CODES = 1_000


@dataclass(frozen=True)
class Estimated:
    table: Table
    drivers: Table | None
    weights: Floats  # the final ones, of the first file
    notices: list[str]


@one_thread()
def estimate(
    spec: EstimatesSpec,
    tables: Sequence[Table],
    *,
    previous: Table | None = None,
    previous_spec: EstimatesSpec | None = None,
    most_drivers: int = 0,
    robustness: Robustness | None = None,
) -> Estimated:
    """Estimate from one table, or from several that are imputations of the same records."""
    plan = Plan.read(spec)
    rules = EstimateRules.read(spec.rules, plan)
    _check_drivers(spec, plan, most_drivers)
    samples = [Sample.read(spec, tables[0], "", robustness)]
    for index, table in enumerate(tables[1:], 1):
        samples.append(samples[0].imputed_again(table, imputation_role(index), robustness))
    require_same_records(plan, samples)
    last = None
    if previous is not None:
        last = Sample.read(previous_spec or spec, previous, PREVIOUS_ROLE, robustness)
    files = [*samples, *filter(None, [last])]
    for sample in filter(None, [samples[0], last]):
        check_not_stacked(plan, sample)
    units = drivers.Units.of(samples[0], last) if most_drivers else None
    classified = lru_cache(8)(lambda by: Classification.of(by, files))
    blocks, driving, cells = [], [], 0
    for planned in plan.estimates:
        block = CellBlock(planned, classified(planned.by), _codes(planned, files), {})
        if (cells := cells + len(block)) > MAX_CELLS:
            problem = f"The estimates have more than {MAX_CELLS:,} cells. Use fewer domains."
            raise LimitExceeded(f"{planned.path}: {problem}", planned.path)
        if not len(block):
            samples[0].notices[f'No record has the codes that "{planned.name}" needs.'] = None
        found, first, final = _figures(block, files, plan)
        block.figures.update(combined(planned, found[: len(samples)], plan.confidence))
        if last is not None:
            _compare(block.figures, combined(planned, found[-1:], plan.confidence))
        blocks.append(block)
        if units is not None and not planned.quantiles:
            before = None if last is None else final
            rows, columns = drivers.drivers(first, before, block.codes or [""], units, most_drivers)
            driving.append(Table({**block.labels(plan).take(rows).columns, **columns}))
    failed, failures = rules.check(blocks)
    table = concatenate(
        _rows(block, plan, each) for block, each in zip(blocks, failed, strict=True)
    )
    notices = [*_file_notices(samples, last), *imputation_notices(plan, samples)]
    notices += _twin_notices(plan, files)
    if last is not None and previous_spec is None and spec.totals.margins:
        notices.append(
            "Last period's weights were calibrated to this period's totals. If it had others, "
            "give its spec as --previous-spec."
        )
    listing = concatenate(driving) if most_drivers else None
    return Estimated(table, listing, samples[0].estimator.weights, [*notices, *failures])


def _figures(
    block: CellBlock, files: Sequence[Sample], plan: Plan
) -> tuple[list[Figures], Reading, Reading]:
    """Return each file's figures, and what was read from the first file and from the last."""
    found, kept = [], list[Reading]()
    for sample, index in zip(files, block.classes.indices, strict=True):
        with errors_of(sample.role):
            reading = Reading.of(block.planned, sample, Domains(index, block.classes.count))
        figures = in_one_file(reading, block.codes or [""], plan.confidence)
        found.append({name: column[: len(block)] for name, column in figures.items()})
        kept = [*kept[:1], reading]
    return found, kept[0], kept[-1]


def _codes(planned: Planned, files: Sequence[Sample]) -> tuple[str, ...]:
    if planned.statistic != Statistic.SHARE:
        return ()
    found: set[str] = set()
    for sample in files:
        with errors_of(sample.role):
            answers = sample.codes(planned.options.variable)[0].values
        found.update(code for answer in answers for code in choices(planned, answer))
    if len(found) > MAX_CODES:
        problem = f"It has {len(found):,} codes, and a share takes at most {MAX_CODES:,}."
        raise invalid(planned.path, "variable", f"{problem} For an amount, use a mean or total.")
    return in_natural_order(found)


def _compare(figures: Figures, previous: Figures) -> None:
    figures[C.PREVIOUS_ESTIMATE] = previous[C.ESTIMATE]
    figures[C.PREVIOUS_STANDARD_ERROR] = previous[C.STANDARD_ERROR]
    figures[C.CHANGE] = figures[C.ESTIMATE] - previous[C.ESTIMATE]
    figures[C.RELATIVE_CHANGE] = divided(figures[C.CHANGE], np.abs(previous[C.ESTIMATE]))


def _rows(block: CellBlock, plan: Plan, failed: Texts | None) -> Table:
    found = {
        **block.figures,
        C.CONFIDENCE_LEVEL: np.full(len(block), plan.confidence),
        C.MARKS: marks(block.figures, plan),
        C.FAILED_RULES: failed,
    }
    figures = {name.value: column for name in C if (column := found.get(name)) is not None}
    return Table({**block.labels(plan).columns, **figures})


def _check_drivers(spec: EstimatesSpec, plan: Plan, most: int) -> None:
    if most > drivers.MAX_DRIVERS:
        raise InvalidRequest(f"drivers may be at most {drivers.MAX_DRIVERS}.", "drivers")
    if not most:
        return
    if all(each.quantiles for each in plan.estimates):
        problem = "No single record drives a quantile, and the spec has no other estimate."
        raise InvalidRequest(problem, "drivers")
    for name in {*column_names(spec.id, "id"), *plan.by} & {*drivers.COLUMNS, *C}:
        problem = f'The list of driving records has a column named "{name}". Rename yours.'
        raise InvalidRequest(problem, "drivers")


def _file_notices(samples: Sequence[Sample], last: Sample | None) -> list[str]:
    own = dict.fromkeys(notice for sample in samples for notice in sample.notices)
    earlier = (f"Last period: {n}" for n in (last.notices if last else ()) if n not in own)
    return [*own, *earlier]


def _twin_notices(plan: Plan, files: Sequence[Sample]) -> Iterator[str]:
    shares = [each.options.variable for each in plan.estimates if each.statistic == Statistic.SHARE]
    for name in dict.fromkeys([*plan.by, *shares]):
        yield from twin_codes(name, (c for each in files for c in each.codes(name)[0].values))
