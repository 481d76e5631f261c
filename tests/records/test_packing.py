from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pytest

from emendo.methods.arrays import Floats
from emendo.records.packing import pack, unpack
from emendo.records.variables import Kind


class Leaf(NamedTuple):
    values: Floats
    size: int


@dataclass(frozen=True)
class Fit:
    leaves: tuple[Leaf, ...]
    names: tuple[str, ...]
    kind: Kind
    spare: Leaf | None
    added_later: float = 0.5


FIT = Fit((Leaf(np.eye(2), 3),), ("", "é", "b"), Kind.ORDINAL, None, 2.0)


def test_a_fit_comes_back_whole_and_writable():
    stored = pack(FIT, "fit")
    for array in stored.values():
        array.flags.writeable = False
    back = unpack(Fit, stored, "fit")
    assert (back.names, back.kind, back.spare, back.added_later) == (FIT.names, FIT.kind, None, 2)
    np.testing.assert_array_equal(back.leaves[0].values, np.eye(2))
    assert back.leaves[0].values.flags.writeable


def test_a_field_that_an_older_release_did_not_store_takes_its_default():
    stored = {name: array for name, array in pack(FIT, "fit").items() if "later" not in name}
    assert unpack(Fit, stored, "fit").added_later == 0.5


def test_an_arbitrary_object_cannot_be_stored():
    with pytest.raises(TypeError, match="dict cannot be stored"):
        pack({"a": 1}, "fit")
