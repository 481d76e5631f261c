"""Every RPC through a real server, on both stores and, if it is unary, on both ports."""

import base64
import uuid

import grpc
import pytest
from google.protobuf.descriptor_pool import DescriptorPool
from google.rpc import error_details_pb2, status_pb2
from grpc_reflection.v1alpha.proto_reflection_descriptor_database import (
    ProtoReflectionDescriptorDatabase,
)

import emendo
from emendo.app.rpcs import RPCS
from emendo_client.errors import (
    CannotFit,
    Damaged,
    InUse,
    InvalidFile,
    InvalidRequest,
    InvalidTable,
    NotFound,
)
from emendo_client.v1.errors_pb2 import ERROR_REASON_NOT_FOUND
from tests.processes import wait_until
from tests.server import survey
from tests.server.survey import WRONG, cells
from tests.store.artefacts import overwrite

BASE = "retail/base"


@pytest.fixture
def name():
    return f"retail/{uuid.uuid4().hex}"


def fit(client, name, seed=0, **options):
    reply = client("FitModel", spec=survey.spec(name), table=survey.table(seed=seed), **options)
    return reply.model.version


def text(content):
    return base64.b64encode(content).decode()


def test_a_record_gets_the_same_edit_as_in_process(server, kind):
    reply = server.client(kind)("EditRecord", model=BASE, record=WRONG)
    assert reply.fields["turnover"].flagged
    assert 100 < reply.fields["turnover"].suggested.number_value < 400
    with emendo.local(server.store) as local:
        request = survey.request("EditRecord", model=BASE, record=WRONG)
        assert reply == local.transport.unary("EditRecord", request, None)


def test_an_edit_stream_keeps_its_order_and_outlives_a_failed_request(server):
    plausible = {**WRONG, "turnover": 200}
    asked = [(BASE, WRONG), ("nothing", WRONG), (BASE, plausible)]
    first, failed, last = server.client().stream(
        "EditRecordStream", *({"model": model, "record": record} for model, record in asked)
    )
    assert first.edit.fields["turnover"].flagged
    assert failed.error.reason == ERROR_REASON_NOT_FOUND
    assert last.edit.fields["turnover"].checked and not last.edit.fields["turnover"].flagged


def test_detect_and_impute_find_the_planted_errors_and_fill_the_gaps(server, kind):
    client, table = server.client(kind), survey.table()
    flags = cells([client("DetectOutliers", model=BASE, table=table).table], "turnover_flag")
    assert flags[::50] == [1] * 4
    statuses = cells([client("Impute", model=BASE, table=table).table], "turnover_status")
    assert statuses == ["imputed" if row % 50 == 1 else "reported" for row in range(200)]


@pytest.mark.parametrize(
    ("method", "column"), [("DetectOutliers", "turnover_flag"), ("Impute", "turnover")]
)
def test_a_streaming_variant_gives_the_unary_result(server, method, column):
    client, chunks = server.client(), [survey.table(100, start) for start in (0, 100, 200)]
    replies = client.stream(f"{method}Stream", {"model": BASE}, *({"table": c} for c in chunks))
    apart = [client(method, model=BASE, table=chunk).table for chunk in chunks]
    assert cells([reply.table for reply in replies], column) == cells(apart, column)
    assert len(cells(apart, column)) == 300


def test_a_streamed_fit_reports_progress_and_equals_the_unary_one(server, name):
    client = server.client()
    *progress, last = client.stream(
        "FitModelStream", {"spec": survey.spec(name)}, {"table": survey.table()}
    )
    assert progress and all(reply.progress.stage for reply in progress)
    assert last.model.version == fit(client, name)


def test_weights_are_stored_and_looked_up(server, kind, name):
    client, spec = server.client(kind), survey.weights_spec(name)
    reply = client("CalibrateWeights", spec=spec, table=survey.table())
    assert cells([reply.table], "final_weight") == pytest.approx([3] * 200)
    assert client("LookUpWeight", weight_set=name, id=["firm-7"]).final_weight == pytest.approx(3)
    assert client("GetArtefact", kind="weights", reference=name).weight_set.records == 200
    streamed = server.client().stream(
        "CalibrateWeightsStream", {"spec": spec}, {"table": survey.table()}
    )
    assert streamed[-1].weight_set.version == reply.weight_set.version
    client("DeleteArtefact", kind="weights", reference=name, force=True)
    with pytest.raises(NotFound):
        client("LookUpWeight", weight_set=name, id=["firm-7"])


