"""A client call as a plan: a generator that yields RPCs and is sent their replies.

A plan does no I/O on the network, so the blocking and the asyncio client run the same ones.
"""

import inspect
import random
import time
from collections.abc import Callable, Generator, Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any, Protocol, TypeAlias, TypeVar, get_args

from google.protobuf.message import Message

from emendo_client.errors import InvalidRequest

T = TypeVar("T")


class Sink(Protocol):
    """Takes the replies of a stream, as a list does. It is cleared before each attempt."""

    def append(self, reply: Any, /) -> None: ...

    def clear(self) -> None: ...


@dataclass(frozen=True)
class Unary:
    method: str
    request: Message


@dataclass(frozen=True)
class Stream:
    """`requests` is called again for each attempt. The plan is sent `replies`, filled."""

    method: str
    requests: Callable[[], Iterable[Message]]
    replies: Sink = field(default_factory=list)


Plan: TypeAlias = Generator[Unary | Stream, Any, T]


@dataclass(frozen=True)
class Patience:
    """Deadlines in seconds, for one RPC with all its retries. None waits for ever."""

    timeout: float | None = 30.0
    table_timeout: float | None = None
    retries: int = 4

    def __post_init__(self) -> None:
        if self.retries < 0:
            raise InvalidRequest("retries must be 0 or more.", "retries")
        for name, seconds in (("timeout", self.timeout), ("table_timeout", self.table_timeout)):
            if seconds is not None and not 0 < seconds < 1e9:
                raise InvalidRequest(f"{name} must be a positive number of seconds.", name)

    def attempts(self, rpc: Unary | Stream) -> Iterator[tuple[float, float | None]]:
        """Yield, for each attempt, the pause before it and the time that it may take."""
        allowed = self.timeout if isinstance(rpc, Unary) else self.table_timeout
        started = time.monotonic()
        yield 0.0, allowed
        for retry in range(self.retries):
            # The jitter keeps callers from returning all at once to a server that has restarted.
            pause = min(0.1 * 2 ** min(retry, 6), 5.0) * random.uniform(0.8, 1.2)
            left = None if allowed is None else allowed - (time.monotonic() - started) - pause
            if left is not None and left <= 0:
                return
            yield pause, left


def as_method(method: T, plan: Callable[..., Any]) -> T:
    """Give a client's method its plan's name, docstring and parameters, for `help` and editors."""
    signature = inspect.signature(plan)
    receiver = inspect.Parameter("self", inspect.Parameter.POSITIONAL_ONLY)
    described: Any = method
    described.__name__ = described.__qualname__ = plan.__name__
    described.__doc__ = plan.__doc__
    described.__signature__ = signature.replace(
        parameters=[receiver, *signature.parameters.values()],
        return_annotation=get_args(signature.return_annotation)[-1],
    )
    return method
