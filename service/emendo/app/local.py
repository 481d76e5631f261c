"""The client's transport for calls that run in the caller's own process."""

import math
from collections.abc import Iterable, Iterator
from time import monotonic

from google.protobuf.message import Message

from emendo.app import rpcs
from emendo.app.context import App
from emendo.store.deadline import patience, reads_within
from emendo_client.errors import DeadlineExceeded


class LocalTransport:
    """A stream's deadline is checked between messages. Within one, only a wait for Redis ends."""

    def __init__(self, app: App) -> None:
        self.app = app
        self._changes = 0
        app.store.listeners.append(self._count_change)

    def unary(self, method: str, request: Message, timeout: float | None = None) -> Message:
        with reads_within(patience(timeout)):
            replies: list[Message] = list(rpcs.find(method).replies(self.app, [request]))
        return replies[0]

    def stream(
        self,
        method: str,
        requests: Iterable[Message],
        timeout: float | None = None,
        encode: bool = True,
    ) -> Iterator[Message]:
        deadline = math.inf if timeout is None else monotonic() + timeout
        changes = self._changes
        replies = rpcs.find(method).replies(self.app, _until(deadline, method, requests), encode)
        while True:
            with reads_within(patience(deadline - monotonic())):
                if (reply := next(replies, None)) is None:
                    return
            if changes == self._changes:  # Once the result is stored, the call has succeeded.
                _check(deadline, method)
            yield reply

    def close(self) -> None:
        self.app.store.close()

    def _count_change(self, _change: object) -> None:
        self._changes += 1


def _until(deadline: float, method: str, requests: Iterable[Message]) -> Iterator[Message]:
    for request in requests:
        _check(deadline, method)
        yield request


def _check(deadline: float, method: str) -> None:
    if monotonic() > deadline:
        raise DeadlineExceeded(f"{method} did not finish before its deadline.")
