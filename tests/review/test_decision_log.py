import csv
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pandas as pd
import pytest

from emendo.review.decision_log import Conflict, DecisionLog
from emendo.review.decisions import Action, Decidable, Decision
from emendo_client import load_spec
from emendo_client.errors import EmendoError
from emendo_client.v1.spec_pb2 import Spec

VARIABLES = {
    "sales": {"type": "number", "minimum": -10, "missing_codes": ["-9"]},
    "staff": {"type": "integer"},
    "kind": {"type": "category", "levels": ["01", "shop"]},
    "size": {"type": "number"},
}
SPEC = {"name": "firms", "id": "firm", "variables": VARIABLES}
SURVEY = Decidable(load_spec(SPEC, Spec), ["sales", "staff", "kind"])


def change(firm, value="5", **more):
    return Decision(str(firm), "sales", Action.CHANGE, value, **more)


def values(log):
    return {firm: decision.value for (firm, _), decision in log.latest.items()}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "decisions.csv"


def test_a_later_row_replaces_an_earlier_one_and_an_undo_is_a_row(path):
    log = DecisionLog(path, SURVEY)
    log.append([change(1), change(2)])
    before = path.read_bytes()
    log.append([change(1, "6"), Decision("2", "sales", Action.UNDO)])
    assert path.read_bytes().startswith(before)
    assert values(log) == values(DecisionLog(path, SURVEY)) == {"1": "6"}
    assert list(pd.read_csv(path).decision) == ["change"] * 3 + ["undo"]


def test_a_gap_is_told_from_an_answer_that_was_not_recorded(path):
    DecisionLog(path, SURVEY).append([change(1, reported=""), change(2), change(3, reported="7")])
    assert [row.reported for row in DecisionLog(path, SURVEY).rows] == ["", None, "7"]


@pytest.mark.parametrize("text", ["=1+1", "@SUM(A1)", "-a", "'=b", "'tis", 'a "b", c', "né"])
def test_text_comes_back_as_typed_and_is_no_formula(path, text):
    DecisionLog(path, SURVEY).append([change(text, "-5", by=text, comment=f"{text}\r\nmore")])
    (row,) = DecisionLog(path, SURVEY).rows
    assert (row.id, row.value, row.by, row.comment) == (text, "-5", text, f"{text} more")
    _, cells = csv.reader(path.read_text("utf-8").splitlines())
    assert [cell for cell in cells if cell.startswith(tuple("=@+-"))] == ["-5"]


def test_a_line_cut_at_any_byte_is_never_read_as_another_decision(path):
    log = DecisionLog(path, SURVEY)
    log.append([change(1)])
    start = path.stat().st_size
    log.append([change(2, "1234", reported="1234000", by="Zoë", comment="phoned, twice")])
    whole = path.read_bytes()
    for end in range(start, len(whole)):
        path.write_bytes(whole[:end])
        log = DecisionLog(path, SURVEY)
        found = values(log)
        assert found in ({"1": "5"}, {"1": "5", "2": "1234"})
        log.append([change(3)])
        assert values(log) == values(DecisionLog(path, SURVEY)) == found | {"3": "5"}


def test_a_last_line_typed_without_a_line_end_counts(path):
    DecisionLog(path, SURVEY).append([change(1)])
    path.write_text(path.read_text() + ",2,sales,change,8")
    DecisionLog(path, SURVEY).append([change(3)])
    assert values(DecisionLog(path, SURVEY)) == {"1": "5", "2": "8", "3": "5"}


def test_writers_at_once_lose_nothing_and_a_follower_gets_each_row_once(path):
    DecisionLog(path, SURVEY).append([])
    follower, followed = DecisionLog(path, SURVEY), []

    def write(clerk):
        log = DecisionLog(path, SURVEY)
        for number in range(10):
            log.append([change(f"{clerk}-{number}")])
            followed.extend(follower.refresh())

    with ThreadPoolExecutor(3) as pool:
        list(pool.map(write, "abc"))
    assert len(followed) == len({row.id for row in followed}) == len(pd.read_csv(path)) == 30


