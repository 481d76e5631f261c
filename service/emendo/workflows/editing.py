"""Draft, fit, detect, impute and calibrate, on files and on tables in memory.

A file is read and written in bounded memory. A result with no file to go to is a pandas frame.
A table in memory gets its results back in its own shape, whether or not they are also written.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from emendo.authoring.drafting.draft import draft_file
from emendo.formats.listener import Listener
from emendo.formats.needs import Needs
from emendo.formats.plain_text import counted
from emendo.workflows import results, summaries
from emendo.workflows.calls import DONE, InvalidOptions, Outcome, job_on, naming_spec
from emendo.workflows.file import FilePath, path_of
from emendo.workflows.table_calls import Replies
from emendo.workflows.tables import IN_MEMORY, TableOutputs, name_of, numbered, reading_of
from emendo_client import Client, Detection, Imputation, Weights, load_spec, pinned
from emendo_client.drafting import Draft
from emendo_client.editing import OnProgress, Watched
from emendo_client.plans import Stream, Unary
from emendo_client.specs import SpecSource
from emendo_client.v1 import editing_service_pb2 as pb
from emendo_client.v1 import weights_pb2
from emendo_client.v1.model_pb2 import ModelInfo
from emendo_client.v1.spec_pb2 import Spec

if TYPE_CHECKING:
    from emendo.workflows.cluster.work import Imputing


@dataclass(frozen=True, repr=False)
class FileDetection(Outcome, Detection[Any]):
    """Each table is the path that it was written to, or else a pandas frame."""


@dataclass(frozen=True, repr=False)
class FileImputation(Outcome, Imputation[Any]):
    """Each table is the path that it was written to, or else a pandas frame."""


def draft(client: Client, listener: Listener, table: Any, *, name: str = "") -> Draft:
    """Guess a spec: id, weight, types, missing codes, skips, sums and steps. Nothing is stored."""
    if (path := path_of(table)) is None:
        return client.draft(table, name=name)
    drafted = draft_file(path, reading_of(table), listener, name)
    drafted.notices.clear()  # The listener has had them, with the file's name.
    return drafted


def fit(
    client: Client,
    listener: Listener,
    spec: SpecSource[Spec],
    table: Any = None,
    *,
    publish: bool = True,
    on_progress: OnProgress | None = None,
    previous: Any = None,
) -> ModelInfo:
    """Fit a model and store it under the spec's name. A spec of rules alone needs no table.

    `previous` is last period's edited table, which is joined by id.
    """
    options = pb.FitModelRequest(spec=load_spec(spec, Spec), publish=publish)
    show = on_progress or listener.progress
    if table is None and previous is not None:
        raise InvalidOptions("--previous needs this period's table too.")
    with naming_spec(spec):
        if _no_files(table, previous):
            return client.fit(options.spec, table, publish=publish, on_progress=show)
        with job_on(table, Needs.of_spec(options.spec), listener, previous) as job:
            job.send(client, "FitModelStream", options, replies := Watched(show))
    model: ModelInfo = replies[-1].model
    return model


def detect(
    client: Client,
    listener: Listener,
    model: str,
    table: Any,
    *,
    review: bool | FilePath = False,
    review_limit: int | None = None,
    domains: Sequence[str] = (),
    output: FilePath | None = None,
    previous: Any = None,
    cluster: str | None = None,
) -> Detection[Any]:
    """Score and flag each value. Any review option also asks for the list of records to review.

    `output` and `review` may name files to write. `previous` is last period's edited table.
    With `cluster`, a Dask scheduler's address, `table` and `output` are folders of Parquet files.
    """
    listed = bool(review or review_limit is not None or domains)
    asked: dict[str, Any] = {"review": listed, "review_limit": review_limit, "domains": domains}
    if cluster is not None:
        _refuse_on_cluster(review=listed, previous=previous is not None)
        done = _on_cluster(client, listener, cluster, model, table, output, None)
        return FileDetection(Path(name_of(output)), review=None, **done)
    if _no_files(table, previous, output, review):
        return client.detect(model, table, **asked)
    name, from_file = name_of(output, IN_MEMORY), path_of(table) is not None
    with TableOutputs(output, review, spared=(table, previous)) as outputs:
        info = client.get_model(model)
        listing = pb.ReviewOptions(limit=review_limit, domains=domains) if listed else None
        options = pb.DetectOutliersRequest(model=pinned(info), review=listing)
        with job_on(table, Needs.of_model(info) | Needs(domains), listener, previous) as job:
            results.check_names(name, job, info, "reason", kept=False)
            job.send(client, "DetectOutliersStream", options, replies := Replies())
            flags = results.beside_ids(name, replies.table(), job)
            found, ranked = outputs.write(flags, from_file), None
            if listed:
                rows = results.alone(name_of(review, IN_MEMORY), replies.table("review"), job)
                ranked = outputs.write(rows, from_file)
        listener.progress(DONE, 1)
        if not from_file:
            return _Answered(client, replies).detect(pinned(info), table, **asked)
        return FileDetection(
            table=found,
            model=pinned(info),
            review=ranked,
            notices=replies.notices,
            summary=f"Checked {counted(job.source.rows, 'record')} with {pinned(info)}.",
        )


def impute(
    client: Client,
    listener: Listener,
    model: str,
    table: Any,
    *,
    replace_flagged: bool = False,
    audit: bool | FilePath = False,
    imputations: int | None = None,
    variance: bool = False,
    output: FilePath | None = None,
    estimates: FilePath | None = None,
    previous: Any = None,
    cluster: str | None = None,
) -> Imputation[Any]:
    """Fill the gaps of a table, and give each edited cell a status.

    `output`, `audit` and `estimates` may name files to write. `previous` is last period's edited
    table. With `cluster`, a Dask scheduler's address, `table` and `output` are Parquet folders.
    """
    asked: dict[str, Any] = {"replace_flagged": replace_flagged, "audit": bool(audit)}
    asked |= {"imputations": imputations, "variance": variance}
    if estimates and not (imputations or variance):
        raise InvalidOptions("--estimates has no effect without --imputations or --variance.")
    if cluster is not None:
        from emendo.workflows.cluster.work import Imputing

        _refuse_on_cluster(
            imputations=imputations, variance=variance, previous=previous is not None
        )
        if audit is True:
            raise InvalidOptions("With --cluster, --audit must name a file.")
        imputing = Imputing(replace_flagged, path_of(audit))
        done = _on_cluster(client, listener, cluster, model, table, output, imputing)
        trail = Path(name_of(audit)) if audit else None
        return FileImputation([Path(name_of(output))], audit=trail, totals=[], counts=[], **done)
    if _no_files(table, previous, output, audit, estimates):
        return client.impute(model, table, **asked)
    count, from_file = imputations or 1, path_of(table) is not None
    if count > 1 and output == "-":
        raise InvalidOptions("--imputations writes several files, so it needs -o OUT.")
    files = [] if output is None else numbered(name_of(output), count)
    names = files or [IN_MEMORY] * count
    with TableOutputs(*files, audit, estimates, spared=(table, previous)) as outputs:
        info, tables, trail = client.get_model(model), [], None
        with job_on(table, Needs.of_model(info), listener, previous) as job:
            longest = "reported" if replace_flagged else "status"
            results.check_names(names[0], job, info, longest, kept=True)
            options = pb.ImputeRequest(model=pinned(info), **asked)
            job.send(client, "ImputeStream", options, replies := Replies())
            for number, name in enumerate(names):
                chunks = replies.imputation(number)
                tables.append(outputs.write(results.completed(name, chunks, job, info), from_file))
            if audit:
                rows = results.alone(name_of(audit, IN_MEMORY), replies.table("audit"), job)
                trail = outputs.write(rows, from_file)
        summary = summaries.of_imputation(replies)
        if estimates:
            outputs.write(summary.estimates(name_of(estimates)))
        listener.progress(DONE, 1)
        if not from_file:
            return _Answered(client, replies).impute(pinned(info), table, **asked)
        heading = f"Edited {counted(job.source.rows, 'record')} with {pinned(info)}."
        return FileImputation(
            tables=tables,
            model=pinned(info),
            audit=trail,
            totals=list(replies.messages[-1].totals),
            counts=list(replies.messages[-1].counts),
            changes=summary.changes,
            notices=summary.notices,
            summary="\n\n".join([heading, *summary.tables()]),
        )


def calibrate(
    client: Client,
    listener: Listener,
    spec: SpecSource[weights_pb2.WeightsSpec],
    table: Any,
    *,
    publish: bool = True,
    output: FilePath | None = None,
    previous: Any = None,
) -> Weights[Any]:
    """Compute final weights and store them under the spec's name. `output` is a file for them."""
    loaded = load_spec(spec, weights_pb2.WeightsSpec)
    options = weights_pb2.CalibrateWeightsRequest(spec=loaded, publish=publish)
    name, from_file = name_of(output, IN_MEMORY), path_of(table) is not None
    with TableOutputs(output, spared=(spec, table, previous)) as outputs, naming_spec(spec):
        if _no_files(table, previous, output):
            return client.calibrate(loaded, table, publish=publish)
        needs = Needs.of_weights(loaded)
        if loaded.outliers.model:
            needs |= Needs.of_model(client.get_model(loaded.outliers.model))
        with job_on(table, needs, listener, previous) as job:
            job.send(client, "CalibrateWeightsStream", options, replies := Replies())
            weights = results.beside_ids(name, replies.table(), job)
            written = outputs.write(weights, from_file)
        listener.progress(DONE, 1)
        if not from_file:
            return _Answered(client, replies).calibrate(loaded, table)
        return Weights(written, replies.messages[-1].weight_set)


