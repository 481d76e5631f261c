"""Score specs on files or on tables in memory."""

from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from functools import reduce
from operator import or_
from typing import Any

from google.protobuf.json_format import MessageToJson

from emendo.formats.listener import Listener
from emendo.formats.needs import Needs
from emendo.formats.outputs import Outputs
from emendo.workflows.file import FilePath, path_of
from emendo.workflows.job import Job, job_on
from emendo.workflows.outcomes import DONE, naming_spec
from emendo.workflows.tables import no_files, opened, reading_of
from emendo_client import Client, load_spec
from emendo_client.editing import OnProgress, Watched
from emendo_client.specs import SpecSource
from emendo_client.v1.evaluation_pb2 import EvaluateRequest, EvaluateResponse, Masking
from emendo_client.v1.spec_pb2 import Spec


def evaluate(
    client: Client,
    listener: Listener,
    specs: SpecSource[Spec] | Sequence[SpecSource[Spec]],
    table: Any,
    truth: Any = None,
    *,
    masking: Masking | Mapping[str, Any] | None = None,
    keep_flagged: bool = False,
    transform: str | None = None,
    threshold_on: str | None = None,
    thresholds: Sequence[float] = (),
    degrees_of_freedom: str | None = None,
    on_progress: OnProgress | None = None,
    points: bool = False,
    output: FilePath | None = None,
    previous: Any = None,
) -> EvaluateResponse:
    """Score one spec or several against the true table or, without one, by masking known values.

    `output` is a file for every figure, as JSON. `emendo.score_tables` lays out the result.
    """
    listed = specs if isinstance(specs, Sequence) and not isinstance(specs, str) else [specs]
    loaded, show = [load_spec(spec, Spec) for spec in listed], on_progress or listener.progress
    options: dict[str, Any] = {
        "masking": None if masking is None else load_spec(masking, Masking),
        "keep_flagged": keep_flagged,
        "transform": transform,
        "threshold_on": threshold_on,
        "thresholds": thresholds,
        "degrees_of_freedom": degrees_of_freedom,
        "points": points,
    }
    inputs = map(path_of, (table, truth, previous, *listed))
    with Outputs(name := path_of(output), spared=inputs) as outputs, ExitStack() as stack:
        stack.enter_context(naming_spec(listed[0] if len(listed) == 1 else None))
        if not loaded or no_files(previous, table, truth):
            result = client.evaluate(loaded, table, truth, **options, on_progress=show)
        else:
            needs, true_job = reduce(or_, map(Needs.of_spec, loaded)), None
            job = stack.enter_context(job_on(table, needs, listener, previous))
            if truth is not None:
                source = opened(truth, "the true table", needs, reading_of(truth, table), listener)
                true_job = Job(stack.enter_context(source), None, job.show)
            request, result = EvaluateRequest(specs=loaded, **options), EvaluateResponse()
            job.send(client, "EvaluateStream", request, replies := Watched(show), true_job)
            for reply in replies:
                result.MergeFrom(reply)
            result.ClearField("done")
        if name is not None:
            text = MessageToJson(
                result, preserving_proto_field_name=True, always_print_fields_with_no_presence=True
            )
            outputs[name].write_text(f"{text}\n", encoding="utf-8")
        listener.progress(DONE, 1)
    return result
