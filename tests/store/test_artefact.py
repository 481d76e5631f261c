import numpy as np
import pytest

from emendo.store.artefact import version_of
from emendo_client.v1.spec_pb2 import Spec


def test_the_version_ignores_the_order_of_maps_and_arrays():
    names = [f"v{n}" for n in range(50)]

    def version(order):
        spec = Spec(variables={name: {"type": "number"} for name in order})
        return version_of(spec, {name: np.arange(3) for name in order})

    assert version(names) == version(names[::-1])


def test_the_version_changes_with_the_spec_and_any_name_type_shape_or_value():
    zeros = np.zeros(4)
    variants = [
        {"a": zeros},
        {"b": zeros},
        {"a": zeros.astype(np.int64)},
        {"a": zeros.reshape(2, 2)},
        {"a": zeros + 5e-324},
    ]
    assert len({version_of(Spec(seed=s), arrays) for arrays in variants for s in (1, 2)}) == 10


def test_python_objects_cannot_be_stored():
    with pytest.raises(TypeError):
        version_of(Spec(), {"a": np.array([print])})
