"""The tables of docs/integration.md are held to the protos."""

import re

from emendo.app.rpcs import RPCS
from emendo.server.asgi import STATUSES
from tests.examples.guide import rows
from tests.examples.scripts import ROOT


def test_the_guide_lists_every_rpc_and_streaming_variant():
    listed = {
        f"/emendo.v1.{service}/{name}{suffix}"
        for service, name, streams, _ in rows("The RPCs")
        for suffix in ("", "Stream" if streams else "")
    }
    assert listed == {rpc.path for rpc in RPCS.values()}


def test_the_guide_gives_every_reason_its_code_and_status():
    proto = (ROOT / "protos" / "emendo" / "v1" / "errors.proto").read_text()
    documented = set(re.findall(r"// ([A-Z_]+)\..*\n *ERROR_REASON_(\w+)", proto))
    table = rows("Errors")
    assert {(row[0], reason) for row in table for reason in row[2].split("`, `")} == documented
    assert {code: int(status) for code, status, *_ in table} == STATUSES
