"""Draft, fit, detect, impute and calibrate, on files and on tables in memory.

A file is read and written in bounded memory. A result with no file to go to is a pandas frame.
A table in memory gets its results back in its own shape, whether or not they are also written.
"""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, cast

from emendo.formats.listener import Listener
from emendo.formats.needs import Needs
from emendo.formats.opening import dialect_for
from emendo.workflows import results, summaries
from emendo.workflows.decisions import DecidedReplies, FileDecisions, sources_of
from emendo.workflows.file import FilePath, path_of
from emendo.workflows.job import Job, job_on
from emendo.workflows.outcomes import DONE, InvalidOptions, naming_spec
from emendo.workflows.replies import Replies
from emendo.workflows.review_form import write_review_list
from emendo.workflows.tables import IN_MEMORY, TableOutputs, name_of, no_files, numbered, reading_of
from emendo_client import Client, Detection, Imputation, Weights, load_spec, pinned
from emendo_client.drafting import Draft, draft_options
from emendo_client.editing import OnProgress, Watched
from emendo_client.errors import InvalidTable
from emendo_client.plans import Stream, Unary
from emendo_client.specs import SpecSource
from emendo_client.v1 import editing_service_pb2 as pb
from emendo_client.v1 import weights_pb2
from emendo_client.v1.model_pb2 import ModelInfo
from emendo_client.v1.spec_pb2 import Spec


