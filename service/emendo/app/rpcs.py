"""The table of RPCs, and how to call one without any transport."""

import pkgutil
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cache
from typing import Any

from google.protobuf.descriptor import MethodDescriptor
from google.protobuf.message import Message
from google.protobuf.message_factory import GetMessageClass

from emendo.app.context import App
from emendo_client.errors import EmendoError, InvalidRequest, did_you_mean
from emendo_client.v1 import editing_service_pb2, store_service_pb2
from emendo_client.v1.capture_pb2 import (
    EditRecordRequest,
    EditRecordResponse,
    EditRecordStreamResponse,
)
from emendo_client.v1.errors_pb2 import Error

SERVICES = (
    editing_service_pb2.DESCRIPTOR.services_by_name["EditingService"],
    store_service_pb2.DESCRIPTOR.services_by_name["StoreService"],
)

# Functions of one request. They are imported on first use, so that a listing loads no numerics.
_SINGLE = {
    "EditRecord": "rpcs:_edit_record",
    "GetArtefact": "stored:get_artefact",
    "ListArtefacts": "stored:list_artefacts",
    "PublishArtefact": "stored:publish_artefact",
    "DeleteArtefact": "stored:delete_artefact",
    "PruneArtefact": "stored:prune_artefact",
    "RestoreArtefacts": "stored:restore_artefacts",
    "LookUpWeight": "weights:look_up_weight",
}
# Functions from requests to replies. Each answers a unary RPC and its streaming variant.
_CHUNKED = {
    "FitModel": "fit:fit_model",
    "DetectOutliers": "detect:detect_outliers",
    "Impute": "impute:impute",
    "CalibrateWeights": "weights:calibrate_weights",
    "Estimate": "estimate:estimate",
    "Evaluate": "evaluate:evaluate",
    "DraftSpec": "drafting:draft_spec",
    "ExportArtefact": "stored:export_artefact",
    "ImportArtefact": "stored:import_artefact",
}


@dataclass(frozen=True)
class Rpc:
    """`family` is the name of the unary RPC, which its streaming variant shares."""

    name: str
    family: str
    path: str
    request: type[Message]
    response: type[Message]
    streaming: bool

    @classmethod
    def of(cls, method: MethodDescriptor) -> "Rpc":
        return cls(
            method.name,
            method.name.removesuffix("Stream"),
            f"/{method.containing_service.full_name}/{method.name}",
            GetMessageClass(method.input_type),
            GetMessageClass(method.output_type),
            method.server_streaming,
        )

    @property
    def chunked(self) -> bool:
        """It takes or gives a table or file, so it may run for long."""
        return self.family in _CHUNKED

    def load(self) -> Any:
        """Import the function behind this RPC."""
        return _function(self.family)

    def replies(self, app: App, requests: Iterable[Any], encode: bool = True) -> Iterator[Any]:
        """Run the call. A unary RPC takes one request and gives one reply.

        Without `encode`, a stream gives a `Chunk` in place of each message with a table.
        """
        function = self.load()
        if self.chunked:
            from emendo.app.chunks import encoded
            from emendo.app.streams import merged, with_one_set_of_options, within_limits

            replies = function(app, with_one_set_of_options(within_limits(requests, app.limits)))
            if not self.streaming:
                yield merged(replies, self.response())
            else:
                yield from encoded(replies) if encode else replies
        elif self.streaming:
            yield from (_edit_on_stream(app, request) for request in requests)
        else:
            yield from (function(app, request) for request in requests)


RPCS = {method.name: Rpc.of(method) for service in SERVICES for method in service.methods}


def find(name: str) -> Rpc:
    if name not in RPCS:
        raise InvalidRequest(f'There is no call "{name}".{did_you_mean(name, RPCS)}')
    return RPCS[name]


def failed_edit(error: EmendoError) -> EditRecordStreamResponse:
    return EditRecordStreamResponse(error=Error(reason=error.reason_number, message=error.message))


@cache
def _function(family: str) -> Any:
    return pkgutil.resolve_name(f"emendo.app.{(_SINGLE | _CHUNKED)[family]}")


def _edit_record(app: App, request: EditRecordRequest) -> EditRecordResponse:
    from emendo.app.capture import edit_record

    return edit_record(app.models.get(request.model), request)


def _edit_on_stream(app: App, request: EditRecordRequest) -> EditRecordStreamResponse:
    try:
        return EditRecordStreamResponse(edit=_edit_record(app, request))
    except EmendoError as error:
        return failed_edit(error)
