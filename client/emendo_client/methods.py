"""The RPCs by their bare names, read from the stubs."""

from dataclasses import dataclass

from google.protobuf.message import Message
from google.protobuf.message_factory import GetMessageClass

from emendo_client.v1 import editing_service_pb2, store_service_pb2


@dataclass(frozen=True)
class Method:
    path: str
    request: type[Message]
    reply: type[Message]


METHODS = {
    method.name: Method(
        f"/{service.full_name}/{method.name}",
        GetMessageClass(method.input_type),
        GetMessageClass(method.output_type),
    )
    for stubs in (editing_service_pb2, store_service_pb2)
    for service in stubs.DESCRIPTOR.services_by_name.values()
    for method in service.methods
}
