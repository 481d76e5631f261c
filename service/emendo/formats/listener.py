"""The callbacks through which work on files gives its notices and its progress."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

ShowProgress = Callable[[str, float | None], None]
"""Takes a stage in words, and the share that is done if it is known."""


@dataclass(frozen=True)
class Listener:
    notice: Callable[[str], None]
    progress: ShowProgress = lambda stage, done: None

    def notify(self, notices: Iterable[str], about: str = "") -> None:
        """Give each distinct notice, after the name of the file that it is `about`."""
        for notice in dict.fromkeys(notices):
            self.notice(f"{about}: {notice}" if about else notice)
