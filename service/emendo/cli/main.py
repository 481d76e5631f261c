"""The `emendo` command. Heavy libraries are loaded only when a command runs."""

import atexit
import errno
import gc
import importlib
import io
import signal
import sys
from typing import Any

import click

COMMANDS = {
    "Edit and weight files": {
        "init": "Draft a spec from a data file.",
        "fit": "Fit a model to a data file, and store it.",
        "detect": "Score and flag the values of a data file.",
        "review": "Serve a page on which clerks review records.",
        "impute": "Fill the gaps of a data file.",
        "decide": "Add a filled-in review list to the decisions file.",
        "update": "Apply late returns or corrections to an edited file.",
        "calibrate": "Compute final weights, and store them.",
        "estimate": "Compute the table to publish, with standard errors.",
        "evaluate": "Score specs against the true file, or by masking values.",
        "report": "Write a page that shows what editing does to a data file.",
    },
    "Manage stored models and weight sets": {
        "list": "List the names and their versions.",
        "describe": "Say what a model is, and what its fit found.",
        "weight": "Look up one record's final weight.",
        "ranges": "Write plausible ranges as lookup tables for tablets.",
        "publish": "Point a name at one of its versions.",
        "prune": "Delete a name's old versions.",
        "delete": "Delete a name or a version.",
        "restore": "Write lost models back from the servers' memory.",
        "export": "Write a version as a file.",
        "import": "Store an exported file.",
    },
    "Run the service": {
        "serve": "Serve gRPC and HTTP.",
        "demo": "Edit a real survey from start to finish.",
    },
}
"""Each command with its summary."""

_MODULES = (
    "files",
    "assessing",
    "stored",
)  # Each other command has a module of its name.

_KEYWORDS = {"import": "import_", "list": "list_"}
INTERRUPTED = 128 + signal.SIGINT


class Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return [name for section in COMMANDS.values() for name in section]

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in self.list_commands(ctx):
            return None
        name = _KEYWORDS.get(cmd_name, cmd_name)
        modules = (importlib.import_module(f"emendo.cli.{each}") for each in (*_MODULES, name))
        command: click.Command = next(getattr(m, name) for m in modules if hasattr(m, name))
        return command

    def resolve_command(self, ctx: click.Context, args: list[str]) -> Any:
        if args[0] not in self.list_commands(ctx) and not ctx.resilient_parsing:
            from emendo_client.errors import did_you_mean

            ctx.fail(
                f'No such command "{args[0]}".{did_you_mean(args[0], self.list_commands(ctx))}'
            )
        return super().resolve_command(ctx, args)

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        for title, section in COMMANDS.items():
            with formatter.section(title):
                formatter.write_dl([(name.ljust(9), summary) for name, summary in section.items()])

    def invoke(self, ctx: click.Context) -> Any:
        """Report a user's mistake, or the machine's, in one line and without a traceback."""
        try:
            return super().invoke(ctx)
        except KeyboardInterrupt:
            click.echo("Interrupted.", err=True)
            raise SystemExit(INTERRUPTED) from None
        except (click.ClickException, click.exceptions.Exit):
            raise
        except Exception as error:
            if (cause := _cause(error)) is None:
                raise
            from emendo.formats.plain_text import printable

            raise click.ClickException(printable(cause)) from error


def _cause(error: Exception) -> str | None:
    from emendo_client.errors import EmendoError

    if isinstance(error, EmendoError):
        return error.message
    if isinstance(error, UnicodeEncodeError):
        return "An argument holds bytes that are not text in this terminal's encoding."
    if isinstance(error, MemoryError):
        return "There is not enough memory."
    if isinstance(error, OSError) and error.errno != errno.EPIPE:  # click ends quietly on that
        problem = f"{error.strerror or error}."
        return f"{error.filename}: {problem}" if error.filename else problem
    return None


@click.group("emendo", cls=Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="emendo", message="emendo %(version)s")
def cli() -> None:
    """Edit, impute and weight survey data.

    The commands work in process on the store that EMENDO_STORE names, or call the server at
    EMENDO_SERVER.
    """


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    # Exiting by an exception removes half-written outputs, which the signal would leave behind.
    for name in ("SIGTERM", "SIGHUP", "SIGBREAK"):
        ending = getattr(signal, name, None)
        if ending and signal.getsignal(ending) != signal.SIG_IGN:  # as under nohup
            signal.signal(ending, lambda number, _: sys.exit(128 + number))
    # Python's last search for garbage would take a sixth of a short command's time.
    atexit.register(gc.freeze)
    cli(prog_name="emendo")
