"""What carries a client's calls: a gRPC channel, or the service itself in the same process."""

from collections.abc import Iterable, Iterator
from typing import Protocol

from google.protobuf.message import Message


class Transport(Protocol):
    """`method` is an RPC's bare name, such as `EditRecord`. Failures are `EmendoError`s.

    A transport may also have a `close` method, which `Client.close` calls.
    """

    def unary(self, method: str, request: Message, timeout: float | None) -> Message: ...

    def stream(
        self, method: str, requests: Iterable[Message], timeout: float | None
    ) -> Iterator[Message]:
        """If `requests` raises, the call is cancelled and the replies raise that same error."""
        ...
