"""`emendo detect`"""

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
@click.option("--review", metavar="FILE", help="Also list the records to review, weightiest first.")
@click.option(
    "--review-limit",
    type=click.IntRange(1, 2**32 - 1),
    metavar="N",
    help="The most records to list. The default is 1,000.",
)
@click.option(
    "--domain",
    "domains",
    multiple=True,
    metavar="CATEGORY",
    help="Rank by the effect on the totals within this category's classes. May be repeated.",
)
@arguments.previous
@cluster_option
@reading_options
def detect(
    model: str,
    data: str,
    output: str,
    review: str | None,
    review_limit: int | None,
    domains: tuple[str, ...],
    previous: str | None,
    cluster: str | None,
    reading: Reading,
) -> None:
    """Score and flag the values of DATA with MODEL, which is a name or name@version.

    OUT has the id and, for each edited variable T, the columns T_flag, T_score, T_weight and more.
    """
    from emendo.cli.connection import open_client
    from emendo.formats.needs import Needs
    from emendo.workflows import results
    from emendo.workflows.job import job_on
    from emendo.workflows.spool import spool
    from emendo.workflows.tables import TableOutputs
    from emendo_client import pinned
    from emendo_client.v1 import editing_service_pb2 as pb

    if review is None and (review_limit or domains):
        raise click.UsageError("--review-limit and --domain have no effect without --review.")
    if cluster is not None:
        refuse_on_cluster(review=review, previous=previous)
        from emendo.workflows.cluster.run import run_on_cluster

        run_on_cluster(cluster, model, data, output, reading)
        return
    with (
        TableOutputs(output, review, spared=(data, previous)) as outputs,
        open_client() as client,
        spool(pb.DetectOutliersResponse) as replies,
    ):
        info = client.get_model(model)
        listing = pb.ReviewOptions(limit=review_limit, domains=domains) if review else None
        options = pb.DetectOutliersRequest(model=pinned(info), review=listing)
        with job_on(data, Needs.of_model(info) | Needs(domains), reading, previous) as job:
            results.check_names(output, job, info, "reason", kept=False)
            job.send(client, "DetectOutliersStream", options, replies)
            outputs.write(results.beside_ids(output, lambda: (r.table for r in replies), job))
            if review:
                outputs.write(results.alone(review, lambda: (r.review for r in replies), job))
        terminal.notify(notice for reply in replies for notice in reply.notices)
    terminal.report(outputs, f"Checked {counted(job.source.rows, 'record')} with {pinned(info)}.")
