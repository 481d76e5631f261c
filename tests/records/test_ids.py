import unicodedata

import pyarrow as pa
import pytest

from emendo.records.ids import hash_id, id_keys
from emendo.records.table import from_arrow


@pytest.mark.parametrize(
    "ids", [["a1", "B-2", "~"], ["a1", " b ", "c\t"], ["e\u0301", "\u00e9x"], ["1 2", "1.0", "1"]]
)
def test_an_id_has_one_key_whatever_else_its_column_holds(ids):
    table = from_arrow({"id": pa.array(["first", *ids])}).take(slice(1, None))
    tidied = [unicodedata.normalize("NFC", text.strip()) for text in ids]
    assert id_keys(table, ["id"]).tolist() == [hash_id(text) for text in tidied]
