import pandas as pd
import pytest

import emendo
from emendo_client import load_spec
from emendo_client.errors import InvalidFile, InvalidRequest, InvalidTable
from emendo_client.v1.spec_pb2 import Spec
from tests.support import DATA

FIRMS = pd.DataFrame(
    {
        "id": [f"{number:03}" for number in range(40)],
        "goods": [None if number == 5 else 1000 + 37 * number for number in range(40)],
        "services": [500.25 + number**2 for number in range(40)],
        "turnover": [1500.25 + 37 * number + number**2 for number in range(40)],
        "region": [1, 2, None, 1] * 10,
    }
)


@pytest.fixture
def client(tmp_path):
    with emendo.local(f"sqlite:///{tmp_path / 'store.db'}") as client:
        yield client


@pytest.mark.parametrize("file", [None, "schools-sample.csv"])
def test_a_frame_gives_the_draft_of_the_same_data_in_a_csv_file(client, workspace, file):
    frame = pd.read_csv(DATA / file) if file else FIRMS
    frame.to_csv("survey.csv", index=False)
    from_file, draft = workspace.run("init survey.csv"), client.draft(frame)
    assert draft.text == from_file.stdout.replace("survey.csv", "the table")
    assert draft.summary in from_file.stderr


def test_a_draft_can_be_changed_and_fitted(client):
    draft = client.draft(FIRMS, name="firms")
    assert not client.list_stored()
    assert [rule.check for rule in draft.spec.rules] == ["turnover == goods + services"]
    draft["steps"] = []
    assert not client.fit(draft, FIRMS).spec.steps
    assert client.impute("firms", FIRMS).table["goods"][5] == 1000 + 37 * 5


def test_a_draft_prints_its_guesses_and_notices(client):
    draft = client.draft(FIRMS.assign(services=["tbc", *FIRMS["services"][1:]]))
    title, identifier, *_, notice = repr(draft).splitlines()
    assert (title, identifier.split()) == ('Draft of the spec "survey"', ["Id", "id"])
    assert notice.startswith('Notice: services has ["tbc"] among its figures.')


def test_saving_a_draft_loses_nobodys_work(client, tmp_path):
    draft, path = client.draft(FIRMS), tmp_path / "spec.toml"
    path.write_text("mine")
    with pytest.raises(InvalidFile, match="force=True replaces it"):
        draft.save(path)
    assert path.read_text() == "mine"
    draft.save(path, force=True)
    assert load_spec(path, Spec) == draft.spec
    draft["variables"]["goods"]["maximum"] = 9000
    with pytest.raises(InvalidRequest, match="was changed"):
        draft.save(path, force=True)


def test_a_notice_names_what_only_a_files_reader_would_understand(client):
    commas = FIRMS["services"].astype(str).str.replace(".", ",")
    draft = client.draft(FIRMS.assign(services=commas).rename(columns={"region": "region "}))
    assert draft.notices == [
        'Before fitting, convert services to numbers. It has the text "500,25".',
        'Before fitting, remove the spaces around the column name "region ".',
    ]


@pytest.mark.parametrize(
    ("table", "error", "problem"),
    [
        ({}, InvalidRequest, "no table"),
        (FIRMS[:0], InvalidTable, "no records"),
        (FIRMS[["id"]], InvalidTable, "no column looks like"),
        ({" ": [1, 2]}, InvalidTable, "no column names"),
    ],
)
def test_a_table_without_variables_is_refused(client, table, error, problem):
    with pytest.raises(error, match=problem):
        client.draft(table)
