from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from emendo.records.table import Table
from emendo.report.tallies.batches import recut
from emendo.report.tallies.causes import Cause
from emendo.report.tallies.scores import PointSample, ScoreBins
from emendo.report.tallies.totals import Totals
from emendo.report.wording import exact, percent
from tests.report.pages import number

AMOUNTS = st.floats(-1e12, 1e12) | st.sampled_from([0.5, 1.5, 1e-7, 1e29])


@given(
    st.lists(st.tuples(AMOUNTS, AMOUNTS, st.integers(1, len(Cause) - 1)), min_size=1, max_size=20)
)
def test_printed_causes_add_up_to_the_printed_change(cells):
    totals = Totals()
    for before, after, cause in cells:
        arrays = map(np.array, ([before], [after], [cause], [False], [[1.0]]))
        totals.add(*arrays)
    account = totals.account()

    def printed(amount):
        return Fraction(number(exact(amount, account.decimals)))

    changes = {cause: printed(change) for cause, change in account.changes.items()}
    assert printed(account.before) + sum(changes.values()) == printed(account.after)
    for cause, change in changes.items():
        true = sum(Fraction(after) - Fraction(before) for before, after, c in cells if c == cause)
        assert abs(change - true) < Fraction(1, 10**account.decimals)


@given(st.lists(st.integers(0, 9), max_size=8), st.integers(1, 12))
def test_chunks_of_any_lengths_are_cut_alike(lengths, rows):
    values = np.arange(float(sum(lengths)))
    chunks = [Table({"x": part}) for part in np.split(values, np.cumsum(lengths))]
    cut = [table["x"].tolist() for table in recut(chunks, {"x"}, rows)]
    assert cut == [values[at : at + rows].tolist() for at in range(0, len(values), rows)]


def test_a_sample_stays_small_spans_the_file_and_keeps_the_furthest_point():
    sample = PointSample(1000, 10)
    for x in np.split(np.arange(200_000.0), 20):
        sample.add(x, np.where(x == 12_345, 1e9, x))
    x, y = sample.points
    assert sample.seen == 200_000 and 1000 <= len(x) <= 1010 and y.max() == 1e9
    assert np.histogram(x, 4, (0, 200_000))[0].min() > 200


def test_scores_are_counted_above_each_threshold():
    scores, bins = np.array([0, 0.2, 0.5, 0.51, 1, np.nan]), ScoreBins()
    bins.add(scores)
    assert bins.count.tolist() == [(scores > t).sum() for t in bins.THRESHOLDS]
    assert bins.sum[50] == pytest.approx(1.51)


def test_a_share_is_never_rounded_to_none_or_all():
    assert [percent(s) for s in (0, 1e-6, 0.99999, 1)] == ["0%", "<0.01%", ">99.9%", "100.0%"]
