"""Multiple-choice answers as one text, and as one indicator column for each choice."""

import json
from collections.abc import Callable, Collection, Iterable, Sequence

NONE_SELECTED = "[]"
MARKS = ("; ", ";", " | ", "|", ", ", ",", " ")
"""What may stand between the choices in one text."""
JOINTS = ("/", ".", "___", "__", "_")
"""What may stand between the variable and the choice in the name of an indicator column."""
_NO_BY_YES = {"1": "0", "true": "false", "yes": "no", "y": "n", "checked": "unchecked"}
_TICKS = {"1.0": True, "0.0": False} | dict.fromkeys(_NO_BY_YES, True)
_TICKS |= dict.fromkeys(_NO_BY_YES.values(), False)


def split(text: str, choices: Collection[str]) -> set[str] | None:
    """Return the choices that a text selects, or None if it has anything else."""
    if text in choices:
        return {text}
    if text.startswith("["):
        return _listed(text, choices)
    for mark in (";", "|", ",", None):
        parts = {part.strip() for part in text.split(mark)} - {""}
        if parts and all(part in choices for part in parts):
            return parts
    return None


def _listed(text: str, choices: Collection[str]) -> set[str] | None:
    for candidate in (text, text.replace("'", '"')):  # as JSON or Python writes a list
        try:
            items = json.loads(candidate, parse_int=str, parse_float=str)
        except (ValueError, RecursionError):
            continue
        known = all(isinstance(item, str) and item in choices for item in items)
        return set(items) if known else None
    return None


def usual_mark(choices: Iterable[str]) -> str:
    return ";" if any(len(choice.split()) > 1 for choice in choices) else " "


def joined(selected: Collection[str], choices: Sequence[str], mark: str) -> str:
    """Write a selection in the order of the choices. The mark "[" makes a JSON list."""
    ordered = [choice for choice in choices if choice in selected]
    return (
        json.dumps(ordered, ensure_ascii=False)
        if mark == "[" or not ordered
        else mark.join(ordered)
    )


def mark_in(text: str, choices: Collection[str]) -> str:
    """Return what parts the choices in a text, or "" if the text does not show that."""
    selected = split(text, choices) or ()
    if selected and text.startswith("["):
        return "["
    marks = (m for m in MARKS if len(selected) > 1 and set(text.split(m)) == selected)
    return next(marks, "")


def indicator_names(name: str, choices: Sequence[str]) -> list[dict[str, str]]:
    """Return each way to name the indicator columns, as the column of each choice."""
    return [{choice: f"{name}{joint}{choice}" for choice in choices} for joint in JOINTS]


def is_ticked(cell: str) -> bool | None:
    """Return what an indicator's cell says, or None if it is neither yes nor no."""
    return _TICKS.get(cell.lower())


def ticks_like(cell: str) -> tuple[str, str]:
    """Return how a column that has this cell writes no and yes."""
    case: Callable[[str], str] = str.upper if cell.isupper() else str.lower
    if cell.istitle() and len(cell) > 1:
        case = str.title
    pairs = ((no, yes) for yes, no in _NO_BY_YES.items() if cell.lower() in (no, yes))
    no, yes = next(pairs, ("0.0", "1.0"))
    return case(no), case(yes)
