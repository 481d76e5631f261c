import asyncio
import json
import threading
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import pytest
from google.protobuf import json_format

from emendo.app.rpcs import RPCS
from emendo.rules import effort
from emendo.server import edits
from emendo.server.calls import Call
from emendo_client.errors import Cancelled, DeadlineExceeded, LimitExceeded
from emendo_client.v1.capture_pb2 import EditRecordResponse
from tests.editing.accounts import household, roles_spec
from tests.interviews import edit
from tests.processes import wait_until
from tests.server.survey import WRONG, request
from tests.server.transports import Http, metric
from tests.support import fit


def call_from(peer, as_json=False):
    gone = asyncio.Event()

    async def abandoned():
        await gone.wait()
        raise Cancelled("The caller has gone.")

    origin = SimpleNamespace(peer=lambda: peer, abandoned=abandoned, as_json=as_json, gone=gone)
    return Call(RPCS["EditRecord"], origin)


class Endless:
    """Work that goes on until it is interrupted."""

    def __init__(self):
        self.running = []

    def __call__(self):
        self.running.append(self)
        try:
            while not threading.Event().wait(0.001):
                effort.spend(1)
        finally:
            self.running.pop()

    async def until(self, count):
        await asyncio.to_thread(wait_until, lambda: len(self.running) == count, "the threads")


@pytest.mark.parametrize("as_json", [False, True])
@pytest.mark.parametrize(
    ("members", "unknown", "slow"), [(3, 0, False), (60, 0, True), (3, 5000, True)]
)
def test_only_slow_work_leaves_the_loop_and_the_reply_is_the_same(
    monkeypatch, members, unknown, slow, as_json
):
    model, fields, finished = fit(roles_spec()), household(members), []
    fields["record"] |= {f"key{n}": 1 for n in range(unknown)}
    usual = edits.encoded_edit

    def watched(*arguments):
        reply = usual(*arguments)
        finished.append(threading.current_thread() is not threading.main_thread())
        return reply

    async def find(_call):
        return model

    monkeypatch.setattr(edits, "encoded_edit", watched)
    message = request("EditRecord", **fields)
    content = json.dumps(fields).encode() if as_json else message.SerializeToString()
    encoded = asyncio.run(edits.answer_edit(call_from("a:1", as_json), content, find))
    reply = EditRecordResponse()
    json_format.Parse(encoded, reply) if as_json else reply.ParseFromString(encoded)
    assert finished == [slow]
    assert reply == json_format.ParseDict(edit(model, **fields), EditRecordResponse())


def test_one_caller_gets_only_a_share_and_work_stops_when_its_caller_goes(monkeypatch):
    monkeypatch.setattr(edits, "EDITS_FOR_A_CALLER", 6)

    async def scenario():
        slow, work = edits.SlowEdits(), Endless()
        calls = [call_from(f"greedy:{port}") for port in range(6)]
        tasks = [asyncio.create_task(slow.run(call, work)) for call in calls]
        try:
            await work.until(2)
            with pytest.raises(LimitExceeded, match="6 slow edits"):
                await slow.run(call_from("greedy:7"), work)
            assert await slow.run(call_from("other:1"), lambda: len(work.running)) == 2
        finally:
            for call, task in zip(calls[:3], tasks[3:], strict=True):
                call.origin.gone.set()
                task.cancel()
            await asyncio.gather(*tasks, return_exceptions=True)
        await work.until(0)
        assert await slow.run(call_from("greedy:8"), lambda: "answered") == "answered"

    asyncio.run(scenario())


@pytest.mark.full
def test_interviews_go_on_beside_a_slow_edit_which_ends_at_its_deadline(open_server):
    """Left alone, the slow one would run for seconds, and end as over the limit."""
    client = open_server.client()
    client("FitModel", spec=roles_spec("slow", " + this.age"))
    client("EditRecord", model="slow", **household(3))

    def ended():
        return metric(open_server, "emendo_calls_total", rpc="EditRecord", outcome="CANCELLED")

    before, answered = ended(), 0
    with ThreadPoolExecutor(1) as pool:
        slow = pool.submit(client, "EditRecord", timeout=1, model="slow", **household(200))
        while not slow.done():
            open_server.client(Http)("EditRecord", model="retail/base", record=WRONG)
            answered += 1
    assert isinstance(slow.exception(), DeadlineExceeded) and answered > 1
    wait_until(lambda: ended() == before + 1, "the slow edit to be cancelled")
