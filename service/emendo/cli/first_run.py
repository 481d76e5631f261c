"""Shorten and explain the wait of a command whose kernels are not yet compiled."""

import logging
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress

_WARM_UP = "from emendo.app.warm_up import warm_up_edits; warm_up_edits()"


@contextmanager
def on_first_compilation(act: Callable[[], object]) -> Iterator[None]:
    """Act once, as the block starts to compile a kernel that the cache lacks."""
    log, waiting = logging.getLogger("emendo.compiling"), [act]

    def hear(_: logging.LogRecord) -> bool:
        if waiting:
            waiting.pop()()
        return True

    level = log.level
    log.setLevel(logging.DEBUG)
    log.addFilter(hear)
    try:
        yield
    finally:
        log.removeFilter(hear)
        log.setLevel(level)


@contextmanager
def compiling_for_edits() -> Iterator[None]:
    """If the block has to compile, compile on a second core what `detect` and `impute` will need.

    That process ends with the block. What it has finished by then is in the cache.
    """

    def start() -> None:
        from emendo.methods.compiled import thread_count

        if thread_count() > 1:
            with suppress(OSError):
                # -P keeps the files of the working folder from being imported.
                command, nowhere = [sys.executable, "-P", "-c", _WARM_UP], subprocess.DEVNULL
                process = subprocess.Popen(command, stdin=nowhere, stdout=nowhere, stderr=nowhere)
                stack.callback(process.wait)
                stack.callback(process.kill)

    with ExitStack() as stack, on_first_compilation(start):
        yield
