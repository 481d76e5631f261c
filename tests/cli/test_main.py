import subprocess
import sys

import pytest

from emendo.cli.main import COMMANDS
from tests.processes import free_port

HEAVY = ("numpy", "pandas", "pyarrow", "grpc", "google.protobuf", "numba", "rich")


@pytest.mark.parametrize("name", [name for section in COMMANDS.values() for name in section])
def test_every_listed_command_has_help(workspace, name):
    assert f"Usage: emendo {name}" in workspace.run(f"{name} --help").stdout


def test_help_loads_no_heavy_library():
    script = f"""
import sys
from emendo.cli.main import cli
for arguments in (["--help"], ["impute", "--help"]):
    cli(arguments, standalone_mode=False)
sys.exit(" ".join(name for name in {HEAVY} if name in sys.modules) or 0)
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")


def test_a_closed_pipe_ends_the_command_quietly(workspace):
    workspace.write("in.csv", "id,x\n1,5.5\n2,6\n")
    command = [sys.executable, "-m", "emendo", "init", "in.csv"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        process.stdout.close()
        assert process.stderr.read() == b""
    assert process.returncode == 1


@pytest.mark.parametrize(
    ("variable", "value", "said"),
    [
        ("EMENDO_TLS", "perhaps", "neither 1 nor 0"),
        ("EMENDO_TIMEOUT", "-1", "no positive number"),
        ("EMENDO_CA", "absent.pem", "absent.pem: No such file"),
        ("EMENDO_CLIENT_KEY", "key.pem", "both a certificate and its key"),
    ],
)
def test_a_wrong_setting_is_named_before_any_call(workspace, monkeypatch, variable, value, said):
    monkeypatch.setenv("EMENDO_SERVER", f"127.0.0.1:{free_port()}")
    monkeypatch.setenv(variable, value)
    assert said in workspace.refusal("list")
