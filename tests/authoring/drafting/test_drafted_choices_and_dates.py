import random

import pandas as pd
import pytest

import emendo

DRAW = random.Random(1)
ANSWERS = [[c for c in ("bus", "car", "bike") if DRAW.random() < 0.5] or ["bus"] for _ in range(60)]
TICKS = {f"modes/{c}": [int(c in each) for each in ANSWERS] for c in ("bus", "car", "bike")}


def variables(**columns):
    table = pd.DataFrame(
        {"id": range(60), "pay": [DRAW.gauss(99, 9) for _ in range(60)], **columns}
    )
    draft = (client := emendo.local()).draft(table)
    client.fit(draft | {"steps": []}, table)
    return draft["variables"]


@pytest.mark.parametrize(
    "columns",
    [
        {"modes": list(map(";".join, ANSWERS))},
        {"modes": list(map(" ".join, ANSWERS)), **TICKS},
        TICKS,
    ],
)
def test_lists_and_indicators_are_one_multiple_choice_answer(columns):
    found = variables(**columns)
    assert set(found) == {"pay", "modes"} and found["modes"]["type"] == "multiple"
    assert set(found["modes"]["levels"]) == {"bus", "car", "bike"}


def test_phrases_and_separate_questions_are_not_multiple_choices():
    phrases = ["good", "very good", "not good", "bad", "very bad", "not bad"] * 10
    found = variables(view=phrases, **{name.replace("/", "_"): t for name, t in TICKS.items()})
    assert {found[name]["type"] for name in ("view", "modes_bus")} == {"category"}


def test_a_date_is_declared_unless_day_and_month_could_be_swapped():
    days = pd.date_range("2020-01-01", periods=60)
    early = days.where(days.day <= 12, days[0])
    found = variables(
        iso=days.strftime("%Y-%m-%d"),
        local=days.strftime("%d/%m/%Y"),
        unclear=early.strftime("%d/%m/%Y"),
    )
    assert found["iso"] == {"type": "date"} and "unclear" not in found
    assert found["local"] == {"type": "date", "date_format": "DD/MM/YYYY"}
