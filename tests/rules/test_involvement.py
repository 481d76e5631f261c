import numpy as np
import pytest

from emendo.rules.involvement import involved


@pytest.mark.parametrize("records", [0, 1, 500])
def test_a_cell_is_marked_if_a_failed_rule_involves_it(records):
    random = np.random.default_rng(1)
    failures, involves = random.random((records, 30)) < 0.1, random.random((30, 40)) < 0.1
    expected = (failures[:, :, None] & involves).any(axis=1)
    assert np.array_equal(involved(failures, involves), expected)
