import numpy as np
import pytest
from google.protobuf import json_format

from emendo.records.table import Table, Texts, concatenate, from_message, to_message
from emendo_client.errors import InvalidTable
from emendo_client.v1 import table_pb2


def message(*columns):
    return json_format.ParseDict({"columns": list(columns)}, table_pb2.Table())


@pytest.mark.parametrize(
    ("second", "problem"),
    [
        ({"name": "b", "numbers": {"values": [1]}}, 'Column "b" has 1 cells, but "a" has 2'),
        ({"name": "a", "numbers": {"values": [1, 2]}}, '2 columns named "a"'),
        ({"name": "b", "texts": {"values": ["x"], "indices": [0, 1]}}, "the index 1"),
    ],
)
def test_a_malformed_table_is_refused(second, problem):
    with pytest.raises(InvalidTable, match=problem):
        from_message(message({"name": "a", "numbers": {"values": [1, 2]}}, second))


def test_a_table_survives_its_message():
    table = Table({"n": np.array([1.5, np.nan, 0]), "t": Texts(["", "é"], np.array([1, 0, 1]))})
    back = from_message(to_message(table))
    np.testing.assert_array_equal(back["n"], table["n"])
    assert back["t"].cells() == ["é", "", "é"]


def test_chunks_of_numbers_and_of_text_join_as_text():
    joined = concatenate([Table({"x": np.array([7, np.nan])}), Table({"x": Texts.of(["n/a"])})])
    assert joined["x"].cells() == ["7", "", "n/a"]


def test_a_missing_column_is_named_with_its_nearest():
    with pytest.raises(InvalidTable, match=r'no column "sales"\. Did you mean "SALES "'):
        Table({"SALES ": np.zeros(1)})["sales"]
