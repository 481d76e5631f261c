"""Overlap two stages of work, so that a second core has work while one runs Python."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from typing import TypeVar

from emendo.methods.compiled import thread_count

T = TypeVar("T")
R = TypeVar("R")


@contextmanager
def meanwhile(work: Callable[[], object]) -> Iterator[None]:
    """Do some work on one other thread during the block, or after it if there is only one thread.

    If both fail, the block's error is the one that is raised.
    """
    if thread_count() == 1:
        yield
        work()
        return
    with ThreadPoolExecutor(1) as pool:
        started = pool.submit(work)
        yield
        started.result()


def map_ahead(work: Callable[[T], R], items: Iterable[T]) -> Iterator[R]:
    """As `map`, but one other thread works on the next item while the caller has a result.

    The items are drawn in the caller's thread. Results and errors come in the order of `map`.
    """
    if thread_count() == 1:
        yield from map(work, items)
        return
    waiting: deque[Future[R]] = deque()
    pool, stream = ThreadPoolExecutor(1), iter(items)
    try:
        while True:
            try:
                waiting.append(pool.submit(work, next(stream)))
            except StopIteration:
                break
            except Exception as error:
                waiting.append(failed := Future[R]())
                failed.set_exception(error)
                break
            if len(waiting) > 1:
                yield waiting.popleft().result()
        while waiting:
            yield waiting.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)
