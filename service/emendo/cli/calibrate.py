"""`emendo calibrate`"""

import click

from emendo.cli import arguments, terminal
from emendo.cli.reading_options import reading_options
from emendo.formats.reading import Reading


@click.command()
@arguments.spec
@arguments.data
@arguments.output
@arguments.publish
@arguments.previous
@reading_options
def calibrate(
    spec: str, data: str, output: str, publish: bool, previous: str | None, reading: Reading
) -> None:
    """Compute the final weights of DATA as SPEC says, and store them under the spec's name.

    OUT has the id and final_weight.
    """
    from emendo.cli.connection import open_client
    from emendo.cli.descriptions import stages
    from emendo.formats.needs import Needs
    from emendo.workflows import results
    from emendo.workflows.job import job_on
    from emendo.workflows.spool import spool
    from emendo.workflows.tables import TableOutputs
    from emendo_client import load_spec, pinned
    from emendo_client.v1 import weights_pb2 as pb

    options = pb.CalibrateWeightsRequest(spec=load_spec(spec, pb.WeightsSpec), publish=publish)
    with (
        TableOutputs(output, spared=(spec, data, previous)) as outputs,
        open_client() as client,
        spool(pb.CalibrateWeightsResponse) as replies,
        arguments.naming_spec(spec),
    ):
        needs = Needs.of_weights(options.spec)
        if options.spec.outliers.model:
            needs |= Needs.of_model(client.get_model(options.spec.outliers.model))
        with job_on(data, needs, reading, previous) as job:
            job.send(client, "CalibrateWeightsStream", options, replies)
            outputs.write(results.beside_ids(output, lambda: (r.table for r in replies), job))
        weights = next(reply.weight_set for reply in replies if reply.HasField("weight_set"))
    terminal.notify(weights.notices)
    terminal.report(outputs, f"{terminal.stored(publish)} {pinned(weights)}.\n\n{stages(weights)}")
