"""Estimates with standard errors, from files and from tables in memory."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from emendo.estimation.conditions import column_kinds
from emendo.estimation.imputations import require_same_statuses
from emendo.estimation.plan import Plan, Statistic
from emendo.estimation.sample import weights_spec
from emendo.formats.listener import Listener
from emendo.formats.needs import Needs
from emendo.formats.source import Source
from emendo.records.table import concatenate
from emendo.records.variables import Kind
from emendo.workflows import results
from emendo.workflows.estimate_layout import ValueLabels, laid_out, summary
from emendo.workflows.file import FilePath, path_of
from emendo.workflows.job import Job, job_on
from emendo.workflows.outcomes import DONE, InvalidOptions, Outcome, naming_spec
from emendo.workflows.replies import Replies
from emendo.workflows.tables import IN_MEMORY, TableOutputs, name_of, no_files, opened, reading_of
from emendo_client import Client, Estimates
from emendo_client import estimates as call
from emendo_client.cells import text
from emendo_client.errors import InvalidSpec
from emendo_client.estimate_columns import PREVIOUS_ROLE, imputation_role
from emendo_client.specs import SpecSource
from emendo_client.tables import records_of
from emendo_client.v1.estimates_pb2 import EstimatesSpec
from emendo_client.v1.spec_pb2 import Variable


@dataclass(frozen=True, repr=False)
class FileEstimates(Outcome, Estimates[Any]):
    """Each table is the path that it was written to, or else a pandas frame."""


def estimate(
    client: Client,
    listener: Listener,
    spec: SpecSource[EstimatesSpec],
    table: Any,
    *further_imputations: Any,
    previous: Any = None,
    previous_spec: SpecSource[EstimatesSpec] | None = None,
    drivers: bool | int | FilePath = False,
    output: FilePath | None = None,
) -> Estimates[Any]:
    """Estimate totals, means, ratios, shares and quantiles, with standard errors.

    Several tables are imputations of the same records, and are pooled. `previous` is last period's
    sample, weighted by `previous_spec`. `drivers` lists the records that contribute most to each
    cell: it is their number, or True or a file to write for 3 of them. `output` is a file for the
    estimates, and a formatted workbook if it ends in .xlsx.
    """
    tables, from_file = (table, *further_imputations), path_of(table) is not None
    if previous_spec is not None and previous is None:
        raise InvalidOptions("--previous-spec has no effect without --previous.")
    _refuse_a_file_twice(tables)
    most = drivers if isinstance(drivers, int) else bool(drivers)
    options = call.estimate_options(spec, previous_spec, most)
    inputs = (spec, previous_spec, previous, *tables)
    with (
        TableOutputs(output, drivers, spared=inputs) as outputs,
        _naming_specs(spec, previous_spec),
    ):
        needs = _needs(client, options.spec, options.spec)
        joins = previous is not None and any(v.previous for v in needs.variables.values())
        if not joins and no_files(None, previous, output, drivers, *tables):
            return client.estimate(
                options.spec, *tables, previous=previous, previous_spec=previous_spec, drivers=most
            )
        with ExitStack() as stack:
            job = stack.enter_context(job_on(table, needs, listener, previous if joins else None))

            def beside(other: Any, role: str, own: Needs) -> Job:
                source = opened(other, role, own, reading_of(other, table), listener)
                return Job(stack.enter_context(source), None, listener.progress)

            others = []
            for index, each in enumerate(further_imputations, 1):
                role = imputation_role(index)
                others.append(("further_imputations", role, beside(each, role, needs)))
            jobs = [job, *(other for _, _, other in others)]
            call.require_equal_sizes([(j.source.file.name, j.source.rows) for j in jobs])
            read = set(call.columns_read(options.spec))
            require_same_statuses(
                [(j.source.file.name, [n for n in j.source.positions if n in read]) for j in jobs]
            )
            if previous is not None:
                earlier = _needs(client, call.spec_of_previous(options), options.spec)
                others.append(("previous", PREVIOUS_ROLE, beside(previous, PREVIOUS_ROLE, earlier)))
            job.send(client, "EstimateStream", options, replies := Replies(), others=others)
            cells, notices = concatenate(replies.table()()), list(replies.last.notices)
            shown = list(laid_out(cells, _value_labels(job.source)))
            name, ranked = name_of(output, IN_MEMORY), None
            if name.lower().endswith(".xlsx"):
                from emendo.workflows.estimate_workbook import write_workbook

                write_workbook(outputs[name], cells, shown, options.spec.name, notices)
                written: Any = Path(name)
            else:
                written = outputs.write(results.alone(name, replies.table(), job), from_file)
            if drivers:
                rows = results.alone(name_of(drivers, IN_MEMORY), replies.table("drivers"), job)
                ranked = outputs.write(rows, from_file)
        listener.progress(DONE, 1)
    if not from_file:
        return call.estimates_from(list(replies), records_of(table), bool(drivers))
    printed = summary(shown, job.source.rows, len(tables))
    return FileEstimates(written, ranked, notices=notices, summary=printed)


def needs_of(spec: EstimatesSpec, asking: EstimatesSpec) -> Needs:
    """Return what to read from a file that `spec` weights, for the estimates of `asking`."""
    plan, weights = Plan.read(asking), Needs.of_weights(weights_spec(spec))
    numbers, categories = list[str](), plan.by
    for each in plan.estimates:
        (categories if each.statistic == Statistic.SHARE else numbers).extend(each.variables)
        kinds = {} if each.where is None else column_kinds(each.where)
        numbers += [name for name in kinds if kinds[name] == Kind.NUMBER and name not in plan.by]
    categories = [name for name in categories if name not in weights.holds]
    holds = {
        name: Variable(
            type=kind,
            missing_codes=spec.missing_codes,
            not_applicable_codes=spec.not_applicable_codes,
        )
        for kind, names in ((Kind.CATEGORY, categories), (Kind.NUMBER, numbers))
        for name in names
    }
    return weights | Needs(call.columns_read(asking), holds=holds)


def _value_labels(source: Source) -> ValueLabels:
    """Return what an SPSS or Stata file calls its codes."""
    labels = {name: source.labels(name).values for name in source.positions}
    return {name: {text(code): own[code] for code in own} for name, own in labels.items() if own}


@contextmanager
def _naming_specs(spec: object, previous_spec: object) -> Iterator[None]:
    try:
        yield
    except InvalidSpec as error:
        is_earlier = previous_spec is not None and error.location.table == PREVIOUS_ROLE
        with naming_spec(previous_spec if is_earlier else spec):
            raise


def _needs(client: Client, spec: EstimatesSpec, asking: EstimatesSpec) -> Needs:
    needs = needs_of(spec, asking)
    if spec.outliers.model:
        return needs | Needs.of_model(client.get_model(spec.outliers.model))
    return needs


def _refuse_a_file_twice(tables: tuple[Any, ...]) -> None:
    seen = set()
    for path in filter(None, map(path_of, tables)):
        if Path(path).resolve() in seen:
            raise InvalidOptions(f"{path} is given twice, which would understate the variance.")
        seen.add(Path(path).resolve())