def test_an_evaluation_is_the_same_unary_and_streamed_and_stores_nothing(server, kind, name):
    options = {"specs": [survey.spec(name)], "masking": {"repeats": 2, "rate": 0.1}}
    (whole,) = server.client(kind)("Evaluate", **options, table=survey.table()).evaluations
    replies = server.client().stream("EvaluateStream", options, {"table": survey.table()})
    assert [each for reply in replies for each in reply.evaluations] == [whole]
    assert (whole.spec, whole.repeats) == (name, 2)
    assert not server.client()("ListArtefacts", prefix=name).histories


def test_each_change_to_a_name_is_served_at_once(server, kind, name):
    client = server.client(kind)

    def answering(reference=name):
        return client("EditRecord", model=reference, record=WRONG).version

    first = fit(client, name)
    assert answering() == first
    second = fit(client, name, seed=1)
    assert (answering(), answering(f"{name}@{first}")) == (second, first)
    staged = fit(client, name, seed=2, publish=False)
    assert answering() == second
    assert client("PublishArtefact", reference=f"{name}@{first}").history.published == first
    assert answering() == client("GetArtefact", reference=name).model.version == first
    pruned = client("PruneArtefact", name=name, keep=0)
    assert (pruned.deleted, pruned.spared) == ([staged], [second])
    (history,) = client("ListArtefacts", prefix=name).histories
    assert [entry.version for entry in history.versions] == [second, first]
    with pytest.raises(InUse):
        client("DeleteArtefact", reference=name)
    assert set(client("DeleteArtefact", reference=name, force=True).deleted) == {first, second}
    with pytest.raises(NotFound):
        answering(f"{name}@{first}")


def test_a_refit_by_another_process_reaches_the_server(server, name):
    client = server.client()
    fit(client, name)
    client("EditRecord", model=name, record=WRONG)
    with emendo.local(server.store) as local:
        request = survey.request("FitModel", spec=survey.spec(name), table=survey.table(seed=1))
        version = local.transport.unary("FitModel", request, None).model.version
    wait_until(
        lambda: client("EditRecord", model=name, record=WRONG).version == version, "the refit"
    )


@pytest.mark.parametrize("backwards", [False, True])
def test_a_model_moves_between_stores(open_server, guarded_server, kind, name, backwards):
    source, target = [open_server, guarded_server][:: -1 if backwards else 1]
    version = fit(source.client(), name)
    content = source.client(kind)("ExportArtefact", reference=name).content
    pieces = source.client().stream("ExportArtefactStream", {"reference": name})
    assert b"".join(piece.content for piece in pieces) == content
    imported = target.client(kind)("ImportArtefact", content=text(content), publish=False)
    assert (imported.kind, imported.name, imported.version) == ("model", name, version)
    assert not target.client()("ListArtefacts", prefix=name).histories[0].published
    halves = ({"content": text(half)} for half in (content[:7], content[7:]))
    target.client().stream("ImportArtefactStream", *halves)
    edits = [each.client()("EditRecord", model=name, record=WRONG) for each in (source, target)]
    assert edits[0] == edits[1]


def test_a_failed_fit_leaves_the_previous_model_in_service(server, kind, name):
    client, table = server.client(kind), survey.table()
    version = fit(client, name)
    table["columns"][2]["numbers"]["values"] = ["NaN"] * 200
    with pytest.raises(CannotFit, match="turnover"):
        client("FitModel", spec=survey.spec(name), table=table)
    assert client("EditRecord", model=name, record=WRONG).version == version


def test_a_damaged_model_is_refused_by_name(server, kind, name):
    client = server.client(kind)
    version = fit(client, name)
    overwrite(server.store, name, version, 1, b"scribble")
    with pytest.raises(Damaged, match=f"{name}@{version}"):
        client("EditRecord", model=name, record=WRONG)
    with pytest.raises(Damaged, match=f"{name}@{version}"):
        client("Impute", model=name, table=survey.table())


