"""The commands of docs/integration.md, run as they are written against real servers."""

import csv
import json
import re
import shutil
import subprocess
import sys

import pytest

from tests.examples import guide
from tests.examples.scripts import ROOT
from tests.processes import environment

pytestmark = pytest.mark.full
TOKEN = "example-0123456789abcdef"
EXAMPLES = {
    f"{re.match(r'.examples/([a-z]+)', folder)[1]}{'-table' * ('impute' in command)}": command
    for folder, _, _, command in guide.rows("Examples")
}


@pytest.fixture(scope="module")
def checkout(tmp_path_factory):
    folder = tmp_path_factory.mktemp("checkout")
    ignored = shutil.ignore_patterns("node_modules", "*.csv")
    shutil.copytree(ROOT / "examples", folder / "examples", ignore=ignored)
    return folder


@pytest.fixture(scope="module")
def server(checkout):
    with guide.served_as_told(guide.fit_as_told(checkout)) as server:
        yield server


@pytest.fixture(scope="module")
def guarded(checkout, server):
    tokens = checkout / "tokens.toml"
    tokens.write_text(f'[[tokens]]\nname = "a"\ntoken = "{TOKEN}"\nscopes = ["edit", "files"]')
    with guide.served_as_told(server.store, "--tokens", tokens) as guarded:
        yield guarded


def shell(command, folder, server, **variables):
    command = command.replace(guide.URL, server.url).replace(guide.ADDRESS, server.address)
    quick = {"npm_config_prefer_offline": "true", "npm_config_audit": "false"}
    places = {"EMENDO_URL": server.url, "EMENDO_SERVER": server.address}
    env = environment(**quick, **places, **variables)
    options = {"capture_output": True, "text": True, "timeout": 300}
    return subprocess.run(["sh", "-ec", command], cwd=folder, env=env, **options)


def output(*arguments, **variables):
    done = shell(*arguments, **variables)
    assert done.returncode == 0, f"{done.stdout}{done.stderr}\n`make test-full` gets the programs."
    return done.stdout


def example(name, checkout):
    """Return an example's command and folder. Its packages are installed only once."""
    command, folder = EXAMPLES[name], checkout / "examples" / name.removesuffix("-table")
    installed = (folder / "node_modules").exists()
    return command.removeprefix("npm ci && ") if installed else command, folder


@pytest.mark.parametrize("name", ["curl", "grpcurl"])
def test_a_script_gets_three_verdicts_for_a_zero_a_null_and_an_absent_key(name, checkout, server):
    fields = json.loads(output(*example(name, checkout), server))["fields"]
    reasons = {name: field["reason"] for name, field in fields.items()}
    assert reasons == {"residential": "power_of_ten", "industrial": "", "other": "missing"}
    assert (fields["residential"]["meant"], fields["industrial"]["suggested"]) == (2100, 0)


@pytest.mark.parametrize("name", ["node", "java", "r"])
def test_a_program_prints_what_the_guide_shows(name, checkout, server):
    printed = output(*example(name, checkout), server).replace(".0\n", "\n")
    assert printed.endswith(guide.block("not asked", "text")), printed


def test_r_edits_a_data_frame_to_the_values_that_the_rule_forces(checkout, server):
    printed = output(*example("r-table", checkout), server)
    assert list(csv.reader(printed.splitlines()))[1:] == [
        ["A17", "2100", "reported", "200", "reported"],
        ["A18", "2100", "reported", str(4050 - 2100 - 1700), "deduced"],
        ["A19", str(4000 - 1700 - 200), "corrected", "200", "reported"],
    ]


@pytest.mark.parametrize("name", EXAMPLES)
def test_an_example_sends_its_token_and_fails_with_the_servers_message(name, checkout, guarded):
    assert "residential" in output(*example(name, checkout), guarded, EMENDO_TOKEN=TOKEN)
    refused = shell(*example(name, checkout), guarded, EMENDO_TOKEN="unknown")
    assert refused.returncode and "token" in refused.stdout + refused.stderr


def test_the_first_call_gives_the_reply_that_is_shown(checkout, server):
    reply = json.loads(output(guide.block("/EditRecord"), checkout, server))
    shown = json.loads(guide.block("flagged", "json"))
    assert shown["fields"]["total"].items() <= reply["fields"]["total"].items()


def test_the_table_call_fills_its_gap(checkout, server):
    reply = json.loads(output(guide.block("/Impute"), checkout, server))
    columns = {column["name"]: column for column in reply["table"]["columns"]}
    assert columns["other"]["numbers"]["values"] == [200, 4050 - 2100 - 1700]
    assert "register" not in columns


def test_reflection_describes_a_request(checkout, server):
    assert "acknowledged" in output(guide.block("describe"), checkout, server)


def test_generated_stubs_can_call_the_server(checkout, server):
    output(guide.block("protoc").replace("python ", f'"{sys.executable}" '), checkout, server)
    # The marker lets the stubs' package win over the installed one of the same name.
    (checkout / "stubs" / "emendo" / "__init__.py").touch()
    (checkout / "stubs" / "call.py").write_text(
        "import os, grpc\n"
        "from emendo.v1 import store_service_pb2 as pb, store_service_pb2_grpc as rpc\n"
        "stub = rpc.StoreServiceStub(grpc.insecure_channel(os.environ['EMENDO_SERVER']))\n"
        "print(stub.ListArtefacts(pb.ListArtefactsRequest()).histories[0].name)"
    )
    assert output(f'"{sys.executable}" stubs/call.py', checkout, server) == "utilities\n"
