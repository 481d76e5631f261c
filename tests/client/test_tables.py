import copy
import inspect
import subprocess
import sys
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest

from emendo_client import AsyncClient, Client, codec, edit_request
from emendo_client.errors import InvalidTable, InvalidValue, LimitExceeded, NotFound
from emendo_client.tables import records_of
from tests.commands import LEDGER

BIG = 2**53 + 1
COLUMNS = {
    "id": [BIG, BIG - 1, 3],
    "region": ["01", "1", "NA"],
    "goods": [None, 0, -9],
    "services": [2, 5, 1],
    "turnover": [6, 5, 3.5],
    "remark": [{"any": "thing"}, None, b"bytes"],
}


def sent(table):
    return codec.columns_of(records_of(table).chunks())


def test_a_dict_of_columns_comes_back_completed_and_is_not_altered(local):
    given = copy.deepcopy(COLUMNS)
    result = local.impute("ledger", given, audit=True)
    assert given == COLUMNS
    assert {name: result.table[name] for name in COLUMNS} == {**COLUMNS, "goods": [4, 0, 2.5]}
    assert result.table["goods_status"] == ["deduced", "reported", "deduced"]
    assert result.audit["id"] == [str(BIG), "3"]
    assert result.model == f"ledger@{local.get_model('ledger').version}"


def test_a_key_that_a_row_lacks_is_a_gap_and_stays_absent_unless_filled(local):
    rows = [
        {"id": 1, "services": 1, "turnover": 3, "remark": "x"},
        {"id": 2, "goods": 0, "services": float("nan"), "turnover": 3, "region": "N"},
    ]
    first, second = local.impute("ledger", rows).table
    assert (first["goods"], second["goods"], second["services"]) == (2, 0, 3)
    assert "region" not in first and "remark" not in second


@pytest.mark.parametrize(
    ("dtype", "turnover", "right"),
    [
        ("Int64", 6, pd.array([4, 0], "Int64")),
        ("Int64", 6.5, np.array([4.5, 0])),
        ("float32", 2.1, np.array([0.1, 0], "float32")),
        ("str", 6, pd.array(["4", "0"], "str")),
        ("category", 6, pd.Categorical([4, 0], [0, 4])),
    ],
)
def test_a_frames_column_keeps_its_type_if_that_holds_the_new_value(local, dtype, turnover, right):
    frame = pd.DataFrame(COLUMNS).iloc[:2].set_axis([7, 7])
    frame = frame.assign(goods=pd.array([None, 0], "Int64").astype(dtype), turnover=[turnover, 5])
    frame["goods"] = frame["goods"].mask([True, False])
    before = frame.copy()
    edited = local.impute("ledger", frame).table
    pd.testing.assert_frame_equal(frame, before)
    pd.testing.assert_frame_equal(
        edited[frame.columns], frame.assign(goods=right), check_categorical=False
    )


def test_results_keep_a_frames_index_which_may_be_the_id(local):
    frame = pd.DataFrame(COLUMNS).assign(turnover=[6, 99, 3])
    assert local.detect("ledger", frame).table["id"].equals(frame["id"])
    found = local.detect("ledger", frame.set_index("id")).table
    assert list(found.index) == COLUMNS["id"] and "id" not in found
    assert found.loc[BIG - 1, "failed_rules"] == "sum"


def test_no_value_is_rounded_on_its_way():
    frame = pd.DataFrame(
        {
            "big": pd.array([BIG, None], "Int64"),
            "narrow": np.array([0.1, np.nan], "float32"),
            "exact": [Decimal(10**20 + 1), Decimal("0.5")],
            "day": pd.to_datetime(["2026-03-01", None]),
            "mixed": [7.0, "x"],
        }
    )
    assert sent(frame) == {
        "big": [str(BIG), None],
        "narrow": [0.1, None],
        "exact": [str(10**20 + 1), "0.5"],
        "day": ["2026-03-01", None],
        "mixed": ["7", "x"],
    }


