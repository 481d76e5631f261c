"""A newcomer's slips get an answer, or an error that says what to pass."""

import pandas as pd
import pytest

import emendo
from emendo_client.errors import EmendoError
from tests.commands import LEDGER

TABLE = pd.DataFrame(
    {"id": ["a", "b"], "region": "N", "goods": [1, None], "services": [2, 2], "turnover": [3, 7]}
)


@pytest.fixture
def client(tmp_path):
    with emendo.local(tmp_path / "store.db") as client:
        client.fit(LEDGER, TABLE)
        yield client


def test_a_fitted_model_stands_for_its_version(client):
    model = client.get_model("ledger")
    assert client.impute(model, TABLE).table["goods"].tolist() == [1, 5]
    assert client.edit(model, {"goods": 1}).model == f"ledger@{model.version}"


def test_a_misspelt_key_of_a_record_is_named(client):
    edit = client.edit("ledger", {"Goods": 1, "services": 2})
    assert edit.ignored_keys == ("Goods",) and "Goods" in repr(edit)


@pytest.mark.parametrize(
    ("call", "advice"),
    [
        (lambda c: c.impute(TABLE, "ledger"), "the model's name, not a DataFrame"),
        (lambda c: c.impute(LEDGER, TABLE), "the model's name, not a dict"),
        (lambda c: c.detect("ledger", c.impute("ledger", TABLE)), r"Pass its `\.table`"),
        (lambda c: c.detect("ledger", TABLE, domains="regio"), '"regio" is not'),
        (lambda c: c.fit('name = "m"\n', TABLE), "tomllib.loads"),
        (lambda c: emendo.connect(50051), '"localhost:50051"'),
    ],
)
def test_a_wrong_argument_is_refused_with_what_to_pass(client, call, advice):
    with pytest.raises(EmendoError, match=advice):
        call(client)


def test_a_changed_draft_prints_what_it_now_holds(client):
    draft = client.draft(TABLE)
    draft["id"] = "firm"
    assert "'id': 'firm'" in repr(draft)


def test_a_unique_code_is_the_id_wherever_its_column_stands(client):
    sales = [float(100 + 7 * n % 53) for n in range(60)]
    draft = client.draft({"sales": sales, "fcode": [410_000 + 131 * n for n in range(60)]})
    assert draft["id"] == "fcode" and "fcode" not in draft["variables"]


def test_a_name_in_another_case_is_refused_in_a_frame_that_is_also_written(client, tmp_path):
    with pytest.raises(EmendoError, match=r"Did you mean .Goods"):
        client.impute("ledger", TABLE.rename(columns={"goods": "Goods"}), output=tmp_path / "o.csv")
    assert not (tmp_path / "o.csv").exists()


def test_a_file_s_audit_joins_its_table_and_numbers_kept_as_text_are_named(client, tmp_path):
    TABLE.assign(id=[7, 8], hours=["1.50", "20.25"], code=["01", "2"]).to_csv(tmp_path / "in.csv")
    result = client.impute("ledger", tmp_path / "in.csv", audit=True)
    assert result.table.merge(result.audit, on="id")["goods"].tolist() == [5]
    (notice,) = (notice for notice in result.notices if "returned as text" in notice)
    assert '"hours"' in notice


def test_last_period_is_not_ignored_in_silence_by_a_model_fitted_without_it(client):
    goods = {"type": "number", "previous": "last_goods"}
    client.fit(LEDGER | {"variables": LEDGER["variables"] | {"goods": goods}}, TABLE)
    assert not any("Fit it again" in notice for notice in client.impute("ledger", TABLE).notices)
    assert "Fit it again" in client.impute("ledger", TABLE, previous=TABLE).notices[0]
