"""The client's transport for calls that run in the caller's own process."""

import math
from collections.abc import Iterable, Iterator
from time import monotonic

from google.protobuf.message import Message

from emendo.app import rpcs
from emendo.app.context import App
from emendo_client.errors import DeadlineExceeded


class LocalTransport:
    """A deadline is checked between chunks, since nothing can interrupt the work on one."""

    def __init__(self, app: App) -> None:
        self.app = app

    def unary(self, method: str, request: Message, timeout: float | None = None) -> Message:
        (reply,) = rpcs.find(method).replies(self.app, [request])
        return reply

    def stream(
        self, method: str, requests: Iterable[Message], timeout: float | None = None
    ) -> Iterator[Message]:
        deadline = math.inf if timeout is None else monotonic() + timeout
        for reply in rpcs.find(method).replies(self.app, _until(deadline, method, requests)):
            # Only progress is cut short: a result may already be stored.
            if any(field.name == "progress" for field, _ in reply.ListFields()[:1]):
                _check(deadline, method)
            yield reply

    def close(self) -> None:
        self.app.store.close()


def _until(deadline: float, method: str, requests: Iterable[Message]) -> Iterator[Message]:
    for request in requests:
        _check(deadline, method)
        yield request


def _check(deadline: float, method: str) -> None:
    if monotonic() > deadline:
        raise DeadlineExceeded(f"{method} did not finish before its deadline.")
