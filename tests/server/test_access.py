import base64
import json
import re

import grpc
import pytest

from emendo.app.rpcs import RPCS
from emendo.server.access import Tokens
from emendo_client.errors import (
    InvalidFile,
    InvalidRequest,
    NotFound,
    PermissionDenied,
    Unauthenticated,
)
from tests.processes import wait_until
from tests.server import survey
from tests.server.survey import WRONG
from tests.server.transports import Grpc, Http

BASE = "retail/base"
# The table in docs/operations.md.
ALLOWED = {
    "edit": {"EditRecord"},
    "files": {"DetectOutliers", "Impute", "Evaluate", "DraftSpec"}
    | {"CalibrateWeights", "Estimate", "LookUpWeight"},
    "admin": {"FitModel", "RestoreArtefacts"}
    | {f"{v}Artefact" for v in ("Publish", "Delete", "Prune", "Export", "Import")},
}


def refused(client, error):
    """Return the RPCs that answer an empty request with this error."""
    found = set()
    for name, rpc in RPCS.items():
        try:
            if not rpc.streaming:
                client(name)
            elif isinstance(client, Grpc):
                client.stream(name)
        except error:
            found.add(name)
        except (InvalidRequest, NotFound):
            pass
    return found


def reachable(kind):
    return {name for name, rpc in RPCS.items() if kind is Grpc or not rpc.streaming}


@pytest.mark.parametrize("token", [None, "unknown"])
def test_every_rpc_needs_a_known_token(guarded_server, kind, token):
    assert refused(guarded_server.client(kind, token), Unauthenticated) == reachable(kind)


@pytest.mark.parametrize("scope", ALLOWED)
def test_each_scope_allows_its_own_rpcs_and_no_other(guarded_server, kind, scope):
    allowed = ALLOWED[scope] | {"GetArtefact", "ListArtefacts"}
    expected = {name for name in reachable(kind) if name.removesuffix("Stream") not in allowed}
    assert refused(guarded_server.client(kind, scope), PermissionDenied) == expected


@pytest.mark.parametrize(
    ("method", "fields"),
    [
        ("EditRecord", {"model": BASE, "record": WRONG}),
        ("DetectOutliers", {"model": BASE, "table": survey.table(5)}),
        ("Impute", {"model": BASE, "table": survey.table(5)}),
        ("FitModel", {"spec": survey.spec(BASE), "table": survey.table()}),
        ("CalibrateWeights", {"spec": survey.weights_spec(BASE), "table": survey.table()}),
        (
            "CalibrateWeights",
            {"spec": survey.weights_spec("census/w", BASE), "table": survey.table()},
        ),
        ("LookUpWeight", {"weight_set": BASE, "id": ["firm-1"]}),
        ("GetArtefact", {"reference": BASE}),
        ("PublishArtefact", {"reference": f"{BASE}@0123456789abcdef"}),
        ("DeleteArtefact", {"reference": BASE}),
        ("PruneArtefact", {"name": BASE}),
        ("RestoreArtefacts", {"name": BASE}),
        ("ExportArtefact", {"reference": BASE}),
    ],
)
def test_a_token_cannot_touch_a_name_outside_its_prefixes(guarded_server, kind, method, fields):
    with pytest.raises(PermissionDenied, match=BASE):
        guarded_server.client(kind, "census")(method, **fields)


@pytest.mark.parametrize(
    ("method", "fields"),
    [
        ("DetectOutliersStream", {"model": BASE}),
        ("ImputeStream", {"model": BASE}),
        ("FitModelStream", {"spec": survey.spec(BASE)}),
        ("CalibrateWeightsStream", {"spec": survey.weights_spec("census/w", BASE)}),
        ("ExportArtefactStream", {"reference": BASE}),
    ],
)
def test_prefixes_hold_on_streams_too(guarded_server, method, fields):
    with pytest.raises(PermissionDenied, match=BASE):
        guarded_server.client(token="census").stream(method, fields)


def test_an_edit_stream_withholds_what_a_single_edit_does(guarded_server):
    edit = {"model": BASE, "record": {**WRONG, "turnover": None}}
    for token in ("edit", "blind"):
        client = guarded_server.client(token=token)
        assert client.stream("EditRecordStream", edit)[0].edit == client("EditRecord", **edit)
    (outside,) = guarded_server.client(token="census").stream("EditRecordStream", edit)
    assert BASE in outside.error.message and not outside.HasField("edit")


def test_a_token_that_only_edits_gets_no_weight_set(guarded_server, kind):
    guarded_server.client()("CalibrateWeights", spec=survey.weights_spec("w"), table=survey.table())
    described = {"kind": "weights", "reference": "w"}
    assert (
        guarded_server.client(kind, "files")("GetArtefact", **described).weight_set.records == 200
    )
    with pytest.raises(PermissionDenied):
        guarded_server.client(kind, "edit")("GetArtefact", **described)


def test_prefixes_cover_the_name_inside_an_imported_file_and_a_listing(guarded_server, kind):
    census = guarded_server.client(kind, "census")
    content = guarded_server.client()("ExportArtefact", reference=BASE).content
    with pytest.raises(PermissionDenied, match=BASE):
        census("ImportArtefact", content=base64.b64encode(content).decode())
    census("FitModel", spec=survey.spec("census/persons"), table=survey.table())
    assert census("EditRecord", model="census/persons", record=WRONG).fields["turnover"].flagged
    assert [history.name for history in census("ListArtefacts").histories] == ["census/persons"]


