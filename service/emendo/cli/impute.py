"""`emendo impute`"""

from functools import partial
from pathlib import Path

import click

from emendo.cli import arguments, terminal
from emendo.cli.cluster_option import cluster_option, refuse_on_cluster
from emendo.cli.reading_options import reading_options
from emendo.formats.plain_text import counted
from emendo.formats.reading import Reading


@click.command()
@click.argument("model")
@arguments.data
@arguments.output
@click.option(
    "--replace-flagged",
    is_flag=True,
    help="Also replace reported values that look wrong. A large change needs independent evidence.",
)
@click.option("--audit", metavar="FILE", help="Also list every changed cell, with the reason.")
@click.option(
    "--imputations",
    type=click.IntRange(2, 100),
    metavar="M",
    help="Write M completed files: OUT, then OUT-2 and so on. Prints the pooled totals.",
)
@click.option("--variance", is_flag=True, help="Print each code's count, with its variance.")
@click.option("--estimates", metavar="FILE", help="Also write those totals and counts as a table.")
@arguments.previous
@cluster_option
@reading_options
def impute(
    model: str,
    data: str,
    output: str,
    replace_flagged: bool,
    audit: str | None,
    imputations: int | None,
    variance: bool,
    estimates: str | None,
    previous: str | None,
    cluster: str | None,
    reading: Reading,
) -> None:
    """Fill the gaps of DATA with MODEL, which is a name or name@version.

    OUT is DATA with the gaps filled and, for each edited variable T, the column T_status. It ends
    by saying how far each total moved.
    """
    from emendo.cli.connection import open_client
    from emendo.formats.needs import Needs
    from emendo.workflows import results, summaries
    from emendo.workflows.job import job_on
    from emendo.workflows.spool import spool
    from emendo.workflows.tables import TableOutputs
    from emendo_client import pinned
    from emendo_client.editing import imputed_chunks
    from emendo_client.v1.editing_service_pb2 import ImputeRequest, ImputeResponse

    if estimates and not (imputations or variance):
        raise click.UsageError("--estimates has no effect without --imputations or --variance.")
    if cluster is not None:
        refuse_on_cluster(imputations=imputations, variance=variance, previous=previous)
        from emendo.workflows.cluster.run import run_on_cluster
        from emendo.workflows.cluster.work import Imputing

        run_on_cluster(cluster, model, data, output, reading, Imputing(replace_flagged, audit))
        return
    names = _numbered(output, imputations or 1)
    with (
        TableOutputs(*names, audit, estimates, spared=(data, previous)) as outputs,
        open_client() as client,
        spool(ImputeResponse) as replies,
    ):
        info = client.get_model(model)
        options = ImputeRequest(
            model=pinned(info),
            replace_flagged=replace_flagged,
            audit=audit is not None,
            imputations=imputations,
            variance=variance,
        )
        with job_on(data, Needs.of_model(info), reading, previous) as job:
            longest = "reported" if replace_flagged else "status"
            results.check_names(output, job, info, longest, kept=True)
            job.send(client, "ImputeStream", options, replies)
            for number, name in enumerate(names):
                chunks = partial(imputed_chunks, replies, number)
                outputs.write(results.completed(name, chunks, job, info))
            if audit:
                outputs.write(results.alone(audit, lambda: (r.audit for r in replies), job))
        summary = summaries.of_imputation(replies)
        if estimates:
            outputs.write(summary.estimates(estimates))
    heading = f"Edited {counted(job.source.rows, 'record')} with {pinned(info)}."
    terminal.report(outputs, "\n\n".join([heading, *summary.tables()]))
    terminal.notify(summary.notices)


def _numbered(output: str, count: int) -> list[str]:
    if count > 1 and output == "-":
        raise click.UsageError("--imputations writes several files, so it needs -o OUT.")
    suffixes = Path(output).suffixes
    extension = "".join(suffixes[-2:] if suffixes[-1:] == [".gz"] else suffixes[-1:])
    stem = output.removesuffix(extension)
    return [output, *(f"{stem}-{number}{extension}" for number in range(2, count + 1))]
