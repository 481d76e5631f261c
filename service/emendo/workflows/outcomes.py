"""How a workflow ends: with a result that prints its summary, or with an error."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from html import escape

from emendo.formats.plain_text import printable
from emendo.workflows.file import path_of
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


@contextmanager
def naming_spec(spec: object) -> Iterator[None]:
    """Put the name of the spec's file, if it has one, before what the service says about it."""
    try:
        yield
    except InvalidSpec as error:
        if (path := path_of(spec)) is None:
            raise
        raise error.prefixed(f"{path}: ") from None
