import numpy as np
import pandas as pd
import pytest

from tests.authoring.drafting.drafts import drafted, option

ROWS = 600


def drawn(frequencies):
    return np.random.default_rng(0).permutation(np.repeat([*frequencies], [*frequencies.values()]))


@pytest.mark.parametrize(
    ("name", "frequencies", "kind"),
    [
        ("coolers", {1: 177, 2: 319, 3: 93, 4: 30, 18: 1, 20: 1, 24: 1}, "integer"),
        ("stays", {0: 500, 1: 80, 2: 15, 3: 4}, "integer"),
        ("schooling", {0: 9, 3: 20, 7: 200, 10: 90, 12: 200, 16: 40}, "integer"),
        ("fee", {30_000: 40, 50_000: 138, 60_000: 20, 100_000: 9}, "number"),
        ("class_size", dict.fromkeys(range(15, 30), 9) | {25: 30}, "integer"),
        ("size_class", {1: 300, 2: 100, 3: 50, 4: 20, 5: 9, 6: 3}, "category"),
        ("q7", {1: 177, 2: 319, 3: 93, 4: 30}, "category"),
        ("q8", {1: 177, 2: 319, 3: 93, 8: 4, 9: 2}, "category"),
        ("q9", {11: 70, 12: 31, 21: 90, 22: 44, 31: 60}, "category"),
        ("q10", {111: 70, 213: 31, 214: 90, 522: 44, 911: 60}, "category"),
        ("surveyed", {2019: 50, 2021: 70, 2023: 60}, "category"),
    ],
)
def test_counts_are_told_from_codes(workspace, name, frequencies, kind):
    frame = pd.DataFrame({name: drawn(frequencies)})
    assert option(drafted(workspace, frame), "type") == {name: kind}


def test_items_on_one_scale_have_one_type_and_one_step(workspace):
    generator = np.random.default_rng(1)
    traits = np.repeat(generator.normal(size=(ROWS, 5)), 5, axis=1)
    points = traits + generator.normal(size=(ROWS, 25)) + np.linspace(2.5, 4.5, 25)
    items = [f"{trait}{number}" for trait in "ACENO" for number in range(1, 6)]
    frame = pd.DataFrame(points.round().clip(1, 6), columns=items).astype(int)
    frame["E2"] = frame["E2"].clip(2)
    frame.loc[0, "C3"] = 55
    spec = drafted(workspace, frame.assign(gender=generator.integers(1, 3, ROWS)))
    assert option(spec, "type") == dict.fromkeys(items, "integer") | {"gender": "category"}
    assert [step["targets"] for step in spec["steps"]] == [[*items, "gender"]]


def test_unrelated_choices_among_the_same_codes_are_all_categories(workspace):
    frame = pd.DataFrame(np.random.default_rng(2).integers(1, 6, (ROWS, 6))).add_prefix("N")
    assert set(option(drafted(workspace, frame), "type").values()) == {"category"}


def test_labels_in_digits_are_not_checked_as_numbers(workspace):
    generator = np.random.default_rng(3)
    frame = pd.DataFrame(
        {
            "id": np.arange(ROWS) + 7000,
            "row": np.arange(ROWS),
            "centre": np.sort(generator.integers(1, 41, ROWS)),
            "year": generator.integers(1990, 2020, ROWS),
            "visit": 20260300 + generator.integers(1, 29, ROWS),
            "lat": generator.uniform(50, 51, ROWS),
            "long": generator.uniform(3, 4, ROWS),
            "mobile": generator.integers(6 * 10**8, 7 * 10**8, ROWS),
            "mobile_bill": generator.integers(5, 90, ROWS),
        }
    )
    spec = drafted(workspace, frame)
    assert [step["targets"] for step in spec["steps"]] == [["centre", "mobile_bill"]]
    assert option(spec, "type")["centre"] == "category"
