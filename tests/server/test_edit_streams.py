import asyncio

import pytest

from emendo.server.backlog import MOST_REQUESTS, Backlog
from emendo_client.v1.errors_pb2 import ERROR_REASON_NOT_FOUND
from tests.server.survey import WRONG
from tests.server.transports import metric

BASE = "retail/base"


def test_requests_collect_only_while_a_reply_is_unsent_and_reading_pauses_when_full():
    async def scenario():
        sent, written = asyncio.Queue(), asyncio.Queue()
        backlog = Backlog(sent.get, written.put)
        filling = asyncio.create_task(backlog.fill())

        async def taken_after(*requests):
            for request in requests:
                sent.put_nowait(request)
            taking = asyncio.create_task(backlog.take())
            for _ in range(10):
                await asyncio.sleep(0)
            return None if taking.cancel() else taking.result()

        assert await taken_after(b"a") == [b"a"]
        assert await taken_after(b"b", b"c") is None
        await backlog.write(b"reply to a")
        assert await taken_after() == [b"b", b"c"]
        assert await taken_after(*[b"d"] * (2 * MOST_REQUESTS + 1)) == [b"d"] * MOST_REQUESTS
        assert sent.qsize() == 1
        assert await taken_after() == [b"d"] * MOST_REQUESTS
        assert await taken_after(None) == [b"d"]
        assert await taken_after() == []
        await filling

    asyncio.run(scenario())


@pytest.mark.full
def test_records_sent_ahead_get_the_replies_of_single_edits_in_order(open_server):
    client = open_server.client()
    asked = [
        {"model": BASE, "record": {**WRONG, "turnover": 150 + n**2}, "complete": n % 3 == 0}
        for n in range(600)
    ]
    asked[300]["model"] = "nothing"
    asked[400]["record"]["id"] = 2.0**60
    before = metric(open_server, "emendo_answers_total", model=BASE, field="turnover")
    replies = client.stream("EditRecordStream", *asked)
    after = metric(open_server, "emendo_answers_total", model=BASE, field="turnover")
    assert after - before == 598
    assert "too many digits" in replies.pop(400).error.message
    assert replies.pop(300).error.reason == ERROR_REASON_NOT_FOUND
    del asked[400], asked[300]
    assert [reply.edit for reply in replies] == [client("EditRecord", **each) for each in asked]
