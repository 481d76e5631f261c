"""The respondents' answers that a review list shows to the right of the cells to fill in."""

from collections.abc import Mapping, Sequence

from emendo.formats.data_file import folded
from emendo.records.types.base import UNREADABLE
from emendo.review.decisions import NO_ANSWER, Decidable
from emendo_client.columns import FAILED_RULES

TO_FILL_IN = ("decision", "value", "by", "comment")


class ListedAnswers:
    """Finds a record's answers on whichever of its rows has them. Other tables have none."""

    def __init__(
        self,
        names: Sequence[str],
        columns: Sequence[Sequence[str]],
        ids: Sequence[tuple[str, ...]],
        survey: Decidable,
    ) -> None:
        self._ids, self._survey = ids, survey
        start = names.index(FAILED_RULES) + 1 if FAILED_RULES in names else len(names)
        own = (*TO_FILL_IN, "when")
        right = {name: p for p, name in enumerate(names) if p >= start and folded(name) not in own}
        found = {v: right.get(f"{v}_answer", right.get(v)) for v in survey.edited}
        self._positions = {variable: p for variable, p in found.items() if p is not None}
        self._rows: dict[tuple[str, ...], int] = {}
        for row, record in enumerate(ids):
            if record not in self._rows and any(columns[p][row] for p in self._positions.values()):
                self._rows[record] = row
        self._columns = columns

    def place(self, row: int, variable: str) -> tuple[int, int] | None:
        """Return the column and the row of the answer that a row is about."""
        position, own = self._positions.get(variable), self._rows.get(self._ids[row])
        return None if position is None or own is None else (position, own)

    def typed_over(self, row: int, variable: str, cells: Mapping[str, str]) -> str:
        """Say how a row's `reported` differs from the answer. They were written alike."""
        place, survey = self.place(row, variable), self._survey
        if place is None or not cells.get("reason") or variable in survey.shared:
            return ""
        kind, answer = survey.types[variable], self._columns[place[0]][place[1]]
        reported = cells.get("reported_code") or cells["reported"]
        pair = ["" if reported == NO_ANSWER else reported, answer]
        pair = [cell.replace(",", ".") if kind.is_summable else cell.lstrip("'") for cell in pair]
        # A spreadsheet rewrites dates in its own way, and a derived value is no answer.
        if kind.is_date or survey.is_optional(variable) or survey.same(variable, *pair):
            return ""
        if any(kind.read(cell)[1] == UNREADABLE for cell in pair):
            return ""
        return (
            f'reported is "{reported[:60]}", but the answer under {variable} is "{answer[:60]}", '
            "so a cell was typed over. A new value counts only in the column value. To decide on "
            "another variable, add a row."
        )
