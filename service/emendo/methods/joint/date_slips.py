"""The dates that could have been meant, where a date is the number of its day from the year 1."""

from emendo.methods.routines import routine

# A digit of the year is changed (4 x 10), two are swapped (3), or the day and the month are (1).
CANDIDATES = 44
# Each kind's share of the slips. The rest are arbitrary dates.
_BY_PLACE, _SWAPPED_IN_YEAR, _DAY_FOR_MONTH = (0.2, 0.1, 0.05, 0.05), 0.1, 0.2
ARBITRARY_DATE = 0.3


@routine
def day_number(year: int, month: int, day: int) -> int:
    """Count years from March, so that a leap day is the last of its year."""
    year, month = (year - 1, month + 9) if month < 3 else (year, month - 3)
    leap_days = year // 4 - year // 100 + year // 400
    return 365 * year + leap_days + (153 * month + 2) // 5 + day - 306


@routine
def calendar_date(number: int) -> tuple[int, int, int]:
    year, month = int(number / 365.2425) + 2, 12
    while day_number(year, 1, 1) > number:
        year -= 1
    while day_number(year, month, 1) > number:
        month -= 1
    return year, month, number - day_number(year, month, 1) + 1


@routine
def meant_date(year: int, month: int, day: int, candidate: int) -> tuple[int, float]:
    """Return a candidate's day, and the chance that a slip of it gives this date."""
    typed, share = day_number(year, month, day), 0.0
    if candidate < 40:
        place = 10 ** (candidate // 10)
        year += (candidate % 10 - year // place % 10) * place
        share = _BY_PLACE[candidate // 10] / 9
    elif candidate < 43:
        place = 10 ** (candidate - 40)
        year += (year // place % 10 - year // (10 * place) % 10) * 9 * place
        share = _SWAPPED_IN_YEAR / 3
    elif day <= 12:
        month, day, share = day, month, _DAY_FOR_MONTH
    meant = day_number(year, month, day)
    exists = year > 0 and (month != 2 or meant < day_number(year, 3, 1))
    return meant, share if exists and meant != typed else 0.0
