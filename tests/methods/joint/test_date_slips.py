from datetime import date

import pytest

from emendo.methods.joint.date_slips import CANDIDATES, calendar_date, day_number, meant_date


def candidates(*typed):
    found = (meant_date(*typed, candidate) for candidate in range(CANDIDATES))
    return {date.fromordinal(day).isoformat() for day, share in found if share}


def test_days_are_counted_as_python_counts_them():
    for number in (*range(1, date.max.toordinal(), 1009), *range(730_100, 730_200)):
        day = date.fromordinal(number).timetuple()[:3]
        assert calendar_date(number) == day and day_number(*day) == number


@pytest.mark.parametrize("meant", ["1995-03-04", "1985-03-04", "1896-03-04", "1895-04-03"])
def test_a_changed_digit_of_the_year_and_a_swap_are_candidates(meant):
    assert meant in candidates(1895, 3, 4)


def test_no_candidate_is_the_date_itself_or_a_day_that_does_not_exist():
    found = candidates(2020, 2, 29)
    assert "2024-02-29" in found and "2020-02-29" not in found
    assert all(day.endswith("02-29") for day in found)
