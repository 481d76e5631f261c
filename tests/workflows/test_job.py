"""A file's way to the service and back, in process and through a server."""

import json
import urllib.error
import urllib.request

import pytest

from emendo.app import chunks
from emendo.app.rpcs import RPCS
from tests.processes import emendo_server

SPEC = {"name": "m", "id": "id", "variables": {"x": {"type": "number"}}}
SPEC["steps"] = [{"targets": ["x"], "rules_only": {}, "imputation": "mean"}]
GOOD = "id,x\na,1\nb,\nc,3\n"


def test_in_process_no_table_is_put_into_a_message(workspace, monkeypatch):
    monkeypatch.delattr(chunks, "to_message")
    monkeypatch.delattr("emendo.workflows.job.decoded")
    workspace.write("in.csv", GOOD)
    workspace.fit(SPEC, "in.csv")
    workspace.run("detect m in.csv -o flags.csv --review review.csv")
    workspace.run("impute m in.csv -o out.csv --audit audit.csv")
    assert workspace.column("out.csv", "x") == ["1", "2", "3"]


def refusals_name_the_file_and_its_lines(workspace):
    workspace.write("in.csv", GOOD)
    workspace.write("m.json", SPEC)
    workspace.run("fit m.json in.csv")
    repeated = 'row 3 (line 5), id: the id "row 2" is also that of row 1 (line 2). Each'
    for content, said in (
        ('id,x\n"a\nb",1\nc,row 1\n', 'bad.csv, row 2 (line 4), x: "row 1" is not a number.'),
        ("id,x\nrow 2,1\n\nb,2\nrow 2,3\n", f"bad.csv, {repeated}"),
        ("id,y\na,1\n", 'bad.csv: it has no column "x".'),
    ):
        workspace.write("bad.csv", content)
        assert said in workspace.refusal("impute m bad.csv -o out.csv")
    workspace.write("true.csv", "id,x\na,1\n\nb,two\nc,3\n")
    said = workspace.refusal("evaluate m.json m.json in.csv --truth true.csv")
    assert 'Error: true.csv, row 2 (line 4), x: "two" is not a number.' in said


def test_an_error_names_the_file_and_its_lines(workspace):
    refusals_name_the_file_and_its_lines(workspace)


@pytest.mark.full
def test_an_error_s_location_crosses_grpc_and_http(workspace, monkeypatch):
    with emendo_server() as server:
        monkeypatch.setenv("EMENDO_SERVER", server.address)
        refusals_name_the_file_and_its_lines(workspace)
        workspace.run("impute m in.csv -o out.csv --audit audit.csv")
        assert workspace.column("out.csv", "x") == ["1", "2", "3"]
        cells = {"id": ["a", "b"], "x": ["1", "two"]}
        columns = [{"name": name, "texts": {"values": each}} for name, each in cells.items()]
        body = json.dumps({"model": "m", "table": {"columns": columns}}).encode()
        headers = {"content-type": "application/json"}
        request = urllib.request.Request(server.url + RPCS["Impute"].path, body, headers)
        with pytest.raises(urllib.error.HTTPError) as refused:
            urllib.request.urlopen(request)
        with refused.value as reply:
            assert json.load(reply)["location"]["rows"] == [{"row": 2, "offset": 0}]
