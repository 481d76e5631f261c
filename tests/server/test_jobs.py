"""Table calls in job processes: flow control, cancellation and death."""

import asyncio
import json
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager

import grpc
import psutil
import pytest

from emendo.app.rpcs import RPCS
from emendo.server.spool import Disk, ReplyQueue
from emendo_client.errors import LimitExceeded, Unavailable
from tests.processes import wait_until
from tests.server import survey
from tests.server.survey import WRONG
from tests.server.transports import Grpc, Http, wait_for_gauge

pytestmark = pytest.mark.full

BASE = "retail/base"


def job_processes(server):
    children = psutil.Process(server.process.pid).children()
    return {child for child in children if child.status() != psutil.STATUS_ZOMBIE}


def outcomes_since(server, seen, count=1):
    calls = wait_until(lambda: server.events("call")[seen + count - 1 :], "the call to end")
    return [call["outcome"] for call in calls]


def send_all_then_read(server, method, requests):
    """Nothing is read, not even by gRPC's own buffers growing, until the last request has gone."""

    async def call():
        options = [("grpc.http2.bdp_probe", 0), ("grpc.use_local_subchannel_pool", 1)]
        async with grpc.aio.insecure_channel(server.address, options) as channel:
            stream = channel.stream_stream(RPCS[method].path)(timeout=120)
            for request in requests:
                await stream.write(request.SerializeToString())
            await stream.done_writing()
            return [RPCS[method].response.FromString(reply) async for reply in stream]

    return asyncio.run(call())


def test_a_caller_may_send_a_whole_table_before_it_reads(open_server):
    requests, ids = [], []
    for start in range(0, 20_000, 500):  # 40 MB each way, several times what any buffer holds
        requests.append(survey.request("Impute", model=BASE, table=survey.table(500, start)))
        column = requests[-1].table.columns[0].texts
        column.values[:] = [text.ljust(2000, "x") for text in column.values]
        ids += column.values
    replies = send_all_then_read(open_server, "ImputeStream", requests)
    assert survey.cells([reply.table for reply in replies], "id") == ids


def test_a_spool_keeps_order_between_memory_and_disk_and_has_a_limit():
    async def run():
        disk, received = Disk(1), []
        replies = [bytes([number]) * 300_000 for number in range(9)]
        with closing(ReplyQueue(disk)) as spool:
            for reply in replies[:6]:
                spool.put(reply)
            received += [await spool.get() for _ in range(5)]
            spool.put(replies[6])
            assert disk.used > 900_000
            with pytest.raises(LimitExceeded, match="max-spool-mb"):
                spool.put(replies[7])
            received += [await spool.get() for _ in range(2)]
            spool.put(replies[7])
            spool.put(b"")
            spool.end()
            received += [await spool.get() for _ in range(3)]
        assert received == [*replies[:8], b"", None] and disk.used == 0

    asyncio.run(run())


@pytest.mark.parametrize("ending", ["cancel", "deadline"])
def test_a_fit_that_is_given_up_stops_its_process_and_stores_nothing(open_server, ending):
    client = open_server.client()
    client("FitModel", spec=survey.spec("retail/warming"), table=survey.table())
    before, seen = job_processes(open_server), len(open_server.events("call"))
    with client.open("FitModelStream", timeout=1 if ending == "deadline" else 60) as stream:
        stream.send(spec=survey.spec("retail/abandoned"), table=survey.table())
        if ending == "deadline":
            with pytest.raises(grpc.RpcError):
                list(stream.call)
        else:
            time.sleep(0.3)  # For the chunk to arrive: a fit of it alone would succeed.
            stream.call.cancel()
    assert outcomes_since(open_server, seen) == ["CANCELLED"]
    wait_until(lambda: before - job_processes(open_server), "the job process to be stopped")
    assert not client("ListArtefacts", prefix="retail/abandoned").histories


def test_an_http_caller_that_hangs_up_stops_its_fit(open_server):
    seen = len(open_server.events("call"))
    body = json.dumps({"spec": survey.spec("retail/hung-up"), "table": survey.table(20_000)})
    with closing(open_server.client(Http).connect()) as connection:
        headers = {"content-type": "application/json"}
        connection.request("POST", RPCS["FitModel"].path, body, headers)
    assert outcomes_since(open_server, seen) == ["CANCELLED"]
    assert not open_server.client()("ListArtefacts", prefix="retail/hung-up").histories


def test_a_killed_job_process_fails_its_call_and_is_replaced(open_server):
    client = open_server.client()
    with client.open("ImputeStream") as stream:
        stream.send(model=BASE, table=survey.table())
        wait_for_gauge(open_server, "emendo_jobs", 1)
        killed = job_processes(open_server)
        folders = list((open_server.folder / "tmp").glob("emendo-job-*"))
        for process in killed:
            process.kill()
        with pytest.raises(grpc.RpcError) as failure:
            list(stream.call)
    assert failure.value.code() == grpc.StatusCode.UNAVAILABLE
    assert client("EditRecord", model=BASE, record=WRONG).version
    wait_until(lambda: job_processes(open_server) - killed, "a new job process")
    assert folders and not any(folder.exists() for folder in folders)
    assert client("FitModel", spec=survey.spec("retail/after"), table=survey.table()).model.version


@contextmanager
def frozen_fit(server, client, name):
    """Start a fit, and stop its process before it can finish. Yield the call and the processes."""
    wait_for_gauge(server, "emendo_jobs", 0)
    frozen = wait_until(lambda: job_processes(server), "a spare job process")
    with ThreadPoolExecutor(1) as pool:
        try:
            for process in frozen:
                process.suspend()
            call = pool.submit(client, "FitModel", spec=survey.spec(name), table=survey.table())
            wait_for_gauge(server, "emendo_jobs", 1)
            yield call, frozen
        finally:
            for process in frozen & job_processes(server):
                process.resume()


def test_a_fit_whose_process_is_killed_fails_and_leaves_nothing(open_server, kind):
    client, name = open_server.client(kind), f"retail/killed-{kind.__name__}"
    with frozen_fit(open_server, client, name) as (call, processes):
        for process in processes:
            process.kill()
        with pytest.raises(Unavailable):
            call.result()
    assert not client("ListArtefacts", prefix=name).histories
    assert client("FitModel", spec=survey.spec(name), table=survey.table()).model.version


def test_record_edits_never_wait_for_a_job(open_server, kind):
    client = open_server.client(kind)
    with frozen_fit(open_server, client, "retail/slow") as (call, _):
        assert all(client("EditRecord", model=BASE, record=WRONG).version for _ in range(20))
        assert not call.done()
    assert call.result().model.version


def test_two_fits_of_one_name_at_once_leave_one_whole_model_published(open_server):
    clients, name = [open_server.client(Grpc), open_server.client(Http)], "retail/rivals"

    def fit(client, seed):
        return client(
            "FitModel", spec=survey.spec(name), table=survey.table(seed=seed)
        ).model.version

    with ThreadPoolExecutor(2) as pool:
        versions = set(pool.map(fit, clients, [1, 2]))
    (served,) = {client("EditRecord", model=name, record=WRONG).version for client in clients}
    assert served in versions and len(versions) == 2
    for version in versions:
        assert clients[0]("EditRecord", model=f"{name}@{version}", record=WRONG).version == version
