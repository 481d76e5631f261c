import numpy as np

from emendo.methods.cart.ordering import order_levels


def test_levels_are_sorted_by_the_first_principal_component_of_their_shares():
    random = np.random.default_rng(1)
    mixes = random.random((40, 1))
    shares = mixes * [0.6, 0.3, 0.1, 0] + (1 - mixes) * [0, 0.3, 0.2, 0.5]
    table = np.array([random.multinomial(random.integers(50, 200), row) for row in shares], float)
    sizes = table.sum(axis=1)
    covariance = np.cov((table / sizes[:, None]).T, aweights=sizes)
    expected = np.argsort(table / sizes[:, None] @ np.linalg.eigh(covariance)[1][:, -1]).tolist()
    slots = np.arange(40)
    order_levels(table, slots, np.zeros(4), np.zeros(40))
    assert slots.tolist() in (expected, expected[::-1])
