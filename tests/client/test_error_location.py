import pickle

from emendo_client.errors import InvalidTable


def test_rows_are_reworded_where_they_stand_and_not_in_a_quoted_cell():
    error = InvalidTable.with_rows(12, ': "row 1" is also in ', 1, ".", field="id")
    assert (error.message, error.rows) == ('row 12: "row 1" is also in row 1.', [12, 1])
    moved = pickle.loads(pickle.dumps(error.prefixed("Spec é: ")))
    assert moved.reworded({12: "line 13", 1: "line 2"}) == (
        'Spec é: line 13: "row 1" is also in line 2.'
    )
    assert (type(moved), moved.field) == (InvalidTable, "id")


def test_a_table_s_heading_gives_way_to_its_file_s_name():
    error = InvalidTable.with_rows(3, ": it is empty.")
    error.location.table = "truth"
    headed = error.prefixed("The true file: ").prefixed("Spec 2: ")
    assert headed.message == "Spec 2: The true file: row 3: it is empty."
    assert headed.reworded({3: "line 4"}) == "line 4: it is empty."