def _no_files(table: Any, previous: Any, *outputs: object) -> bool:
    """Tell whether a call is one that the stand-alone client can make."""
    return previous is None and all(path_of(each) is None for each in (table, *outputs))


class _Answered(Client):
    """Turns the replies of a finished call into results in the shape of the caller's table."""

    def __init__(self, client: Client, replies: Iterable[Any]) -> None:
        super().__init__(client.transport, client.patience)
        self._replies = replies

    def call(self, rpc: Unary | Stream) -> Any:
        return list(self._replies) if isinstance(rpc, Stream) else super().call(rpc)


def _refuse_on_cluster(**options: object) -> None:
    for name in (name for name, value in options.items() if value):
        raise InvalidOptions(
            f"--{name} needs the whole table in one process, so it cannot go with --cluster."
        )


def _on_cluster(
    client: Client,
    listener: Listener,
    address: str,
    model: str,
    table: Any,
    output: FilePath | None,
    imputing: "Imputing | None",
) -> dict[str, Any]:
    """Run on a Dask cluster, and return the fields of the result that are not tables."""
    from emendo.workflows.cluster.run import edit_on_cluster

    if not (address := address.strip()):  # Dask would start a cluster of its own.
        raise InvalidOptions("--cluster must be a scheduler's address, such as tcp://host:8786.")
    if (data := path_of(table)) is None or (folder := path_of(output)) is None:
        raise InvalidOptions("With --cluster, the table and --output are folders of Parquet files.")
    reading = reading_of(table)
    done = edit_on_cluster(client, address, model, data, folder, reading, imputing, listener)
    records = counted(done.records, "record")
    heading = f"{'Edited' if imputing else 'Checked'} {records} with {done.model}."
    text = "\n\n".join([heading, *done.summary.tables()])
    fields = {"model": done.model, "summary": text, "notices": done.summary.notices}
    return {**fields, "changes": done.summary.changes} if imputing else fields
