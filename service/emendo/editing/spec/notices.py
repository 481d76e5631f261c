"""Keep a list of notices short enough to read, and to travel in one message."""

from collections.abc import Sequence

MAX_NOTICES = 200


def condensed(notices: Sequence[str]) -> list[str]:
    distinct = list(dict.fromkeys(notices))
    more = len(distinct) - MAX_NOTICES
    return [*distinct[:MAX_NOTICES], f"There are {more:,} more notices."] if more > 0 else distinct
