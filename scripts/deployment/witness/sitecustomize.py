"""Loaded by every Python process of the trial. It notes the process, and all that it compiles."""

import os
from pathlib import Path
from typing import Any

from numba.core import event


def _note(line: str) -> None:
    with Path("/witness/notes").open("a") as notes:
        notes.write(f"{line}\n")


class _Compilations(event.Listener):  # type: ignore[misc]
    def on_start(self, happening: Any) -> None:
        function = happening.data["dispatcher"].py_func
        _note(f"compiled {function.__module__}.{function.__name__}{happening.data['args']}")

    def on_end(self, happening: Any) -> None:
        pass


event.register("numba:compile", _Compilations())
_note(f"process {os.getpid()}")
