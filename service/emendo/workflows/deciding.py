"""Add decisions to the decisions file, from a filled-in review list or any other table."""

from dataclasses import dataclass, replace
from typing import Any

from emendo.formats.listener import Listener
from emendo.formats.plain_text import counted
from emendo.review.decision_log import DecisionLog
from emendo.review.decisions import Action, Decidable, Decision, by_cell
from emendo.workflows.decisions import read_decisions
from emendo.workflows.file import FilePath, path_of
from emendo.workflows.outcomes import InvalidOptions, Outcome
from emendo_client import Client


@dataclass(frozen=True, repr=False)
class Saved(Outcome):
    """`conflicts` counts the rows that were not saved, since the cell was decided otherwise."""

    saved: int
    conflicts: int


def decide(
    client: Client, listener: Listener, model: str, table: Any, *, decisions: FilePath, by: str = ""
) -> Saved:
    """Append the decided rows of `table` to the file `decisions`, which is made if need be.

    `by` signs the rows that name nobody. A row that the file already has is skipped, even if it was
    since replaced. So is one that would overrule another clerk.
    """
    if (path := path_of(decisions)) is None:
        raise InvalidOptions("--decisions must name the file to append to.")
    survey = Decidable.of_model(client.get_model(model))
    rows = {row.cell: row for row in read_decisions(table, survey, listener)}
    log = DecisionLog(path, survey)
    listener.notify(log.notices, path)
    history = by_cell(log.rows)
    new: list[Decision] = []
    notices: list[str] = []
    for row in (replace(row, by=row.by or by) for row in rows.values()):
        if not row.by:
            raise row.invalid("it does not say who decided. Fill in the column by, or pass --by.")
        other = log.latest.get(row.cell)
        if row.action == Action.UNDO:
            new += [row] if other else []
        elif other and survey.agree(row, other):
            continue
        elif any(_repeats(row, old, survey) for old in history.get(row.cell, ())):
            notices.append(
                f"{row.place}: not saved again, since {history[row.cell][-1].place} has replaced "
                f"this decision on {row.subject}. To go back to it, give it a new comment."
            )
        elif other and other.by != row.by and survey.on_one_answer(row, other):
            notices.append(
                f"{row.place}: not saved, since {other.by[:60] or 'someone'} decided otherwise on "
                f"{row.subject}, in {other.place}. To overrule that, undo it first."
            )
        else:
            new.append(row)
    log.append(new, seen=len(log.rows))
    known = len(rows) - len(new) - len(notices)
    summary = f"Added {counted(len(new), 'decision')} to {path}."
    summary += f" It already had {known:,} more." * bool(known)
    return Saved(len(new), len(notices), summary=summary, notices=notices)


def _repeats(row: Decision, saved: Decision, survey: Decidable) -> bool:
    """Tell a row of a list that is handed in again, whoever signs it this time."""
    return row.comment.split() == saved.comment.split() and survey.agree(row, saved)
