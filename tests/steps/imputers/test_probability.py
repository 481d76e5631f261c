import numpy as np
import pytest

from emendo.editing.batch.batches import CheckedTable
from emendo.editing.batch.runner import completed
from tests.steps.categories.persons import file_of, model_of
from tests.support import impute, table_of

FRAME = file_of(y=["a"] * 30 + ["b"] * 10 + [None] * 1000)


def test_draws_follow_the_shares_and_the_seed():
    first, second = (
        impute(model_of(FRAME, "y", "", spec={"seed": seed}), FRAME)["y"][40:] for seed in (1, 2)
    )
    assert (first == "b").mean() == pytest.approx(0.25, abs=0.04)
    assert (first != second).mean() == pytest.approx(2 * 0.25 * 0.75, abs=0.05)


@pytest.mark.parametrize("imputation", ["probability", "frequency", "nearest_neighbour"])
def test_several_imputations_vary_as_much_as_40_respondents_leave_unknown(imputation):
    model = model_of(FRAME, "y", "", imputation)
    ((_, sheets),) = completed(model, CheckedTable(model, [table_of(FRAME)]), imputations=60)
    shares = [sheet.values[40:, 0].mean() for sheet in sheets]
    assert np.std(shares) == pytest.approx(np.sqrt(0.25 * 0.75 * (1 / 41 + 1 / 1000)), rel=0.3)