def test_a_token_that_only_edits_sees_no_donor_and_may_be_denied_its_value(guarded_server, kind):
    def suggestion(token):
        record = {**WRONG, "turnover": None}
        return guarded_server.client(kind, token)("EditRecord", model=BASE, record=record).fields[
            "turnover"
        ]

    full, editing, blind = map(suggestion, ("all", "edit", "blind"))
    assert full.donor.startswith("firm-")
    assert editing.suggested == full.suggested
    assert "firm-" not in f"{editing}{blind}"
    assert str(full.suggested.number_value) not in str(blind)


def test_a_token_that_only_edits_gets_a_model_s_spec_but_not_its_findings(guarded_server, kind):
    full, editing = (
        guarded_server.client(kind, token)("GetArtefact", reference=BASE).model
        for token in ("files", "edit")
    )
    assert full.steps and not editing.steps
    assert editing.spec == full.spec


def test_metrics_on_the_main_port_need_an_unrestricted_administrator(guarded_server):
    clients = (guarded_server.client(Http, token) for token in (None, "edit", "census", "admin"))
    assert [client.send("GET", "/metrics").status for client in clients] == [401, 403, 403, 200]


def test_tokens_rotate_and_a_revoked_one_loses_its_open_stream(guarded_server):
    server, path = guarded_server, guarded_server.secrets / "tokens.toml"
    original = path.read_text()

    def write(content, event):
        seen = len(server.events(event))
        path.write_text(content)
        wait_until(lambda: len(server.events(event)) > seen, event)

    with server.client(token="edit").open("EditRecordStream") as stream:
        write(original[:100], "reload_failed")
        assert stream.ask(model=BASE, record=WRONG).edit.version
        write(original.replace("edit-0123", "next-0123"), "reloaded")
        try:
            for kind in (Grpc, Http):
                assert server.client(kind, "next")("EditRecord", model=BASE, record=WRONG).version
            with pytest.raises(grpc.RpcError) as ended:
                stream.ask(model=BASE, record=WRONG)
            assert ended.value.code() == grpc.StatusCode.UNAUTHENTICATED
        finally:
            write(original, "reloaded")
    assert "0123456789abcdef\\" not in server.log() and "-0123456789abcdef" not in server.log()


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"token": "short"}, "at least 16"),
        ({"sha256": "0" * 64}, "either token or sha256"),
        ({"name": ""}, "needs a name"),
        ({"scopes": ["root"]}, "scopes must be"),
        ({"scopes": "edit"}, "scopes must be"),
        ({"prefix": ["retail"]}, 'Did you mean "prefixes"'),
        ({"prefixes": []}, "prefixes must be"),
        ({"prefixes": "retail"}, "prefixes must be"),
        ({"prefixes": ["retail/*"]}, "wildcards"),
        ({"donor_values": "false"}, "true or false"),
        ({"scopes": ["edit", "files"], "donor_values": False}, "the others reveal"),
    ],
)
def test_a_token_that_would_not_mean_what_it_says_is_refused(tmp_path, change, cause):
    entry = {"name": "a", "token": "0123456789abcdef", "scopes": ["edit"], **change}
    lines = ["[[tokens]]", *(f"{key} = {json.dumps(value)}" for key, value in entry.items())]
    (tmp_path / "tokens.toml").write_text("\n".join(lines))
    with pytest.raises(InvalidFile, match=f"token 1: .*{re.escape(cause)}"):
        Tokens(tmp_path / "tokens.toml")


@pytest.mark.parametrize(("encoding", "end"), [("utf-16", "\r\n"), ("utf-8-sig", "\r")])
def test_a_tokens_file_is_read_however_it_was_saved(tmp_path, encoding, end):
    lines = ["[[tokens]]", 'name = "Zoë"', f'token = "{"t" * 16}"', 'scopes = ["edit"]']
    (tmp_path / "tokens.toml").write_bytes(end.join(lines).encode(encoding))
    assert Tokens(tmp_path / "tokens.toml").grant(f"Bearer {'t' * 16}").name == "Zoë"


@pytest.mark.parametrize("method", [name for name, rpc in RPCS.items() if not rpc.streaming])
def test_no_call_gives_a_respondent_s_value_to_a_token_denied_them(guarded_server, kind, method):
    allowed = {
        "EditRecord": {"model": BASE, "record": {**WRONG, "turnover": None}, "ranges": True},
        "GetArtefact": {"reference": BASE},
        "ListArtefacts": {},
    }
    client = guarded_server.client(kind, "blind")
    if method not in allowed:
        with pytest.raises(PermissionDenied):
            client(method)
        return
    text = str(client(method, **allowed[method]))
    turnovers = survey.table()["columns"][2]["numbers"]["values"]
    to_the_cent = [value for value in turnovers if value != "NaN" and value % 1]
    assert len(to_the_cent) > 150 and BASE in text
    assert "firm-" not in text and not any(str(value) in text for value in to_the_cent)
