import numpy as np
import pytest
from numpy.testing import assert_array_equal

from emendo.records import spool
from emendo.records.table import Table, Texts


def entry(rows):
    texts = Texts(["unused", "", "é\0"], np.array([2, 1, 2, 2]))
    table = Table({"x": np.array([0.5, np.nan, -0.0, np.inf]), "code": texts})
    arrays = np.arange(8).reshape(4, 2) % 3 == 0, np.full(4, 2**64 - 1, np.uint64)
    return spool.taken([table, Table({}), *arrays], np.array(rows, np.int64))


@pytest.mark.parametrize("rows", [[], [2], [3, 1, 0, 2]])
def test_an_entry_comes_back_as_it_went_in(rows):
    sent = entry(rows)
    table, empty, *arrays = spool.from_ipc(bytes(spool.to_ipc(sent)))
    assert table["x"].tobytes() == sent[0]["x"].tobytes()
    assert table["code"].cells() == [["é\0", "", "é\0", "é\0"][row] for row in rows]
    assert list(table.columns) == ["x", "code"] and not empty.columns
    for array, original in zip(arrays, sent[2:], strict=True):
        assert_array_equal(array, original, strict=True)
        assert array.flags.writeable  # A read-only array would make every kernel compile anew.


def test_buckets_keep_their_order_on_disk_and_can_be_read_side_by_side(monkeypatch):
    monkeypatch.setattr(spool, "_IN_MEMORY", 1)
    held = spool.Spool()
    for number in range(6):
        held.add([np.array([number])], number % 2)
    pairs = zip(held.read(0), held.read(1), strict=True)
    assert [(even[0], odd[0]) for (even,), (odd,) in pairs] == [(0, 1), (2, 3), (4, 5)]
    assert spool.joined(held.read())[0].tolist() == [0, 2, 4, 1, 3, 5]
    assert not spool.joined(held.read(7))
