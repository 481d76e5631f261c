import pytest

from emendo_client.errors import InvalidSpec
from tests.steps.categories.persons import capture, details, file_of, model_of
from tests.support import detect

FRAME = file_of(sex=[*"FFFFMMMM"], age=[20, 30, 60, 70, 21, 22, 23, 24], y=[*"aabbcccc"])


def deck(covariates="sex age", imputation=None, **options):
    return model_of(FRAME, "y", covariates, imputation, step={"hot_deck": options})


@pytest.mark.parametrize("imputation", [None, "mode", "probability", "nearest_neighbour"])
def test_a_cell_without_donors_drops_its_last_covariate(imputation):
    model = deck(imputation=imputation, bands=4)
    own, wider = (capture(model, sex=sex, age=65, y=None)["y"] for sex in "FM")
    assert (own.suggested.string_value, own.notes) == ("b", [])
    assert (wider.suggested.string_value, wider.notes) == ("c", ["pooled_class"])


def test_it_describes_its_cells_and_flags_nothing():
    model = deck(bands=4)
    assert details(model)["band_starts"] == {"age": [20, 22, 24, 60]}
    assert details(model)["cells"] == 6
    assert detect(model, FRAME)["y_flag"].sum() == 0


def test_bands_need_a_number_to_cut():
    with pytest.raises(InvalidSpec, match=r"hot_deck\.bands: It has no effect"):
        deck("sex", bands=4)
