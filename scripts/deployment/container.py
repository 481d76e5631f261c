"""Run programs in the image as a runtime would: as its user, without privileges, read-only.

This needs a mount namespace of its own, so that every mount ends with the check.
"""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from .steps import attempt, output

_DEVICES = ("null", "zero", "random", "urandom")


@dataclass(frozen=True)
class Container:
    root: Path
    config: Mapping[str, Any]
    variables: Mapping[str, str]

    def command(self, *words: str, **variables: str) -> list[str]:
        """Return the command that runs `words` inside, in place of the image's entry point."""
        user, group = self.config["User"].split(":")
        settings = (f"{name}={value}" for name, value in {**self.variables, **variables}.items())
        return [
            *("chroot", str(self.root), "setpriv", f"--reuid={user}", f"--regid={group}"),
            *("--clear-groups", "--no-new-privs", "--bounding-set=-all", "--inh-caps=-all"),
            *("env", "-i", "-C", self.config["WorkingDir"], *self.config["Env"], *settings, *words),
        ]

    def entered(self, arguments: Sequence[str] = (), **variables: str) -> list[str]:
        words = [*self.config["Entrypoint"], *(arguments or self.config["Cmd"])]
        return self.command(*words, **variables)


@contextmanager
def mounted(root: Path, binds: Mapping[str, Path]) -> Iterator[None]:
    """Make `root` read-only, with an empty /tmp, and with each path of `binds` from the host."""
    binds = {**binds, **{f"/dev/{name}": Path("/dev", name) for name in _DEVICES}}
    fresh = {"/proc": "proc", "/tmp": "tmpfs", "/dev/shm": "tmpfs"}
    for inside in (*fresh, *binds):
        point = root / inside.lstrip("/")
        is_folder = inside in fresh or binds[inside].is_dir()
        (point if is_folder else point.parent).mkdir(parents=True, exist_ok=True)
        if not point.exists():
            point.touch()
    with ExitStack() as stack:
        output("mount", "--bind", root, root)
        stack.callback(attempt, "umount", "--recursive", "--lazy", root)
        output("mount", "-o", "remount,bind,ro", root)
        for inside, kind in fresh.items():
            output("mount", "-t", kind, kind, f"{root}{inside}")
        for inside, outside in binds.items():
            output("mount", "--bind", outside, f"{root}{inside}")
        yield