RAGGED = {"columns": [*survey.table(3)["columns"][:2], *survey.table(2)["columns"][2:]]}


@pytest.mark.parametrize(
    ("method", "fields", "error", "cause"),
    [
        ("EditRecord", {"model": "nothing"}, NotFound, "nothing"),
        ("EditRecord", {}, InvalidRequest, "name"),
        ("Impute", {"model": "nothing", "table": survey.table(3)}, NotFound, "nothing"),
        ("Impute", {"model": BASE, "table": RAGGED}, InvalidTable, "turnover"),
        ("ListArtefacts", {"kind": "models"}, InvalidRequest, "kind"),
        ("PublishArtefact", {"reference": BASE}, InvalidRequest, "which version"),
        ("ImportArtefact", {"content": text(b"id,turnover")}, InvalidFile, "not a model"),
    ],
)
def test_bad_input_names_its_cause(open_server, kind, method, fields, error, cause):
    with pytest.raises(error, match=cause):
        open_server.client(kind)(method, **fields)


@pytest.mark.parametrize(
    "method", [name for name, rpc in RPCS.items() if rpc.streaming and rpc.chunked]
)
def test_a_table_stream_with_no_request_is_invalid(open_server, method):
    with pytest.raises(InvalidRequest):
        open_server.client().stream(method)


def test_a_failure_has_the_standard_details_and_the_caller_s_request_id(open_server):
    request = survey.request("Impute", model=BASE, table=RAGGED).SerializeToString()
    with (
        grpc.insecure_channel(open_server.address) as channel,
        pytest.raises(grpc.RpcError) as call,
    ):
        channel.unary_unary(RPCS["Impute"].path)(request, metadata=[("x-request-id", "case-17")])
    trailers = dict(call.value.trailing_metadata())
    status = status_pb2.Status.FromString(trailers["grpc-status-details-bin"])
    info, bad = error_details_pb2.ErrorInfo(), error_details_pb2.BadRequest()
    assert status.details[0].Unpack(info) and status.details[1].Unpack(bad)
    assert (call.value.code(), status.code) == (grpc.StatusCode.INVALID_ARGUMENT, 3)
    assert (info.reason, bad.field_violations[0].field) == ("INVALID_TABLE", "turnover")
    assert trailers["x-request-id"] == "case-17"
    assert "case-17" in [line["request_id"] for line in open_server.events("call")]


def test_an_error_too_long_for_grpc_s_trailers_still_arrives(open_server):
    column = {"name": "é" * 20_000, "numbers": {"values": [1]}}
    with pytest.raises(InvalidTable, match="2 columns named"):
        open_server.client()("Impute", model=BASE, table={"columns": [column, column]})


@pytest.mark.parametrize("method", ["EditRecord", "Impute", "GetArtefact"])
def test_bytes_that_are_no_message_are_invalid(open_server, method):
    with (
        grpc.insecure_channel(open_server.address) as channel,
        pytest.raises(grpc.RpcError) as call,
    ):
        channel.unary_unary(RPCS[method].path)(b"\xff\xff\xff")
    assert call.value.code() == grpc.StatusCode.INVALID_ARGUMENT


@pytest.mark.parametrize("version", ["v1", "v1alpha"])
def test_reflection_describes_every_rpc(open_server, version):
    with grpc.insecure_channel(open_server.address) as channel:
        start = channel.stream_stream
        channel.stream_stream = lambda path, **named: start(
            path.replace("v1alpha", version), **named
        )
        database = ProtoReflectionDescriptorDatabase(channel)
        pool = DescriptorPool(database)
        services = {name: pool.FindServiceByName(name) for name in database.get_services()}
    methods = {m.name for name in services if "emendo" in name for m in services[name].methods}
    assert methods == set(RPCS)
    (own,) = services[f"grpc.reflection.{version}.ServerReflection"].methods
    assert own.input_type.full_name == f"grpc.reflection.{version}.ServerReflectionRequest"
