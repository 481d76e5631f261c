"""Dates as text: ISO 8601, or a variable's `date_format` such as `DD/MM/YYYY`."""

import re
from datetime import date, time

ISO = "YYYY-MM-DD"
MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")
_PART = re.compile("(YYYY|MMM|MM|DD)")


class DateFormat:
    """Raises ValueError for a format that lacks the year, the month or the day, or has more."""

    def __init__(self, text: str = ISO) -> None:
        self.text, self._pieces = text, _PART.split(text)
        self._parts, between = self._pieces[1::2], self._pieces[::2]
        letters = sorted(part[0] for part in self._parts)
        if letters != ["D", "M", "Y"] or re.search("[A-Za-z0-9]", "".join(between)):
            raise ValueError(text)
        # 1/3/2020 needs no leading zeros, but 2020111 would be ambiguous.
        digits = "([0-9]{1,2})" if all(between[1:-1]) or "MMM" in self._parts else "([0-9]{2})"
        groups = {"YYYY": "([0-9]{4})", "MMM": f"({'|'.join(MONTHS)})", "MM": digits, "DD": digits}
        day = "".join(groups.get(piece) or re.escape(piece) for piece in self._pieces)
        self._pattern = re.compile(f"{day}(?:[T ]([0-9]{{1,2}}:.+))?", re.IGNORECASE | re.ASCII)

    def matches(self, text: str) -> bool:
        return self._pattern.fullmatch(text) is not None

    def read(self, text: str) -> date | None:
        """Return None if the text is in another format or the calendar has no such day.

        A time of day may follow. The date is then the one that is written, whatever the time zone.
        """
        if not (found := self._pattern.fullmatch(text)):
            return None
        numbers = {
            part[0]: MONTHS.index(cell.title()) + 1 if part == "MMM" else int(cell)
            for part, cell in zip(self._parts, found.groups(), strict=False)
        }
        try:
            if clock := re.sub(r"(?i) ?[AP]M$", "", found[4] or ""):
                time.fromisoformat(f"0{clock}" if clock[1] == ":" else clock)
            return date(numbers["Y"], numbers["M"], numbers["D"])
        except ValueError:
            return None

    def write(self, day: date) -> str:
        cells = {"YYYY": f"{day.year:04}", "MM": f"{day.month:02}", "DD": f"{day.day:02}"}
        cells["MMM"] = MONTHS[day.month - 1]
        return "".join(cells.get(piece, piece) for piece in self._pieces)


ISO_FORMAT = DateFormat()