def test_chunks_fit_the_message_limit_however_uneven_the_rows():
    table = {"text": ["a"] * 20_000 + [f"{n}" * 500_000 for n in range(10)], "x": range(20_010)}
    chunks = list(records_of(table).chunks())
    assert max(chunk.ByteSize() for chunk in chunks) < 4 * 2**20
    assert codec.columns_of(chunks) == {"text": table["text"], "x": list(table["x"])}
    with pytest.raises(LimitExceeded, match="One record"):
        sent({"text": ["a" * 5_000_000]})


@pytest.mark.parametrize(
    ("table", "error", "said"),
    [
        ({"id": [1, 2], "goods": [1]}, InvalidTable, '"goods" has 1 cells'),
        ({"id": "a", "goods": 1}, InvalidTable, "put it in a list"),
        ({1, 2}, InvalidTable, "not a set"),
        ([[1, 2]], InvalidTable, "Row 1 is a list"),
        (pd.DataFrame([[1, 2]], columns=["id", "id"]), InvalidTable, '2 columns named "id"'),
        ({**COLUMNS, "goods": [[1], 2, 3]}, InvalidValue, "goods: a list is neither"),
        ({**COLUMNS, "goods": [1, float("inf"), 3]}, InvalidValue, "row 2, goods"),
    ],
)
def test_a_bad_table_is_refused_with_its_cause(local, table, error, said):
    with pytest.raises(error, match=said):
        local.detect("ledger", table)


def test_a_zero_a_null_and_an_absent_key_are_three_things(local):
    answers = {"id": BIG, "services": np.int64(2), "turnover": 6}
    zero, absent = local.edit("ledger", {**answers, "goods": 0}), local.edit("ledger", answers)
    assert [rule.name for rule in zero.failed_rules] == ["sum"]
    assert "goods" not in absent.fields and not absent.failed_rules
    for null in (None, float("nan"), pd.NA):
        field = local.edit("ledger", {**answers, "goods": null}).fields["goods"]
        assert (field.reason, field.suggested, field.score) == ("missing", 4, None)
    assert edit_request("m", answers).record["id"] == str(BIG)


def test_a_failed_edit_does_not_end_the_stream(local):
    records = [{"goods": 1}, edit_request("unknown", {}), {"goods": "twelve"}]
    first, second, third = local.edit_stream("ledger", records)
    assert not first.fields["goods"].flagged and isinstance(second, NotFound)
    assert third.fields["goods"].reason == "invalid"


def test_weights_and_progress_come_back(local):
    spec = {"name": "w", "id": "id", "totals": {"margins": [{"total": 30}]}}
    weights = local.calibrate(spec, pd.DataFrame(COLUMNS))
    assert list(weights.table["final_weight"]) == pytest.approx([10] * 3)
    assert local.look_up_weight("w", BIG) == pytest.approx(10)
    shares = []
    step = {"targets": ["services"], "robust_tree": {"threshold": 0.1}}
    local.fit({**LEDGER, "steps": [step]}, COLUMNS, on_progress=lambda _, done: shares.append(done))
    assert shares and shares == sorted(shares)


def test_both_clients_have_the_same_methods():
    def methods(kind):
        names = (name for name in vars(kind) if not name.startswith("_"))
        return {name: list(inspect.signature(getattr(kind, name)).parameters) for name in names}

    assert methods(Client) == methods(AsyncClient)
    assert methods(Client)["impute"][:4] == ["self", "model", "table", "replace_flagged"]


def test_the_client_needs_only_grpc_and_protobuf():
    script = """
import sys
sys.modules.update(dict.fromkeys(["numpy", "pandas", "pyarrow", "google.rpc", "emendo"]))
from emendo_client import codec, tables
print(codec.columns_of(tables.records_of([{"x": 1}, {}]).chunks()))
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.stdout == "{'x': [1.0, None]}\n", done.stderr
