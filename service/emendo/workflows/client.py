"""The library's client: the stand-alone one, with files wherever it takes or gives a table."""

import functools
import inspect
import logging
import os
import re
from collections.abc import Callable
from typing import Any, Concatenate, ParamSpec, TypeVar

import numpy as np

import emendo_client
from emendo import _in_process
from emendo.formats.listener import Listener, ShowProgress
from emendo.formats.plain_text import printable
from emendo.workflows import (
    deciding,
    editing,
    estimating,
    evaluating,
    exchange,
    overlay,
    reporting,
    reviewing,
)
from emendo.workflows.file import CHECKS
from emendo.workflows.offline import ranges
from emendo_client.errors import EmendoError, InvalidFile, InvalidRequest

P = ParamSpec("P")
T = TypeVar("T")
OnNotice = Callable[[str], None]

_log = logging.getLogger("emendo.notices")
_ARGUMENTS = {
    *("audit", "bands", "by", "cluster", "decisions", "estimates", "final_weights", "imputations"),
    *("output", "previous", "previous_spec", "review", "variance"),
}
_OUTPUTS: dict[str, Any] = {
    **dict.fromkeys(("output", "estimates", "key"), str | os.PathLike | None),
    **dict.fromkeys(("audit", "drivers", "review"), str | os.PathLike | int | np.bool_ | None),
}
_FLAG = re.compile(
    r'"[^"]*"|(?<=\s)emendo detect --review FILE'  # a quoted cell is passed over
    r"|(?<!\S)--([a-z]+(?:-[a-z]+)?)\b(?: (point|comma|survey-solutions)\b)?"
)


def _in_python_terms(message: str) -> str:
    """Replace the commands' flags in a message by the arguments that stand for them."""

    def argument(found: re.Match[str]) -> str:
        if not found[1]:
            return found[0] if found[0][0] == '"' else "detect(..., review=True)"
        name, value = found[1].replace("-", "_"), f'"{found[2]}"' if found[2] else "..."
        if name in CHECKS:
            return f"emendo.File(path, {name}={value})"
        return f"`{name}`" if name in _ARGUMENTS and not found[2] else found[0]

    return _FLAG.sub(argument, message)


def _method(
    workflow: Callable[Concatenate[emendo_client.Client, Listener, P], T],
) -> Callable[Concatenate["Client", P], T]:
    """Make a workflow a method that gives every notice to `on_notice`, and to its result."""

    @functools.wraps(workflow)
    def method(self: "Client", /, *args: P.args, **options: P.kwargs) -> T:
        for name in options.keys() & _OUTPUTS:
            if not isinstance(options[name], _OUTPUTS[name]):
                raise InvalidRequest(f"`{name}` must be the path of a file to write.", name)
        heard: list[str] = []

        def notice(text: str) -> None:
            if (text := _in_python_terms(text)) not in heard:
                heard.append(text)
                self.on_notice(text)

        listener = Listener(notice, self.on_progress)
        try:
            plain = emendo_client.Client(self.transport, self.patience)
            result = workflow(plain, listener, *args, **options)
        except EmendoError as error:
            error.message = _in_python_terms(error.message)
            error.args = (error.message,)
            raise
        except OSError as error:
            if not error.filename:
                raise
            raise InvalidFile(f"{error.filename}: {error.strerror}.") from None
        holder = result.info if isinstance(result, emendo_client.Weights) else result
        if (notices := getattr(holder, "notices", None)) is not None:
            listener.notify(notices)
            notices[:] = heard
        for evaluation in getattr(result, "evaluations", ()):
            listener.notify(evaluation.notices, evaluation.spec)
        return result

    signature = inspect.signature(workflow)
    receiver = inspect.Parameter("self", inspect.Parameter.POSITIONAL_ONLY)
    parameters = [receiver, *list(signature.parameters.values())[2:]]
    vars(method)["__signature__"] = signature.replace(parameters=parameters)
    return method


class Client(emendo_client.Client):
    """Does all that the commands do. `emendo.local` and `emendo.connect` make one.

    A table is a path, an `emendo.File`, a data frame, a dict of columns or a list of dicts.
    """

    def __init__(
        self,
        client: emendo_client.Client,
        on_notice: OnNotice | None = None,
        on_progress: ShowProgress | None = None,
    ) -> None:
        super().__init__(client.transport, client.patience)
        self.on_notice = on_notice or (lambda text: _log.warning("Notice: %s", printable(text)))
        self.on_progress = on_progress or Listener.progress

    draft = _method(editing.draft)
    fit = _method(editing.fit)
    detect = _method(editing.detect)
    impute = _method(editing.impute)
    update = _method(overlay.update)
    decide = _method(deciding.decide)
    calibrate = _method(editing.calibrate)
    estimate = _method(estimating.estimate)
    evaluate = _method(evaluating.evaluate)
    review = _method(reviewing.review)
    report = _method(reporting.report)
    ranges = _method(ranges.ranges)
    export = _method(exchange.export)
    import_ = _method(exchange.import_)

    def within(self, seconds: float) -> "Client":
        """Return a client on the same connection with another deadline for every call."""
        return Client(super().within(seconds), self.on_notice, self.on_progress)


def local(
    store_url: str | None = None,
    *,
    on_notice: OnNotice | None = None,
    on_progress: ShowProgress | None = None,
) -> Client:
    """Return a client that works in this process, with no server.

    Its store is `store_url`, or `EMENDO_STORE`, or else a file in the user's data folder.
    `on_notice` is called with each notice, which is otherwise logged as a warning. `on_progress`
    is called with a stage in words and the share that is done, or None if that is unknown.
    """
    return Client(_in_process(store_url), on_notice, on_progress)


def connect(
    address: str = "localhost:50051",
    *,
    on_notice: OnNotice | None = None,
    on_progress: ShowProgress | None = None,
    **options: Any,
) -> Client:
    """Return a client of the server at `host:port`. Files are read and written on this machine.

    The callbacks are those of `local`, and the `options` those of `emendo_client.connect`.
    """
    return Client(emendo_client.connect(address, **options), on_notice, on_progress)
