"""Run the commands on a page of the manual, and compare what they print with what it shows.

In a `console` block, a command follows `$ ` and its output follows it, where `...` stands for
anything. An `sh` block has commands alone, which need only succeed. Other blocks are not run.

A page of Python has `python` blocks instead. A `text` block right after one shows what it prints.

`python -m tests.manual PAGE FOLDER` rewrites the outputs on a page that are out of date.
"""

import io
import math
import os
import re
import shutil
import subprocess
import sys
import tempfile
from contextlib import chdir, redirect_stdout
from dataclasses import dataclass
from pathlib import Path
from unittest import mock

from tests.examples.scripts import run_commands

_BLOCK = re.compile(r"^```(console|sh)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
_COMMAND = r"(?P<command>.*<<'(?P<end>\w+)'\n(?:.*\n)*?(?P=end)|(?:.*\\\n)*.+)\n"
_STEPS = {
    "console": re.compile(rf"^\$ {_COMMAND}(?P<shown>(?:(?!\$ ).*\n)*)", re.MULTILINE),
    "sh": re.compile(rf"^(?!#){_COMMAND}", re.MULTILINE),
}
_PYTHON = re.compile(r"^```python\n(.*?)^```\n(?:\n```text\n(.*?)^```$)?", re.MULTILINE | re.DOTALL)
_VERSION = re.compile(r"\b[0-9a-f]{16}\b")
_FRACTION = re.compile(r"([-+]?[0-9]+\.[0-9]+)")


@dataclass(frozen=True)
class Step:
    command: str
    shown: str | None
    place: int  # where the page shows the output

    def agrees_with(self, printed):
        """Spacing and a model's version may differ, and so may a fraction, slightly."""
        if self.shown is None:
            return True
        shown = _steady(self.shown)
        parts = (
            _FRACTION.pattern.join(map(re.escape, _FRACTION.split(part.strip())[::2]))
            for part in shown.split("...")
        )
        found = re.fullmatch(".*?".join(parts), _steady(printed))
        return bool(found) and all(
            math.isclose(float(left), float(right), rel_tol=0.02, abs_tol=0.02)
            for left, right in zip(_FRACTION.findall(shown), found.groups(), strict=True)
        )


def _steady(output):
    return " ".join(_VERSION.sub("VERSION", output).split())


def steps(text):
    return [
        Step(
            found["command"],
            found.groupdict().get("shown"),
            block.start(2) + found.end("command") + 1,
        )
        for block in _BLOCK.finditer(text)
        for found in _STEPS[block[1]].finditer(block[2])
    ]


def outdated(text, folder, skipped=()):
    """Run a page's steps in `folder`. Return those that print something else, each with that.

    Commands that start with any of `skipped`, such as "pip " or "emendo serve", are not run.
    """
    if not steps(text) and _PYTHON.search(text):
        return _outdated_python(text, folder)
    chosen = [step for step in steps(text) if not step.command.startswith(tuple(skipped))]
    assert chosen, "The page has no commands."
    wrong = []
    for step in chosen:
        if step.command.startswith("cd "):
            folder = (folder / step.command.removeprefix("cd ")).resolve(strict=True)
        elif not step.agrees_with(printed := _run(step.command, folder)):
            wrong.append((step, printed))
    return wrong


def _outdated_python(text, folder):
    wrong, names = [], {}
    store = {"EMENDO_STORE": f"sqlite:///{folder / 'store.db'}"}
    with chdir(folder), mock.patch.dict(os.environ, store):
        for block in _PYTHON.finditer(text):
            with redirect_stdout(io.StringIO()) as printed:
                exec(block[1], names)
            if not (step := Step(block[1], block[2], block.start(2))).agrees_with(
                printed.getvalue()
            ):
                wrong.append((step, printed.getvalue()))
    return wrong


def follow(page, folder, skipped=()):
    """Fail unless every command on the page succeeds and prints what the page shows."""
    wrong = outdated(page.read_text(encoding="utf-8"), folder, skipped)
    assert not wrong, "\n".join(
        [f"{page.name} is out of date. See tests/manual.py to rewrite it."]
        + [f"$ {step.command}\n{printed}The page shows:\n{step.shown}" for step, printed in wrong]
    )


def _run(command, folder):
    if command.startswith("emendo "):
        return "".join(run_commands(command, folder))
    done = subprocess.run(["sh", "-c", command], cwd=folder, capture_output=True, timeout=300)
    printed = (done.stdout + done.stderr).decode().replace("\r\n", "\n")
    assert done.returncode == 0, f"{command}\n{printed}"
    return printed


def _rewrite(page, source):
    text = page.read_text(encoding="utf-8")
    with tempfile.TemporaryDirectory() as scratch:
        wrong = outdated(text, shutil.copytree(source, Path(scratch, "copy")))
    for step, printed in reversed(wrong):
        text = text[: step.place] + printed + text[step.place + len(step.shown) :]
    page.write_text(text, encoding="utf-8")


if __name__ == "__main__":
    _rewrite(*map(Path, sys.argv[1:]))
