import numpy as np

from emendo.methods.joint.encoding import Item
from emendo.methods.joint.screening import gross_errors


def test_wrong_units_are_set_aside_and_a_firm_that_is_large_in_everything_is_not():
    random = np.random.default_rng(0)
    size = random.normal(size=(600, 1))
    size[0] = 5
    values, wrong = np.exp(6 + size + random.normal(0, 0.3, (600, 4))), np.zeros((600, 4), bool)
    values[300:330, 3] = 0
    wrong[np.arange(10, 50), np.arange(40) % 4] = True
    values[wrong] *= 1000
    assert np.array_equal(gross_errors([Item()] * 4, values, np.ones(600)), wrong)
