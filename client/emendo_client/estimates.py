"""The call that gives estimates with their standard errors."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from emendo_client import codec
from emendo_client.answer_table import for_specs
from emendo_client.caller_table import CallerTable
from emendo_client.columns import INPUT_SUFFIXES, named_columns
from emendo_client.display import Summary, counted, prints_as
from emendo_client.errors import InvalidTable
from emendo_client.estimate_columns import IMPUTATION_NUMBERS
from emendo_client.plans import Plan, Stream
from emendo_client.specs import SpecSource, load_spec
from emendo_client.stored import get_model
from emendo_client.tables import records_of
from emendo_client.v1.estimates_pb2 import EstimateRequest, EstimateResponse, EstimatesSpec

T = TypeVar("T")
DRIVERS = 3
"""How many records to list for each cell, unless the caller says."""

_NAME = re.compile(r"""`([^`]+)`|"[^"]*"|'[^']*'|([^\W\d][\w.]*)""")


def _summary(result: "Estimates[Any]") -> Summary:
    tables = {"table": result.table, "drivers": result.drivers}
    sizes: dict[str, Iterable[str]] = {
        name: [counted(records_of(table).rows, "row")]
        for name, table in tables.items()
        if table is not None
    }
    return "Estimates", sizes | {"notices": result.notices}


@prints_as(_summary)
@dataclass(frozen=True)
class Estimates(Generic[T]):
    """`table` has a row for each cell. `drivers` lists the records that contribute most to each."""

    table: T
    drivers: T | None
    notices: list[str]


def estimate(
    spec: SpecSource[EstimatesSpec],
    table: T,
    *further_imputations: T,
    previous: T | None = None,
    previous_spec: SpecSource[EstimatesSpec] | None = None,
    drivers: bool | int = False,
) -> Plan[Estimates[T]]:
    """Estimate totals, means, ratios, shares and quantiles, with standard errors.

    Several tables are imputations of the same records, and are pooled. `previous` is last period's
    sample, weighted by `previous_spec`. `drivers` is how many records to list for each cell, or
    True for 3. Nothing is stored.
    """
    options = estimate_options(spec, previous_spec, drivers)
    if isinstance(table, list | tuple) and not all(isinstance(r, Mapping) for r in table[:1]):
        advice = "For several imputations, write estimate(spec, *tables)."
        raise InvalidTable(f"The list holds a {type(table[0]).__name__}, and no rows. {advice}")

    def opened(own: EstimatesSpec, each: Any) -> Plan[tuple[CallerTable, set[str]]]:
        records, wanted = records_of(each), set(columns_read(own, options.spec))
        if not own.outliers.model:
            return records, wanted
        info = yield from get_model(own.outliers.model)
        return for_specs(records, info.spec), {*wanted, *info.columns}

    sent = [("table", *(yield from opened(options.spec, table)))]
    for each in further_imputations:
        sent.append(("further_imputations", *(yield from opened(options.spec, each))))
    require_equal_sizes([(f"Imputation {k + 1}", s[1].rows) for k, s in enumerate(sent)])
    if previous is not None:
        sent.append(("previous", *(yield from opened(spec_of_previous(options), previous))))

    def requests() -> Iterator[EstimateRequest]:
        yield options
        for field, records, wanted in sent:
            for chunk in records.chunks(wanted):
                yield EstimateRequest(**{field: chunk})  # type: ignore[arg-type]

    return estimates_from((yield Stream("EstimateStream", requests)), sent[0][1], bool(drivers))


def estimate_options(
    spec: SpecSource[EstimatesSpec], previous_spec: SpecSource[EstimatesSpec] | None, drivers: int
) -> EstimateRequest:
    earlier = None if previous_spec is None else load_spec(previous_spec, EstimatesSpec)
    most = load_spec({"drivers": DRIVERS if drivers is True else drivers or 0}, EstimateRequest)
    return EstimateRequest(
        spec=load_spec(spec, EstimatesSpec), previous_spec=earlier, drivers=most.drivers
    )


def spec_of_previous(options: EstimateRequest) -> EstimatesSpec:
    return options.previous_spec if options.HasField("previous_spec") else options.spec


def columns_read(*specs: EstimatesSpec) -> list[str]:
    """Return every text in some specs that could name a column, those in conditions included.

    Add the columns that would show that a table stacks several imputations.
    """
    conditions = (each.where for spec in specs for each in spec.estimates)
    names = ["".join(found) for text in conditions for found in _NAME.findall(text) if any(found)]
    beside = (f"{name}{suffix}" for name in names for suffix in ("", *INPUT_SUFFIXES))
    named = (name for spec in specs for name in named_columns(spec))
    return list(dict.fromkeys([*named, *beside, *IMPUTATION_NUMBERS]))


def require_equal_sizes(imputations: Sequence[tuple[str, int]]) -> None:
    """They are sent end to end, so the service could not tell where an odd one stops."""
    first, size = imputations[0]
    for name, rows in imputations:
        if rows != size:
            raise InvalidTable(
                f"{name} has {counted(rows, 'record')}, and {first} has {size:,}. Several tables "
                "are imputations of one sample, so they hold the same records."
            )


def estimates_from(
    replies: Sequence[EstimateResponse], records: CallerTable, has_drivers: bool
) -> Estimates[Any]:
    """Return a call's replies in the shape of the caller's table."""
    table = records.shaped(codec.columns_of(reply.table for reply in replies))
    drivers = records.shaped(codec.columns_of(r.drivers for r in replies)) if has_drivers else None
    return Estimates(table, drivers, [notice for reply in replies for notice in reply.notices])
