import os
import subprocess
import sys
from xml.etree import ElementTree

import pytest

from emendo_client.v1.model_pb2 import ModelInfo

ROWS = [{"id": n, "region": "N", "goods": None, "services": 2, "turnover": 6} for n in range(1200)]


def test_a_result_shows_its_size_and_how_far_totals_moved(local):
    result = local.impute("ledger", ROWS, audit=True)
    title, table, audit, change, *_ = repr(result).splitlines()
    assert title == f"Imputation by {result.model}"
    assert table.split()[:3] == ["table", "1,200", "rows,"] and "1,200 rows" in audit
    assert change.endswith("goods: total 0.0 as reported, 4,800.0 as edited")
    assert len(str(local.detect("ledger", ROWS)).splitlines()) < 5


def test_weights_and_edits_show_what_matters_in_them(local):
    spec = {"name": "w", "id": "id", "totals": {"margins": [{"total": 2400}]}}
    assert "totals: sum 2,400.0, from 2.00 to 2.00" in repr(local.calibrate(spec, ROWS))
    edit = local.edit("ledger", {"goods": "twelve", "services": 2})
    assert "1 of 2 fields flagged" in repr(edit) and "goods (invalid)" in repr(edit)


def test_a_users_text_stays_text_and_is_cut_short():
    name = "<b>&\x1b[2J"
    info = ModelInfo(name=name, notices=[f"{name}\n" * 99] * 99)
    assert len(str(info).splitlines()) == 7 and "\x1b" not in str(info)
    assert str(info).endswith("... and 94 more") and len(str(info)) < 1500
    page = ElementTree.fromstring(info._repr_html_())
    assert len(page.findall(".//b")) == 1 and page.find(".//td").text.startswith("<b>& [2J <b>")


@pytest.mark.parametrize("implementation", ["upb", "python"])
def test_a_model_is_still_a_message_under_either_protobuf(implementation):
    script = """
from google.protobuf import text_format
from emendo_client.v1.store_service_pb2 import GetArtefactResponse as Reply
info = Reply.FromString(b"\\n\\x08\\n\\x01m\\x12\\x01v \\x02").model
assert text_format.Parse(text_format.MessageToString(info), type(info)()) == info
assert Reply(model=info).ByteSize() == 10 and "<b>Model m@v" in info._repr_html_()
print(info, repr(info))
"""
    variables = os.environ | {"PROTOCOL_BUFFERS_PYTHON_IMPLEMENTATION": implementation}
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, env=variables)
    assert done.stdout.decode().count("Model m@v, fitted on 2 records") == 2, done.stderr
