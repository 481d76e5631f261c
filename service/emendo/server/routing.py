"""Send a unary call from either door to where it runs."""

from emendo.editing.model import Model
from emendo.server.calls import Call, check_size
from emendo.server.edits import answer_edit
from emendo.server.service import Service


async def answer_unary(service: Service, call: Call, request: bytes) -> bytes:
    if call.rpc.name != "EditRecord":
        return await service.unary(call, request)

    async def find(call: Call) -> Model:
        return service.app.models.held(call.name) or await service._load(call)

    check_size(len(request), service.settings, chunked=False)
    return await answer_edit(call, request, find)
