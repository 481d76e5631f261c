"""`emendo fit`"""

import click

from emendo.cli import arguments, terminal
from emendo.cli.reading_options import reading_options
from emendo.formats.plain_text import counted
from emendo.formats.reading import Reading


@click.command()
@arguments.spec
@click.argument("data", type=click.Path(allow_dash=True, readable=False), required=False)
@arguments.previous
@arguments.publish
@reading_options
def fit(spec: str, data: str | None, previous: str | None, publish: bool, reading: Reading) -> None:
    """Fit the TOML or JSON file SPEC to DATA, and store the model under the spec's name.

    A spec with rules and no steps needs no DATA.
    """
    from emendo.cli.connection import open_client
    from emendo.cli.descriptions import findings
    from emendo.formats.needs import Needs
    from emendo.workflows.job import job_on
    from emendo_client import load_spec, pinned
    from emendo_client.editing import Watched
    from emendo_client.v1.editing_service_pb2 import FitModelRequest
    from emendo_client.v1.spec_pb2 import Spec

    options = FitModelRequest(spec=load_spec(spec, Spec), publish=publish)
    if data is None and (options.spec.steps or previous or reading != Reading()):
        why = (
            "The spec has steps, which learn from data" if options.spec.steps else "Options need it"
        )
        raise click.UsageError(f"Missing argument 'DATA'. {why}.")
    with open_client() as client, arguments.naming_spec(spec):
        if data is None:
            model = client.fit(options.spec, publish=publish)
        else:
            with job_on(data, Needs.of_spec(options.spec), reading, previous) as job:
                replies = Watched(job.show)
                job.send(client, "FitModelStream", options, replies)
            model = replies[-1].model
    terminal.notify(model.notices)
    terminal.say(
        f"{terminal.stored(publish)} {pinned(model)} ({counted(model.records, 'record')})."
    )
    for table in findings(model):
        terminal.say(f"\n{table}")
