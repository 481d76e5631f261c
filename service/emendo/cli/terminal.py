"""What the commands say: notices and progress on standard error, listings on standard output."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, Concatenate, TypeVar

import click

from emendo.cli.first_run import on_first_compilation
from emendo.formats.listener import Listener, ShowProgress
from emendo.formats.plain_text import printable

if TYPE_CHECKING:
    from emendo_client import Client

T = TypeVar("T")
_COMPILING = "Compiling the methods that this job uses, for up to a minute. Later runs skip this."


def say(text: str) -> None:
    click.echo(printable(text))


def tell(text: str) -> None:
    """Write to standard error, which stays free when a table goes to standard output."""
    click.echo(printable(text), err=True)


def summarise(text: str, *outputs: str | None) -> None:
    """Print a summary, to standard error if an output has taken standard output."""
    from emendo.formats.outputs import Outputs

    (tell if Outputs(*outputs).take_standard_output else say)(text)


def notice(text: str) -> None:
    tell(f"Notice: {text}")


NOTICES = Listener(notice)
notify = NOTICES.notify


def stored(published: bool) -> str:
    return "Published" if published else "Stored, but did not publish,"


def client() -> "Client":
    from emendo.cli.connection import open_client

    return open_client()


def run(
    workflow: Callable[Concatenate["Client", Listener, ...], T], *args: Any, **options: Any
) -> T:
    """Call a workflow with the commands' client, and show its notices and its progress."""
    from emendo.workflows.outcomes import InvalidOptions

    try:
        with client() as opened, progress() as show:
            return workflow(opened, Listener(notice, show), *args, **options)
    except InvalidOptions as error:
        raise click.UsageError(error.message) from None


@contextmanager
def progress() -> Iterator[ShowProgress]:
    """Show one bar while the block runs, if standard error is a terminal."""
    if not sys.stderr.isatty():
        yield lambda stage, done: None
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

    from emendo.workflows.outcomes import DONE

    columns = (TextColumn("{task.description}", markup=False), BarColumn(), TimeElapsedColumn())
    with Progress(
        *columns, console=Console(stderr=True), transient=True, redirect_stdout=False
    ) as bars:
        tasks = {"": bars.add_task("Starting", total=None)}

        def show(stage: str, done: float | None) -> None:
            if stage == DONE:  # A table may follow on standard output.
                bars.stop()
            key = f"{stage}{done is None}"
            if key not in tasks:
                bars.remove_task(tasks.popitem()[1])
                tasks[key] = bars.add_task(printable(stage), total=None if done is None else 1.0)
            bars.update(tasks[key], completed=min(done or 0.0, 0.999))

        with on_first_compilation(lambda: bars.console.print(_COMPILING, highlight=False)):
            yield show
