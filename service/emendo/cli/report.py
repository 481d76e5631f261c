"""`emendo report`"""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from emendo.cli import arguments, terminal
from emendo.cli.reading_options import reading_options
from emendo.formats.plain_text import counted
from emendo.formats.reading import Reading

if TYPE_CHECKING:
    from emendo_client.v1.evaluation_pb2 import EvaluateResponse


@click.command()
@click.argument("model")
@arguments.data
@click.option("-o", "--output", required=True, metavar="FILE", help="The HTML file to write.")
@click.option(
    "--replace-flagged", is_flag=True, help="Show the figures with flagged values replaced."
)
@click.option("--final-weights", metavar="FILE", help="What `calibrate` wrote, to be joined by id.")
@click.option(
    "--evaluation", metavar="FILE", help="What `evaluate -o` wrote, for its cross-tables."
)
@arguments.previous
@reading_options
def report(
    model: str,
    data: str,
    output: str,
    replace_flagged: bool,
    final_weights: str | None,
    evaluation: str | None,
    previous: str | None,
    reading: Reading,
) -> None:
    """Write one HTML page on what `impute` does to DATA with MODEL, a name or name@version.

    The page holds respondents' values. Guard it as you do the data.
    """
    from emendo_client.errors import InvalidRequest

    try:
        from emendo.report import page
    except ModuleNotFoundError as error:
        problem = f'The report needs {error.name}. Run: pip install "emendo[report]"'
        raise InvalidRequest(problem) from None
    from emendo.cli.connection import open_client
    from emendo.formats.needs import Needs
    from emendo.formats.outputs import Outputs
    from emendo.workflows.job import job_on
    from emendo.workflows.tallying import tallied
    from emendo_client import pinned

    spared = (data, previous, final_weights, evaluation)
    with Outputs(output, spared=spared) as outputs, open_client() as client:
        scores, info = _read_evaluation(evaluation), client.get_model(model)
        with job_on(data, Needs.of_model(info), reading, previous) as job:
            tally, review, notices = tallied(
                client, info, job, replace_flagged, final_weights, reading
            )
            job.show("Drawing", None)
            content = page.Report(
                "standard input" if data == "-" else Path(data).name,
                previous and Path(previous).name,
                replace_flagged,
                tally,
                review,
                [*job.source.file.notices, *notices],
                scores,
            )
            outputs[output].write_bytes(page.render(content).encode(errors="replace"))
    terminal.notify(notices)
    terminal.report(
        outputs,
        f"Reported on {counted(tally.records, 'record')} with {pinned(info)}. "
        "The page holds respondents' values.",
    )


def _read_evaluation(name: str | None) -> "EvaluateResponse":
    from google.protobuf.json_format import Parse, ParseError

    from emendo_client.errors import InvalidFile
    from emendo_client.v1.evaluation_pb2 import EvaluateResponse

    result = EvaluateResponse()
    if name is None:
        return result
    foreign = InvalidFile(f"{name}: it is not the JSON that `emendo evaluate -o` writes.")
    try:
        Parse(Path(name).read_text("utf-8-sig"), result, ignore_unknown_fields=True)
    except (ParseError, UnicodeDecodeError):
        raise foreign from None
    tables = [v.categories.codes for each in result.evaluations for v in each.variables]
    if not tables or any(len(row.imputed_as) != len(rows) for rows in tables for row in rows):
        raise foreign
    if not any(tables):
        raise InvalidFile(f"{name}: it scores no imputed category, so it has no cross-table.")
    return result
