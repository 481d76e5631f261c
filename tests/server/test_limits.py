import json
import time
from contextlib import ExitStack
from itertools import repeat

import grpc
import psutil
import pytest

from emendo.app.rpcs import RPCS
from emendo_client.errors import LimitExceeded
from tests.processes import emendo_server, wait_until
from tests.server import survey
from tests.server.survey import WRONG
from tests.server.transports import Grpc, Http, wait_for_gauge

pytestmark = pytest.mark.full

BASE = "retail/base"
WIDE = {"columns": [{"name": f"c{n}", "numbers": {"values": [1]}} for n in range(11)]}
HEAVY = {"columns": [{"name": "id", "texts": {"values": ["x" * (1 << 20)]}}]}
OPTIONS = {
    "FitModel": {"spec": survey.spec("retail/refused")},
    "DetectOutliers": {"model": BASE},
    "Impute": {"model": BASE},
    "CalibrateWeights": {"spec": survey.weights_spec("retail/refused")},
    "Evaluate": {"specs": [survey.spec("retail/refused")]},
    "DraftSpec": {},
    "Estimate": {"spec": {"estimates": [{"statistic": "total"}]}},
}


@pytest.mark.parametrize("method", OPTIONS)
@pytest.mark.parametrize(
    ("table", "limit"), [(survey.table(1001), "max-rows"), (WIDE, "max-columns")]
)
def test_every_table_call_has_the_limits(guarded_server, kind, method, table, limit):
    with pytest.raises(LimitExceeded, match=limit):
        guarded_server.client(kind)(method, **OPTIONS[method], table=table)


def test_rows_are_counted_over_all_chunks_and_the_limit_itself_is_allowed(guarded_server):
    chunks = [
        {"table": survey.table(rows, start)} for start, rows in ((0, 500), (500, 500), (1000, 1))
    ]
    replies = guarded_server.client().stream("DetectOutliersStream", {"model": BASE}, *chunks[:2])
    assert len(survey.cells([reply.table for reply in replies], "id")) == 1000
    with pytest.raises(LimitExceeded, match="max-rows"):
        guarded_server.client().stream("DetectOutliersStream", {"model": BASE}, *chunks)


def test_a_record_has_a_size_limit(guarded_server, kind):
    with pytest.raises(LimitExceeded, match="max-record-kb"):
        guarded_server.client(kind)("EditRecord", model=BASE, record={**WRONG, "note": "x" * 5000})


def test_a_record_on_a_stream_has_the_size_limit_and_the_stream_goes_on(guarded_server):
    edits = ({"model": BASE, "record": {**WRONG, "note": "x" * size}} for size in (5000, 0))
    refused, edited = guarded_server.client().stream("EditRecordStream", *edits)
    assert "max-record-kb" in refused.error.message and edited.edit.version


def test_a_message_has_a_size_limit(guarded_server, kind):
    with pytest.raises(LimitExceeded, match="max-message-mb"):
        guarded_server.client(kind)("Impute", model=BASE, table=HEAVY)


@pytest.mark.parametrize("copies", [1, 3])
def test_an_oversized_chunk_fails_the_fit_instead_of_ending_its_table(guarded_server, copies):
    client, heavy = guarded_server.client(), {"columns": HEAVY["columns"] * copies}
    with pytest.raises(LimitExceeded):
        client.stream(
            "FitModelStream", OPTIONS["FitModel"], {"table": survey.table()}, {"table": heavy}
        )
    wait_for_gauge(guarded_server, "emendo_jobs", 0)
    assert not client("ListArtefacts", prefix="retail/refused").histories


def test_streams_past_the_limit_are_refused_until_one_ends(guarded_server):
    client = guarded_server.client()
    wait_for_gauge(guarded_server, "emendo_streams", 0)
    with client.open("EditRecordStream") as first, client.open("EditRecordStream") as second:
        for stream in (first, second):
            stream.ask(model=BASE, record=WRONG)
        with pytest.raises(LimitExceeded, match="max-streams"):
            client.stream("EditRecordStream")
        first.finish()
        assert client.stream("EditRecordStream") == []


def test_fits_and_jobs_past_their_limits_are_refused_while_edits_go_on(guarded_server, kind):
    server, client = guarded_server, guarded_server.client(kind)
    with ExitStack() as held:
        held.enter_context(server.client().open("FitModelStream"))
        wait_for_gauge(server, "emendo_jobs", 1)
        for method in ("FitModel", "Evaluate", "DraftSpec"):
            with pytest.raises(LimitExceeded, match="max-fits"):
                client(method, **OPTIONS[method], table=survey.table())
        held.enter_context(server.client().open("ImputeStream"))
        wait_for_gauge(server, "emendo_jobs", 2)
        with pytest.raises(LimitExceeded, match="max-jobs"):
            client("Impute", model=BASE, table=survey.table())
        assert client("EditRecord", model=BASE, record=WRONG).version
    wait_for_gauge(server, "emendo_jobs", 0)


