import pytest

from emendo.formats.listener import Listener
from emendo.formats.needs import Needs
from emendo.records.table import to_message
from emendo.workflows.job import job_on
from emendo_client import codec, load_spec
from emendo_client.v1.spec_pb2 import Spec

SPEC = {
    "name": "panel",
    "id": ["firm", "site"],
    "variables": {
        "staff": {"type": "number", "previous": "staff_before", "missing_codes": ["n/a"]},
        "hired": {"type": "number"},
    },
    "rules": [{"check": "staff == staff_before + hired"}],
}
NOW = "firm,site,staff,hired\n1,12,,1\n11,2,,2\n5,5,9,9\n"


@pytest.fixture
def panel(workspace):
    workspace.write("now.csv", NOW)
    workspace.write(
        "last.csv",
        "site;Firm;staff;staff_status\n2;11;20,5;imputed\n9;9;n/a;unresolved\n12;1;10;reported\n",
    )
    workspace.fit(SPEC, "now.csv --previous last.csv")
    return workspace


def test_last_periods_values_and_statuses_are_joined_by_id(panel):
    with job_on(
        "now.csv", Needs.of_spec(load_spec(SPEC, Spec)), Listener(print), "last.csv"
    ) as job:
        sent = codec.columns_of(map(to_message, job.tables()))
    assert sent["staff_before"] == ["10", "20.5", None]
    assert sent["staff_before_status"] == ["reported", "imputed", None]


def test_the_joined_values_are_used_but_not_written(panel):
    result = panel.run("impute panel now.csv --previous last.csv -o out.csv")
    assert panel.column("out.csv", "staff")[0] == "11"
    assert "staff_before" not in panel.read("out.csv").splitlines()[0]
    assert "1 of its 3 records" in result.stderr


def test_ids_that_never_match_are_noticed(panel):
    panel.write("last.csv", "firm,site,staff\n001,12,10\n")
    assert "ids written alike" in panel.run("detect panel now.csv --previous last.csv").stderr


@pytest.mark.parametrize(
    ("last", "said"),
    [
        (
            "firm,site,staff\n1,2,3\n4,5,6\n1,2,3\n",
            'last.csv, row 3 (line 4): the id "1/2" is also',
        ),
        ("firm,site,staff\n7,7,1\n1,12,ten\n", 'last.csv, row 2 (line 3), staff: "ten" is not'),
        ("firm,site,staf\n1,12,3\n", 'last.csv: it has no column "staff". Did you mean "staf"?'),
    ],
)
def test_a_fault_in_last_periods_file_names_that_file(panel, last, said):
    panel.write("last.csv", last)
    assert said in panel.refusal("impute panel now.csv --previous last.csv -o out.csv")


def test_two_sources_for_one_column_are_refused(panel):
    panel.write("now.csv", "firm,site,staff,hired,staff_before\n1,12,,1,4\n")
    assert "already has the column" in panel.refusal("detect panel now.csv --previous last.csv")
