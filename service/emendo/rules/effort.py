"""Count the work of an edit in steps, so that it can be bounded and stopped without a clock.

A step is about a tenth of a microsecond of work. Code that can run for long reports its steps to
the current meter. A file is edited without one, and the reports then do nothing.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

import numpy as np

from emendo.methods.arrays import Ints

T = TypeVar("T")

STEPS_IN_A_SECOND = 10_000_000
UNLIMITED = 2**62
NO_LIMIT: Ints = np.array([UNLIMITED])


class OutOfSteps(Exception):
    """The work passed its bound, as it would on any machine and under any load."""


class Interrupted(Exception):
    """The caller has stopped the edit. That says nothing about the record."""


class Meter:
    """The steps of one edit, which is interrupted once they pass the `ceiling`."""

    __slots__ = ("_ceiling", "_left", "bound", "spent")

    def __init__(self, ceiling: int = UNLIMITED) -> None:
        self.spent, self.bound = 0, UNLIMITED
        self._ceiling = ceiling
        self._left: Ints | None = None

    def run(self, work: Callable[..., T], *arguments: object) -> T:
        token = _METER.set(self)
        try:
            return work(*arguments)
        finally:
            _METER.reset(token)

    def stop(self) -> None:
        """Interrupt the work from another thread, also in the middle of a kernel."""
        self._ceiling = -1
        if self._left is not None:
            self._left[0] = -1

    def spend(self, steps: int) -> None:
        self.spent += steps
        if self.spent > self._ceiling:
            raise Interrupted
        if self.spent > self.bound:
            raise OutOfSteps

    def left(self) -> Ints:
        self._left = left = np.empty(1, np.int64)
        left[0] = min(self._ceiling, self.bound) - self.spent
        return left


_METER = ContextVar[Meter | None]("meter", default=None)


def spend(steps: int) -> None:
    if (meter := _METER.get()) is not None:
        meter.spend(steps)


def steps_left() -> Ints:
    """Return a kernel's limit, in an array that `Meter.stop` can lower while the kernel runs.

    A kernel gives up only once it is past the limit. To `spend` its steps then raises, so the
    result of a kernel that gave up is never used.
    """
    meter = _METER.get()
    return NO_LIMIT if meter is None else meter.left()


@contextmanager
def at_most(steps: int) -> Iterator[None]:
    """Raise `OutOfSteps` from within, as soon as the work takes more than so many steps."""
    meter = _METER.get() or Meter()
    token, outer = _METER.set(meter), meter.bound
    meter.bound = min(outer, meter.spent + steps)
    try:
        yield
    finally:
        meter.bound = outer
        _METER.reset(token)
