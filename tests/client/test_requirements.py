import re
import tomllib
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from packaging.version import Version

ROOT = Path(__file__).parents[2]


@pytest.mark.parametrize("folder", [".", "client"])
def test_no_protobuf_older_than_the_stubs_is_allowed(folder):
    """A stub refuses to load on an older one, and `make stubs` can raise that version."""
    stub = (ROOT / "client/emendo_client/v1/table_pb2.py").read_text()
    needed = Version(re.search(r"Protobuf Python Version: (\S+)", stub)[1])
    project = tomllib.loads((ROOT / folder / "pyproject.toml").read_text())["project"]
    (protobuf,) = (r for r in map(Requirement, project["dependencies"]) if r.name == "protobuf")
    assert any(b.operator == ">=" and Version(b.version) >= needed for b in protobuf.specifier)
