import numpy as np
import pytest

from emendo.methods.donors import NO_DONOR, Donors, Recipients, draw_in_classes, nest

UNLIMITED = np.empty((0, 0), np.int64)
STRANGERS = np.arange(10_000, 110_000)


def draw(weights, keys, classes=None, parents=(-1,), home=0, purpose=1, bootstrap=False):
    """Return who donates to each key. A donor's key is its position."""
    classes = np.zeros(len(weights), np.int64) if classes is None else np.array(classes)
    nested, order = nest(np.array(parents), classes)
    donors = Donors.of(order.astype(np.uint64), np.ones((len(order), 1)), np.array(weights)[order])
    keys, needs = np.array(keys, np.uint64), np.ones((len(keys), 1), bool)
    chosen, homes = np.empty(len(keys), np.int64), np.full(len(keys), home)
    recipients = Recipients(keys, needs, purpose, bootstrap, UNLIMITED)
    draw_in_classes(donors, nested, recipients, homes, chosen)
    return np.where(chosen == NO_DONOR, NO_DONOR, order[chosen])


@pytest.mark.parametrize("donors", [4, 40])
def test_donors_are_drawn_in_proportion_to_their_weights(donors):
    weights = np.arange(donors) % 4 + 1.0
    shares = np.bincount(draw(weights, STRANGERS) % 4) / len(STRANGERS)
    assert shares == pytest.approx([0.1, 0.2, 0.3, 0.4], abs=0.01)


@pytest.mark.parametrize("donors", [2, 40])
def test_a_record_never_donates_to_itself_however_heavy(donors):
    weights = np.append(1e9, np.ones(donors - 1))
    assert min(draw(weights, [0], purpose=purpose)[0] for purpose in range(20)) > 0


def test_the_only_donor_has_none_for_itself():
    assert draw([1.0], [0, 1]).tolist() == [NO_DONOR, 0]


@pytest.mark.parametrize(
    ("home", "expected"), [(0, {0, 1, 2, 3}), (1, {1, 3}), (2, {2}), (3, {3}), (4, {1, 3})]
)
def test_a_class_draws_from_all_that_it_holds_or_else_from_its_parent(home, expected):
    chosen = draw(np.ones(4), STRANGERS[:200], [0, 1, 2, 3], [-1, 0, 0, 1, 1], home)
    assert set(chosen) == expected


@pytest.mark.parametrize("donors", [10, 40])
def test_the_bootstrap_varies_the_donors_mean_as_a_dirichlet_does(donors):
    keys = STRANGERS[:400]
    means = [
        draw(np.ones(donors), keys, purpose=p << 20, bootstrap=True).mean() for p in range(400)
    ]
    variance = np.arange(donors).var()
    expected = variance / (donors + 1) + variance / len(keys)
    assert np.var(means) == pytest.approx(expected, rel=0.2)