def test_a_cell_decided_meanwhile_is_a_conflict(path):
    first, second = DecisionLog(path, SURVEY), DecisionLog(path, SURVEY)
    first.append([change(1, by="clerk 1")], seen=0)
    second.append([change(2)], seen=0)
    with pytest.raises(Conflict) as conflict:
        second.append([change(3), change(1, "6")], seen=0)
    assert [row.by for row in conflict.value.theirs] == ["clerk 1"]
    assert values(DecisionLog(path, SURVEY)) == {"1": "5", "2": "5"}


@pytest.mark.full
@pytest.mark.skipif(sys.platform == "win32", reason="needs SIGKILL")
def test_what_was_acknowledged_survives_a_kill(path):
    program = (
        "import itertools, sys; from tests.review.test_decision_log import *\n"
        "log = DecisionLog(sys.argv[1], SURVEY)\n"
        "for n in itertools.count(): log.append([change(n)]); print(n, flush=True)"
    )
    with subprocess.Popen([sys.executable, "-c", program, path], stdout=subprocess.PIPE) as writer:
        saved = [writer.stdout.readline().decode().strip() for _ in range(50)]
        writer.send_signal(signal.SIGKILL)
        saved += writer.stdout.read().decode().split()
    log = DecisionLog(path, SURVEY)
    log.append([change("after")])
    assert values(log).keys() >= {*saved, "after"}


def test_a_file_saved_by_a_spreadsheet_is_read_and_can_be_appended_to(path):
    text = "ID;Variable;Decision;Value;By;Desk\r\n1;Sales;Change;1.234,5;Zoë;4\r\n2;kind;;1;;"
    path.write_bytes(text.encode("cp1252"))
    log = DecisionLog(path, SURVEY)
    log.append([change(3)])
    assert values(log) == {"1": "1234.5", "2": "1", "3": "5"}
    assert pd.read_csv(path).loc[0, ["by", "Desk"]].tolist() == ["Zoë", 4]


@pytest.mark.parametrize("end", [b"\r", b"\r\n"])
def test_other_line_ends_lose_no_row(path, end):
    DecisionLog(path, SURVEY).append([change(1), change(2)])
    path.write_bytes(path.read_bytes().replace(b"\n", end))
    DecisionLog(path, SURVEY).append([change(3)])
    assert list(values(DecisionLog(path, SURVEY))) == ["1", "2", "3"]


def test_ids_saved_as_floats_and_a_variable_called_total_are_read(path):
    survey = Decidable(load_spec(SPEC | {"variables": {"total": {"type": "number"}}}, Spec))
    path.write_text("id,variable,decision\n" + "".join(f"{n}.0,total,confirm\n" for n in (1, 2, 3)))
    assert list(values(DecisionLog(path, survey))) == ["1", "2", "3"]


def test_a_file_changed_by_hand_is_read_again(path):
    log = DecisionLog(path, SURVEY)
    log.append([change(1), change(2)])
    path.write_text(path.read_text().replace("1,sales,change,5", "1,sales,change,55"))
    log.refresh()
    assert values(log) == {"1": "55", "2": "5"}


@pytest.mark.parametrize(
    ("row", "problem"),
    [
        (",sales,confirm,", "needs the record's firm"),
        ("2,sails,confirm,", 'Did you mean "sales"'),
        ("2,size,change,4", "never edits size"),
        ("2,sales,confrim,", 'Did you mean "confirm"'),
        ("2,sales,change,", "a change needs a value"),
        ("2,sales,change,-9", "a change needs a value"),
        ("2,sales,change,lots", "is not a number"),
        ("2,sales,change,-11", "below the least sales, -10"),
        ("2,staff,change,1.5", "not a whole number"),
        ("2,kind,change,mill", "not a code of kind"),
        ("2,sales,blank,3", "Remove the value"),
    ],
)
def test_a_bad_row_is_named(path, row, problem):
    path.write_text(f"id,variable,decision,value\n1,sales,confirm,\n{row}\n")
    with pytest.raises(EmendoError, match=f"decisions.csv, line 3: .*{problem}"):
        DecisionLog(path, SURVEY)


def test_an_id_of_two_columns_can_be_written_either_way(path):
    survey = Decidable(load_spec(SPEC | {"id": ["home", "person"]}, Spec))
    path.write_text("id,variable,decision\n12/3,sales,confirm\n")
    DecisionLog(path, survey).append([change("12\x1f4")])
    assert pd.read_csv(path)[["home", "person"]].to_numpy().tolist() == [[12, 3], [12, 4]]
