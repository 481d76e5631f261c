"""docs/integration.md, and the setup that it starts from."""

import re
import shlex
from contextlib import contextmanager

from tests.examples.scripts import ROOT, run_commands
from tests.processes import emendo_server

GUIDE = (ROOT / "docs" / "integration.md").read_text()
URL, ADDRESS, ORIGIN = "http://localhost:8080", "localhost:50051", "http://localhost:8000"


def block(word, language="sh"):
    """Return the first block of code that has this word."""
    return next(
        text for text in re.findall(f"```{language}\n(.*?)```", GUIDE, re.S) if word in text
    )


def rows(heading):
    """Return the cells of the first table under a heading, without its header."""
    table = re.search(rf"^#+ {heading}\n.*?^\|-[^\n]*\n(.*?)\n\n", GUIDE, re.S | re.M)[1]
    return [[cell.strip(" `") for cell in line.split("|")[1:-1]] for line in table.splitlines()]


def fit_as_told(folder):
    """Return the URL of a store that has the guide's model."""
    for name in ("service", "protos"):
        (folder / name).symlink_to(ROOT / name)
    run_commands(block("emendo fit").splitlines()[0], folder)
    return f"sqlite:///{folder / 'store.db'}"


@contextmanager
def served_as_told(store, *more, port=0, origin=ORIGIN):
    line = block("emendo serve").splitlines()[1].replace("8080", str(port)).replace(ORIGIN, origin)
    with emendo_server(store, *shlex.split(line)[2:], *more) as server:
        yield server