def draft(
    client: Client,
    listener: Listener,
    table: Any = None,
    *,
    name: str = "",
    form: FilePath | None = None,
    rules: FilePath | list[FilePath] | tuple[FilePath, ...] = (),
    repeat: str = "",
) -> Draft:
    """Guess a spec: id, weight, types, missing codes, skips, sums and steps. Nothing is stored.

    `form` is the path of a questionnaire and `rules` that of a file of rules, or a list of such.
    With either, the table may be left out. `repeat` names the form's repeat to edit.
    """
    if (path := path_of(table)) is None:
        return client.draft(table, name=name, form=form, rules=rules, repeat=repeat)
    from emendo.authoring.drafts import draft_file  # It loads SciPy, which an edit does not need.

    options = draft_options(name, form, rules, repeat)
    drafted = draft_file(path, reading_of(table), listener, options)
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
    max_warning_rise: float | None = None,
    previous: Any = None,
    decisions: Any = None,
) -> ModelInfo:
    """Fit a model and store it under the spec's name. A spec of rules alone needs no table.

    `previous` is last period's edited table, which is joined by id. With `max_warning_rise`, the
    model is published only if the share of records that get a warning is at most that much above
    the published version's. The result's `comparison` says what changed. `decisions` are the
    clerks': a table, a file or a list of files.
    """
    asked: dict[str, Any] = {"publish": publish, "max_warning_rise": max_warning_rise}
    options = pb.FitModelRequest(spec=load_spec(spec, Spec), **asked)
    show = on_progress or listener.progress
    if table is None and previous is not None:
        raise InvalidOptions("--previous needs this period's table too.")
    if table is None and sources_of(decisions):
        raise InvalidOptions("--decisions needs the table that they are about.")
    with naming_spec(spec):
        decided = FileDecisions.of(decisions, options.spec, listener, table)
        if no_files(previous, table) and not decided:
            return client.fit(options.spec, table, on_progress=show, **asked)
        with job_on(table, Needs.of_spec(options.spec), listener, previous, decided) as job:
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
    replace_flagged: bool = False,
    output: FilePath | None = None,
    previous: Any = None,
    cluster: str | None = None,
    decisions: Any = None,
) -> Detection[Any]:
    """Score and flag each value. Any review option also asks for the list of records to review.

    `output` and `review` may name files to write. `previous` is last period's edited table.
    With `cluster`, a Dask scheduler's address, `table` and `output` are folders of Parquet files.
    `decisions` are the clerks': a table, a file or a list of files.
    """
    logs = sources_of(decisions)
    listed = bool(review or review_limit is not None or domains or replace_flagged)
    domains = [domains] if isinstance(domains, str) else domains
    asked: dict[str, Any] = {"review": listed, "review_limit": review_limit, "domains": domains}
    asked["replace_flagged"] = replace_flagged
    if cluster is not None:
        from emendo.workflows.cluster.run import edit_on_cluster

        _refuse_on_cluster(review=listed, previous=previous is not None, decisions=logs)
        done = edit_on_cluster(client, listener, cluster, model, table, output, None)
        return cast(Detection[Any], done)
    if no_files(previous, table, output, review) and not logs:
        return client.detect(model, table, **asked)
    name, from_file = name_of(output, IN_MEMORY), path_of(table) is not None
    with TableOutputs(output, review, spared=(table, previous, *logs)) as outputs:
        info = client.get_model(model)
        ranks = pb.ReviewOptions(
            limit=review_limit, domains=domains, replace_flagged=replace_flagged
        )
        options = pb.DetectOutliersRequest(model=pinned(info), review=ranks if listed else None)
        decided = FileDecisions.of(decisions, info, listener, table)
        needs = Needs.of_model(info) | Needs(domains)
        with job_on(table, needs, listener, previous, decided) as job:
            _refuse_other_spellings(job, from_file)
            results.check_names(name, job, info, "reason", kept=False)
            replies = DecidedReplies(decided) if decided else Replies()
            job.send(client, "DetectOutliersStream", options, replies)
            flags = results.beside_ids(name, replies.table(), job)
            found, ranked = outputs.write(flags, from_file), None
            if listed:
                path, chunks = name_of(review, IN_MEMORY), replies.table("review")
                ranked = write_review_list(path, chunks, outputs, job, client, info)
        listener.progress(DONE, 1)
        if not from_file:
            return _Answered(client, replies).detect(pinned(info), table, **asked)
        return summaries.detection(
            replies.last,
            job.source.rows,
            found,
            _ids_as_in(found, ranked, job),
            decided.summary if decided else "",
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
    decisions: Any = None,
) -> Imputation[Any]:
    """Fill the gaps of a table, and give each edited cell a status.

    `output`, `audit` and `estimates` may name files to write. `previous` is last period's edited
    table. With `cluster`, a Dask scheduler's address, `table` and `output` are Parquet folders.
    `decisions` are the clerks': a table, a file or a list of files.
    """
    logs = sources_of(decisions)
    asked: dict[str, Any] = {"replace_flagged": replace_flagged, "audit": bool(audit)}
    asked |= {"imputations": imputations, "variance": variance}
    if estimates and not (imputations or variance):
        raise InvalidOptions("--estimates has no effect without --imputations or --variance.")
    if cluster is not None:
        from emendo.workflows.cluster.run import edit_on_cluster
        from emendo.workflows.cluster.work import Imputing

        _refuse_on_cluster(
            imputations=imputations,
            variance=variance,
            previous=previous is not None,
            decisions=logs,
        )
        if audit is True:
            raise InvalidOptions("With --cluster, --audit must name a file.")
        imputing = Imputing(replace_flagged, path_of(audit))
        done = edit_on_cluster(client, listener, cluster, model, table, output, imputing)
        return cast(Imputation[Any], done)
    if no_files(previous, table, output, audit, estimates) and not logs:
        return client.impute(model, table, **asked)
    count, from_file = imputations or 1, path_of(table) is not None
    if count > 1 and output == "-":
        raise InvalidOptions("--imputations writes several files, so it needs -o OUT.")
    files = [] if output is None else numbered(name_of(output), count)
    names = files or [IN_MEMORY] * count
    with TableOutputs(*files, audit, estimates, spared=(table, previous, *logs)) as outputs:
        info, tables, trail = client.get_model(model), [], None
        decided = FileDecisions.of(decisions, info, listener, table)
        in_csv = dialect_for(name_of(audit, IN_MEMORY)) is not None
        with job_on(table, Needs.of_model(info), listener, previous, decided) as job:
            _refuse_other_spellings(job, from_file)
            longest = "reported" if replace_flagged or decided else "status"
            results.check_names(names[0], job, info, longest, kept=True)
            options = pb.ImputeRequest(model=pinned(info), **asked)
            replies = DecidedReplies(decided, in_csv) if decided else Replies()
            job.send(client, "ImputeStream", options, replies)
            for number, name in enumerate(names):
                chunks = replies.imputation(number)
                completed = results.completed(name, chunks, job, info)
                tables.append(outputs.write(completed, from_file, job.source.other_names()))
            if audit:
                rows = results.alone(name_of(audit, IN_MEMORY), replies.table("audit"), job)
                trail = outputs.write(rows, from_file)
        if estimates:
            outputs.write(summaries.estimates(name_of(estimates), replies.last))
        listener.progress(DONE, 1)
        if not from_file:
            return _Answered(client, replies).impute(pinned(info), table, **asked)
        statuses = summaries.status_counts(replies.table()())
        trail = _ids_as_in(tables[0], trail, job)
        return summaries.imputation(
            replies.last,
            job.source.rows,
            statuses,
            tables,
            trail,
            decided.summary if decided else "",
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
        if no_files(previous, table, output):
            return client.calibrate(loaded, table, publish=publish)
        needs = Needs.of_weights(loaded)
        if loaded.outliers.model:
            needs |= Needs.of_model(client.get_model(loaded.outliers.model))
        with job_on(table, needs, listener, previous) as job:
            _refuse_other_spellings(job, from_file)
            job.send(client, "CalibrateWeightsStream", options, replies := Replies())
            weights = results.beside_ids(name, replies.table(), job)
            written = outputs.write(weights, from_file)
        listener.progress(DONE, 1)
        if not from_file:
            return _Answered(client, replies).calibrate(loaded, table)
        return Weights(written, replies.last.weight_set)


class _Answered(Client):
    """Turns the replies of a finished call into results in the shape of the caller's table."""

    def __init__(self, client: Client, replies: Iterable[Any]) -> None:
        super().__init__(client.transport, client.patience)
        self._replies = replies

    def call(self, rpc: Unary | Stream) -> Any:
        return list(self._replies) if isinstance(rpc, Stream) else super().call(rpc)


def _refuse_other_spellings(job: Job, from_file: bool) -> None:
    """Only a file's names are matched loosely. A result in memory is laid on the caller's table."""
    for name, position in () if from_file else job.source.positions.items():
        if (own := job.source.file.names[position]) != name:
            raise InvalidTable(f'The table has no column "{name}". Did you mean "{own}"?', name)


def _ids_as_in(table: Any, listing: Any, job: Job) -> Any:
    """Give the ids of an audit or a review list the type that they have in the main frame."""
    if listing is None or isinstance(listing, Path):
        return listing
    import pandas as pd

    if not (isinstance(table, pd.DataFrame) and isinstance(listing, pd.DataFrame)):
        return listing
    ids = (job.source.file.names[job.source.positions[name]] for name in job.source.needs.ids)
    numeric = [name for name in ids if name in listing and table[name].dtype.kind in "if"]
    return listing.assign(**{name: pd.to_numeric(listing[name]) for name in numeric})


def _refuse_on_cluster(**options: object) -> None:
    for name in (name for name, value in options.items() if value):
        raise InvalidOptions(
            f"--{name} needs the whole table in one process, so it cannot go with --cluster."
        )
