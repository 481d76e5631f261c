"""Deadlines, retries and cancellation, against a gRPC server whose answers the test scripts."""

import asyncio
import threading
from concurrent.futures import ThreadPoolExecutor

import grpc
import pytest
from google.rpc import error_details_pb2, status_pb2
from grpc_status import rpc_status

from emendo_client import connect, connect_async, errors
from emendo_client.v1.editing_service_pb2 import FitModelRequest, FitModelResponse
from tests.commands import LEDGER
from tests.processes import free_port


class Scripted(grpc.GenericRpcHandler):
    def service(self, details):
        if details.method.endswith("Stream"):
            return grpc.stream_stream_rpc_method_handler(self.answer)
        return grpc.unary_unary_rpc_method_handler(self.answer)


@pytest.fixture
def server():
    scripted = Scripted()
    with ThreadPoolExecutor(2) as threads:
        running = grpc.server(threads, [scripted])
        scripted.address = f"127.0.0.1:{running.add_insecure_port('127.0.0.1:0')}"
        running.start()
        yield scripted
        running.stop(0).wait()


@pytest.fixture(params=["blocking", "asyncio"])
def call(request):
    """Make one call with either client."""

    def blocking(address, use, **options):
        with connect(address, **options) as client:
            return use(client)

    async def awaited(address, use, **options):
        async with connect_async(address, **options) as client:
            return await use(client)

    if request.param == "blocking":
        return blocking
    return lambda *arguments, **options: asyncio.run(awaited(*arguments, **options))


def test_status_details_become_a_typed_error_and_are_not_retried(server, call):
    calls = []

    def refuse(request, context):
        calls.append(request)
        status = status_pb2.Status(code=3, message="No such option é.")
        status.details.add().Pack(error_details_pb2.ErrorInfo(reason="INVALID_RULE"))
        status.details.add().Pack(error_details_pb2.BadRequest(field_violations=[{"field": "a.b"}]))
        context.abort_with_status(rpc_status.to_status(status))

    server.answer = refuse
    with pytest.raises(errors.InvalidRule) as refusal:
        call(server.address, lambda client: client.get_model("m"))
    assert (refusal.value.message, refusal.value.field, len(calls)) == (
        "No such option é.",
        "a.b",
        1,
    )


def test_a_call_that_a_stopping_server_cancels_is_sent_again(server, call):
    attempts = []

    def answer(request, context):
        attempts.append(request)
        if len(attempts) == 1:
            context.abort(grpc.StatusCode.CANCELLED, "CANCELLED")
        return b""

    server.answer = answer
    assert call(server.address, lambda client: client.edit("m", {})).fields == {}
    assert len(attempts) == 2


def test_a_broken_stream_is_sent_again_from_its_start(server, call):
    attempts = []

    def fail_once(requests, context):
        attempts.append([FitModelRequest.FromString(request) for request in requests])
        yield FitModelResponse(model={"version": str(len(attempts))}).SerializeToString()
        if len(attempts) == 1:
            context.abort(grpc.StatusCode.UNAVAILABLE, "restarting")

    server.answer = fail_once
    assert call(server.address, lambda client: client.fit(LEDGER, {"id": [1]})).version == "2"
    assert attempts[0] == attempts[1] and attempts[1][-1].table.columns[0].name == "id"


def test_a_server_that_is_down_is_named(call):
    address = f"127.0.0.1:{free_port()}"
    with pytest.raises(errors.Unavailable, match=f"Cannot reach the server at {address}"):
        call(address, lambda client: client.list_stored(), retries=1)


def test_a_call_ends_at_its_deadline(server, call):
    def hang(request, context):
        ended = threading.Event()
        if context.add_callback(ended.set):
            ended.wait(60)
        return b""

    server.answer = hang
    with pytest.raises(errors.DeadlineExceeded):
        call(server.address, lambda client: client.within(0.05).get_model("m"))


def test_a_table_that_fails_midway_raises_its_own_error_and_gets_no_answer(server, call):
    def fit_whatever_came(requests, context):
        list(requests)
        yield FitModelResponse().SerializeToString()

    server.answer = fit_whatever_came
    table = {"region": ["a"] * 20_000 + ["x" * 5_000_000]}
    with pytest.raises(errors.LimitExceeded, match="One record"):
        call(server.address, lambda client: client.fit(LEDGER, table))


def test_a_refusal_before_the_last_chunk_is_what_the_caller_sees(server, call):
    server.answer = lambda _, context: context.abort(grpc.StatusCode.PERMISSION_DENIED, "Not you.")
    table = {"region": [f"{number:0200}" for number in range(40_000)]}
    with pytest.raises(errors.PermissionDenied, match="Not you"):
        call(server.address, lambda client: client.fit(LEDGER, table))