@pytest.fixture(scope="module")
def small_server():
    with emendo_server(None, "--max-job-mb", 60, until="listening") as server:
        yield server


def test_a_fit_past_its_memory_is_stopped_and_stores_nothing(small_server, kind):
    with pytest.raises(LimitExceeded, match="max-job-mb"):
        kind(small_server)("FitModel", **OPTIONS["FitModel"], table=survey.table())
    assert not kind(small_server)("ListArtefacts").histories


@pytest.fixture(scope="module")
def impatient_server():
    with emendo_server(None, "--max-spool-mb", 1, "--max-idle-seconds", 2) as server:
        Grpc(server)("FitModel", spec=survey.spec(BASE), table=survey.table())
        yield server


def test_a_caller_that_stops_sending_is_cut_off_on_both_ports(impatient_server):
    with Grpc(impatient_server).open("ImputeStream") as idle, pytest.raises(grpc.RpcError) as ended:
        list(idle.call)
    assert ended.value.code() == grpc.StatusCode.RESOURCE_EXHAUSTED
    assert "max-idle-seconds" in ended.value.details()
    stalled = Http(impatient_server).send("POST", RPCS["Impute"].path, content_length="10")
    assert stalled.status == 429 and "max-idle-seconds" in json.loads(stalled.body)["message"]


def test_an_idle_edit_stream_gives_up_its_slot_and_a_slow_one_keeps_it(impatient_server):
    client = Grpc(impatient_server)
    with client.open("EditRecordStream") as idle, client.open("EditRecordStream") as slow:
        idle.ask(model=BASE, record=WRONG)
        wait_until(lambda: slow.ask(model=BASE, record=WRONG) and idle.call.done(), "its end")
        assert idle.call.code() == grpc.StatusCode.RESOURCE_EXHAUSTED
        assert "max-idle-seconds" in idle.call.details()
        wait_for_gauge(impatient_server, "emendo_streams", 1)
        assert slow.ask(model=BASE, record=WRONG).edit.version


def long_table():
    """Yield the requests for a table whose ids alone take 24 MB."""
    yield {"model": BASE}
    for start in range(0, 24_000, 2000):
        table = survey.table(2000, start)
        ids = table["columns"][0]["texts"]
        ids["values"] = [text.ljust(1000, "x") for text in ids["values"]]
        yield {"table": table}


def test_a_table_past_the_spool_limit_is_refused_and_its_space_is_free_again(impatient_server):
    client = Grpc(impatient_server)
    with pytest.raises(LimitExceeded, match=r"max-spool-mb.*smaller table"):
        client.stream("DetectOutliersStream", *long_table())
    assert client("DetectOutliers", model=BASE, table=survey.table()).table.columns


def test_a_table_that_the_disk_cannot_take_is_refused_with_that_cause(impatient_server):
    client, server = Grpc(impatient_server), psutil.Process(impatient_server.process.pid)
    expected = client("DetectOutliers", model=BASE, table=survey.table())
    for job_process in server.children():
        job_process.rlimit(psutil.RLIMIT_FSIZE, (8 << 20, 8 << 20))
    with pytest.raises(LimitExceeded, match="does not fit in the temporary folder"):
        client.stream("DetectOutliersStream", *long_table())
    assert client("DetectOutliers", model=BASE, table=survey.table()) == expected
    assert not impatient_server.events("fault")


def test_unread_replies_past_their_limit_end_the_stream(impatient_server):
    """Only gRPC has streams. A reply over HTTP is whole, and never waits on disk."""
    # A refusal quotes the name, so each reply has over 800 bytes.
    request = survey.request("EditRecord", model="\U0001f4a7" * 200).SerializeToString()
    unread = [("grpc.http2.bdp_probe", 0), ("grpc.use_local_subchannel_pool", 1)]
    with grpc.insecure_channel(impatient_server.address, unread) as channel:
        call = channel.stream_stream(RPCS["EditRecordStream"].path)(repeat(request), timeout=120)
        wait_until(lambda: impatient_server.log().count("\n") > 1500, "replies to pile up", 120)
        with pytest.raises(grpc.RpcError) as ended:
            for _ in call:
                time.sleep(0.002)  # slower than the server answers
    assert "max-spool-mb" in ended.value.details()
