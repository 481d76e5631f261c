import pyarrow.parquet as pq
import pytest

HEADER = "id;region;goods;goods_status;goods_reported;goods_donor;services;turnover;note"
EDITED = [
    "a;N;1,5;imputed;;d;1;9;x",
    "b;N;2,5;corrected;2500,5;d;1;9;x",
    "c;N;3,5;manual;35;;1;9;x",
    "d;N;4,50;reported;;;1;9;x",
]


@pytest.fixture
def updated(ledger):
    def lines(changes):
        ledger.write("changes.csv", changes)
        lines.result = ledger.run("update ledger edited.csv changes.csv -o out.csv")
        return [
            line for line in ledger.read("out.csv").splitlines() if line not in (HEADER, *EDITED)
        ]

    ledger.write("edited.csv", "\n".join([HEADER, *EDITED]))
    return lines


@pytest.mark.parametrize(
    ("changes", "right"),
    [
        ("id,goods,services\na,7.25,\n", "a;N;7,25;reported;;;1;9;x"),
        ("id,goods\nb,7\n", "b;N;7;reported;;;1;9;x"),
        ("id,goods_status\nb,Confirmed\n", "b;N;2500,5;confirmed;;;1;9;x"),
        ("id,goods_status\na,confirmed\n", "a;N;1,5;manual;;d;1;9;x"),
        ("id,goods_status\na,not_applicable\n", "a;N;;not_applicable;;;1;9;x"),
        ("id,goods_status\nd,suspect\n", "d;N;4,50;suspect;;;1;9;x"),
        ("id,goods,goods_status\nd,8,manual\n", "d;N;8;manual;4,5;;1;9;x"),
        ("id,goods,goods_status\nb,8,manual\n", "b;N;8;manual;2500,5;;1;9;x"),
        ("id,goods,goods_status\nc,8,reported\n", "c;N;8;reported;;;1;9;x"),
        ("ID,Note,region\nd,y,01\n", "d;01;4,50;reported;;;1;9;y"),
        ("id,goods,services\n007,0.5,2\n", "007;;0,5;reported;;;2;;"),
    ],
)
def test_a_change_alters_its_own_cells_and_nothing_else(updated, changes, right):
    assert updated(changes) == [right]


def test_a_late_return_does_not_replace_a_clerks_value(updated):
    assert updated("id,goods,services\nc,99,2\n") == ["c;N;3,5;manual;99;;2;9;x"]
    assert "Kept 1 manual or confirmed cell" in updated.result.stderr


def test_a_status_column_is_added_if_the_file_lacks_it(updated):
    lines = updated("id,services,services_status\na,2,manual\n")
    assert lines[:2] == [
        f"{HEADER};services_status;services_reported",
        "a;N;1,5;imputed;;d;2;9;x;manual;1",
    ]


def test_only_records_that_change_count_as_updated(updated):
    updated("id,services\na,1\nb,2\nc,\n")
    assert "Updated 1 record, and appended 0." in updated.result.stdout
    assert "changes nothing in 2 records" in updated.result.stderr


def test_a_review_list_is_refused(ledger, updated):
    ledger.write("list.csv", "id,rank,variable,reported,suggested\na,1,goods,1500,1.5\n")
    assert "--decisions" in ledger.refusal("update ledger edited.csv list.csv -o out.csv")


def test_a_column_that_the_file_lacks_is_noticed(updated):
    assert updated("id,good\na,2\n") == []
    assert 'Ignored "good", which edited.csv lacks. Did you mean "goods"?' in updated.result.stderr


@pytest.mark.parametrize(
    ("changes", "said"),
    [
        ("id,goods_status\na,confirm\n", 'changes.csv, row 1 (line 2), goods_status: "confirm"'),
        ("id,goods\na,1\n,2\n", "changes.csv, row 2 (line 3), id: the id is empty"),
    ],
)
def test_a_bad_change_is_refused_with_its_place(ledger, updated, changes, said):
    ledger.write("changes.csv", changes)
    assert said in ledger.refusal("update ledger edited.csv changes.csv -o out.csv")


def test_a_survey_solutions_return_keeps_unanswered_and_skipped_apart(ledger):
    ledger.write("edited.tab", "id\tgoods\tgoods_status\tservices\n1\t5\timputed\t2\n")
    ledger.write("late.tab", "id\tgoods\tservices\n1\t\t3\n2\t\t-999999999\n")
    ledger.run("update ledger edited.tab late.tab -o out.tab --preset survey-solutions")
    assert ledger.read("out.tab").splitlines()[1:] == ["1\t5\timputed\t3", "2\t\t\t-999999999"]


def test_a_typed_file_is_updated_and_imputed_afresh(ledger):
    ledger.write("in.csv", "id,region,goods,services,turnover\n1,N,,1,5\n")
    ledger.write("late.csv", "id,region,services,turnover\n1,,2.5,\n2,S,1,2\n")
    ledger.run("impute ledger in.csv -o edited.parquet")
    ledger.run("update ledger edited.parquet late.csv -o updated.parquet")
    ledger.run("impute ledger updated.parquet -o final.parquet")
    final = pq.read_table("final.parquet").to_pydict()
    assert (final["id"], final["goods"], final["services"]) == ([1, 2], [2.5, 1], [2.5, 1])
