"""How long a read may wait for a database that does not answer.

A write that has begun is not given up, so that its caller and the audit log learn how it ended.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from time import monotonic

BACKGROUND_SECONDS = 5
"""The wait for each read of a poll or a model's load. The next poll or edit is their retry."""

# A caller must learn of the failure before its own deadline hides the cause.
_SHARE_OF_DEADLINE = 0.8
# So that a call that was already late does not report a healthy database as down.
_LEAST_SECONDS = 0.1

_limits = ContextVar("read_limits", default=(math.inf, math.inf))


def patience(seconds_left: float | None) -> float:
    """Return how much of a caller's time may go to waiting for the store."""
    return math.inf if seconds_left is None else _SHARE_OF_DEADLINE * seconds_left


@contextmanager
def reads_within(seconds: float = math.inf, each: float = math.inf) -> Iterator[None]:
    """Limit the reads of this thread to `seconds` from now, and every one of them to `each`."""
    token = _limits.set((monotonic() + seconds, each))
    try:
        yield
    finally:
        _limits.reset(token)


def read_deadline() -> float:
    """Return the time, on the monotonic clock, at which a read that starts now must fail."""
    (deadline, each), now = _limits.get(), monotonic()
    return max(min(deadline, now + each), now + _LEAST_SECONDS)
