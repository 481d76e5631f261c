"""`emendo evaluate`"""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from functools import reduce
from operator import or_
from typing import TYPE_CHECKING, Any

import click

from emendo.cli import arguments, terminal
from emendo.cli.reading_options import reading_options
from emendo.formats.reading import Reading

if TYPE_CHECKING:
    from emendo.workflows.job import Job
    from emendo_client import Client
    from emendo_client.v1.evaluation_pb2 import EvaluateRequest, EvaluateResponse

_FILE = click.Path(readable=False)
_MASKING = ("repeats", "seed", "rate", "variables", "imputations")
_WHOLE = click.IntRange(0, 2**32 - 1)


@click.command()
@click.argument("specs", type=_FILE, nargs=-1, required=True, metavar="SPEC...")
@arguments.data
@click.option("--truth", type=_FILE, metavar="FILE", help="The true values, to be joined by id.")
@arguments.previous
@click.option("--details", is_flag=True, help="Also print each threshold and the cross-tables.")
@click.option("-o", "--output", metavar="OUT", help="Write every figure as JSON.")
@click.option("--keep-flagged", is_flag=True, help="Leave flagged values as they were reported.")
@click.option(
    "--transform",
    type=click.Choice(["none", "log1p"]),
    help="The scale on which imputed and true numbers are compared.",
)
@click.option(
    "--threshold-on",
    type=click.Choice(["weight", "score"]),
    help="Try thresholds on T_weight (the default) or T_score.",
)
@click.option("--threshold", "thresholds", type=float, multiple=True, help="A threshold to try.")
@click.option(
    "--degrees-of-freedom", type=click.Choice(["rank", "categories"]), help="Of the Wald test."
)
@click.option("--repeats", type=_WHOLE, metavar="N", help="How often to mask. The default is 20.")
@click.option("--seed", type=_WHOLE, metavar="N", help="The seed of the masks.")
@click.option("--rate", type=float, help="The share of records to mask. The default is DATA's.")
@click.option("--mask", "variables", multiple=True, metavar="NAME", help="Mask only this variable.")
@click.option(
    "--imputations", type=_WHOLE, metavar="M", help="Imputations a repeat, for a total's coverage."
)
@reading_options
def evaluate(
    specs: Sequence[str],
    data: str,
    truth: str | None,
    previous: str | None,
    details: bool,
    output: str | None,
    reading: Reading,
    **options: Any,
) -> None:
    """Fit each SPEC to DATA, and score its edits. Nothing is stored.

    With --truth, flags and imputations are compared with the true values. Without it, or with any
    option for masking, known values are masked and imputed, again and again.
    """
    from google.protobuf.json_format import MessageToJson

    from emendo.cli import scorecards
    from emendo.cli.connection import open_client
    from emendo.formats.needs import Needs
    from emendo.formats.outputs import Outputs
    from emendo.formats.source import opened
    from emendo.workflows.job import Job, job_on

    request = _request(specs, options)
    needs = reduce(or_, map(Needs.of_spec, request.specs))
    with Outputs(output, spared=(*specs, data, truth, previous)) as outputs:
        with ExitStack() as stack:
            client = stack.enter_context(open_client())
            if len(specs) == 1:
                stack.enter_context(arguments.naming_spec(specs[0]))
            job, true_job = stack.enter_context(job_on(data, needs, reading, previous)), None
            if truth is not None:
                source = stack.enter_context(
                    opened(truth, needs, reading.for_companion(), terminal.NOTICES)
                )
                stack.callback(terminal.notify, source.file.notices, source.file.name)
                true_job = Job(source, None, job.show)
            result = _call(client, request, job, true_job)
        if output is not None:
            text = MessageToJson(
                result, preserving_proto_field_name=True, always_print_fields_with_no_presence=True
            )
            outputs[output].write_text(f"{text}\n", encoding="utf-8")
    names = [spec.name for spec in request.specs]
    labels = names if all(names) and len(set(names)) == len(names) else specs
    terminal.notify(result.notices)
    for label, evaluation in zip(labels, result.evaluations, strict=True):
        terminal.notify(evaluation.notices, label)
    terminal.report(outputs, "\n\n".join(scorecards.tables(labels, result.evaluations, details)))


def _request(specs: Sequence[str], options: dict[str, Any]) -> "EvaluateRequest":
    from emendo_client import load_spec
    from emendo_client.v1.evaluation_pb2 import EvaluateRequest, Masking
    from emendo_client.v1.spec_pb2 import Spec

    given = {name: value for name, value in options.items() if value not in (None, ())}
    masking = {name: given.pop(name) for name in _MASKING if name in given}
    return EvaluateRequest(
        specs=[load_spec(path, Spec) for path in specs],
        masking=Masking(**masking) if masking else None,
        **given,
    )


def _call(
    client: "Client", options: "EvaluateRequest", job: "Job", true_job: "Job | None"
) -> "EvaluateResponse":
    from emendo_client.editing import Watched
    from emendo_client.errors import EmendoError
    from emendo_client.plans import Stream
    from emendo_client.v1.evaluation_pb2 import EvaluateRequest, EvaluateResponse

    def requests() -> Iterator[EvaluateRequest]:
        yield options
        yield from (EvaluateRequest(table=chunk) for chunk in job.chunks())
        yield from (EvaluateRequest(truth=c) for c in (true_job.chunks() if true_job else ()))

    replies, result = Watched(job.show), EvaluateResponse()
    try:
        client.call(Stream("EvaluateStream", requests, replies))
    except EmendoError as error:
        # An error's row is looked up in the file that it is about.
        _, about_truth, message = error.message.partition("The true file: ")
        if true_job and (about_truth or error.message.startswith(true_job.source.file.name)):
            with true_job.placing_errors():
                raise type(error)(message or error.message, error.field) from None
        with job.placing_errors():
            raise
    for reply in replies:
        result.MergeFrom(reply)
    result.ClearField("done")
    return result
