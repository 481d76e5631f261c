from contextlib import ExitStack

import pytest

from emendo_client.errors import LimitExceeded
from tests.processes import emendo_server
from tests.server import survey
from tests.server.doors import wait_for_gauge
from tests.server.survey import WRONG

BASE = "retail/base"
WIDE = {"columns": [{"name": f"c{n}", "numbers": {"values": [1]}} for n in range(11)]}
HEAVY = {"columns": [{"name": "id", "texts": {"values": ["x" * (1 << 20)]}}]}
OPTIONS = {
    "FitModel": {"spec": survey.spec("retail/refused")},
    "DetectOutliers": {"model": BASE},
    "Impute": {"model": BASE},
    "CalibrateWeights": {"spec": survey.weights_spec("retail/refused")},
    "Evaluate": {"specs": [survey.spec("retail/refused")]},
}


@pytest.mark.parametrize("method", OPTIONS)
@pytest.mark.parametrize(
    ("table", "limit"), [(survey.table(1001), "max-rows"), (WIDE, "max-columns")]
)
def test_every_table_call_has_the_limits(guarded_server, kind, method, table, limit):
    with pytest.raises(LimitExceeded, match=limit):
        guarded_server.door(kind)(method, **OPTIONS[method], table=table)


def test_rows_are_counted_over_all_chunks_and_the_limit_itself_is_allowed(guarded_server):
    chunks = [
        {"table": survey.table(rows, start)} for start, rows in ((0, 500), (500, 500), (1000, 1))
    ]
    replies = guarded_server.door().stream("DetectOutliersStream", {"model": BASE}, *chunks[:2])
    assert len(survey.cells([reply.table for reply in replies], "id")) == 1000
    with pytest.raises(LimitExceeded, match="max-rows"):
        guarded_server.door().stream("DetectOutliersStream", {"model": BASE}, *chunks)


def test_a_record_has_a_size_limit(guarded_server, kind):
    with pytest.raises(LimitExceeded, match="max-record-kb"):
        guarded_server.door(kind)("EditRecord", model=BASE, record={**WRONG, "note": "x" * 5000})


def test_a_message_has_a_size_limit(guarded_server, kind):
    with pytest.raises(LimitExceeded, match="max-message-mb"):
        guarded_server.door(kind)("Impute", model=BASE, table=HEAVY)


@pytest.mark.parametrize("copies", [1, 3])
def test_an_oversized_chunk_fails_the_fit_instead_of_ending_its_table(guarded_server, copies):
    door, heavy = guarded_server.door(), {"columns": HEAVY["columns"] * copies}
    with pytest.raises(LimitExceeded):
        door.stream(
            "FitModelStream", OPTIONS["FitModel"], {"table": survey.table()}, {"table": heavy}
        )
    wait_for_gauge(guarded_server, "emendo_jobs", 0)
    assert not door("ListArtefacts", prefix="retail/refused").histories


def test_streams_past_the_limit_are_refused_until_one_ends(guarded_server):
    door = guarded_server.door()
    wait_for_gauge(guarded_server, "emendo_streams", 0)
    with door.open("EditRecordStream") as first, door.open("EditRecordStream") as second:
        for stream in (first, second):
            stream.ask(model=BASE, record=WRONG)
        with pytest.raises(LimitExceeded, match="max-streams"):
            door.stream("EditRecordStream")
        first.finish()
        assert door.stream("EditRecordStream") == []


def test_fits_and_jobs_past_their_limits_are_refused_while_edits_go_on(guarded_server, kind):
    server, door = guarded_server, guarded_server.door(kind)
    with ExitStack() as held:
        held.enter_context(server.door().open("FitModelStream"))
        wait_for_gauge(server, "emendo_jobs", 1)
        with pytest.raises(LimitExceeded, match="max-fits"):
            door("FitModel", **OPTIONS["FitModel"], table=survey.table())
        held.enter_context(server.door().open("ImputeStream"))
        wait_for_gauge(server, "emendo_jobs", 2)
        with pytest.raises(LimitExceeded, match="max-jobs"):
            door("Impute", model=BASE, table=survey.table())
        assert door("EditRecord", model=BASE, record=WRONG).version
    wait_for_gauge(server, "emendo_jobs", 0)


@pytest.fixture(scope="module")
def small_server():
    with emendo_server(None, "--max-job-mb", 60, until="listening") as server:
        yield server


def test_a_fit_past_its_memory_is_stopped_and_stores_nothing(small_server, kind):
    with pytest.raises(LimitExceeded, match="max-job-mb"):
        kind(small_server)("FitModel", **OPTIONS["FitModel"], table=survey.table())
    assert not kind(small_server)("ListArtefacts").histories
