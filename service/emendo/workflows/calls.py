"""What the workflows share: opening their tables, wording their errors, and their results."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from html import escape
from typing import Any

from emendo.formats.listener import Listener
from emendo.formats.needs import Needs
from emendo.formats.plain_text import printable
from emendo.workflows.file import path_of
from emendo.workflows.job import Job
from emendo.workflows.previous import previous_period
from emendo.workflows.tables import name_of, opened, reading_of
from emendo_client.errors import InvalidRequest, InvalidSpec

DONE = "Done"
"""The last stage of progress. It comes before anything is written to standard output."""


class InvalidOptions(InvalidRequest):
    """The options of a call do not go together. A command then shows its usage."""


@dataclass(frozen=True, repr=False, kw_only=True)
class Outcome:
    """`summary` is what the command prints. Printing the outcome adds the notices."""

    summary: str
    notices: list[str]

    def __repr__(self) -> str:
        return printable("\n".join([self.summary, *(f"Notice: {n}" for n in self.notices)]))

    __str__ = __repr__

    def _repr_html_(self) -> str:
        return f'<pre class="tex2jax_ignore mathjax_ignore">{escape(repr(self))}</pre>'


@dataclass(frozen=True, repr=False)
class Written(Outcome):
    """`table` is the path that was written, or else a pandas frame."""

    table: Any


@contextmanager
def job_on(table: Any, needs: Needs, listener: Listener, previous: Any = None) -> Iterator[Job]:
    listener.progress(f"Checking {name_of(table)}", None)
    with ExitStack() as stack:
        source = stack.enter_context(opened(table, "the table", needs, reading_of(table), listener))
        last = None
        if previous is not None:
            reading = reading_of(previous, table)
            last = stack.enter_context(previous_period(previous, needs, reading, listener))
        yield Job(source, last, listener.progress)


@contextmanager
def naming_spec(spec: object) -> Iterator[None]:
    """Put the name of the spec's file, if it has one, before what the service says about it."""
    try:
        yield
    except InvalidSpec as error:
        if (path := path_of(spec)) is None:
            raise
        raise type(error)(f"{path}: {error.message}", error.field) from None
