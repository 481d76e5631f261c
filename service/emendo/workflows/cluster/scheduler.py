"""Run a stage's tasks on a Dask cluster."""

import traceback
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager
from importlib import metadata
from typing import Any, TypeVar

from emendo.formats.listener import Listener, ShowProgress
from emendo_client.errors import InvalidRequest, Unavailable

R = TypeVar("R")


class Scheduler:
    def __init__(self, client: Any, show: ShowProgress) -> None:
        self._client, self._show = client, show

    def each(self, stage: str, task: Callable[..., R], calls: Sequence[tuple[Any, ...]]) -> list[R]:
        """Return the result of each call, or raise the error of the first in order that fails."""
        from distributed import KilledWorker

        release = metadata.version("emendo")
        results: list[R] = []
        try:
            attempts = [_Attempt(release, task, call) for call in calls]
            futures = self._client.map(_Attempt.run, attempts, key=task.__name__, pure=False)
            for future in futures:
                self._show(stage, len(results) / len(futures))
                results.append(future.result())
                if isinstance(results[-1], Exception):
                    break
        except KilledWorker:
            raise Unavailable(
                f"{stage}: several workers died on one file. A file must fit in a worker's "
                "memory several times over, so give them more, or write smaller files."
            ) from None
        except (CancelledError, OSError):
            raise Unavailable(f"{stage}: the connection to the Dask scheduler was lost.") from None
        if results and isinstance(results[-1], Exception):
            raise results[-1]
        return results


class _Attempt:
    """One call, in a form whose arguments Dask neither looks into nor logs."""

    def __init__(self, release: str, task: Callable[..., Any], call: tuple[Any, ...]) -> None:
        self._release, self._task, self._call = release, task, call

    def run(self) -> Any:
        """An error may quote an answer, and Dask would log it. So it is returned, not raised."""
        try:
            _require_release("A worker", metadata.version("emendo"), self._release)
            return self._task(*self._call)
        except Exception as error:
            error.add_note(f"On the worker:\n{traceback.format_exc()}")
            return error


@contextmanager
def connected(address: str, listener: Listener) -> Iterator[Scheduler]:
    try:
        from distributed import Client
    except ModuleNotFoundError:
        raise InvalidRequest('--cluster needs Dask. Run: pip install "emendo[dask]"') from None
    listener.progress(f"Connecting to {address}", None)
    try:
        client = Client(address, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise Unavailable(f'--cluster "{address}": no Dask scheduler answers: {error}') from None
    with client:
        releases = client.run(metadata.version, "emendo", on_error="return")
        for worker, release in releases.items():
            _require_release(f"The worker at {worker}", release, metadata.version("emendo"))
        if not releases:
            listener.notice(f"The cluster at {address} has no workers yet. Waiting for one.")
        yield Scheduler(client, listener.progress)


def _require_release(worker: str, found: object, release: str) -> None:
    if found != release:
        has = f"emendo {found}" if isinstance(found, str) else "no emendo"
        raise InvalidRequest(f"{worker} has {has}. Install emendo {release} on every worker.")
