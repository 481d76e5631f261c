"""The commands that manage stored models and weight sets."""

import sys
import time
from datetime import UTC
from typing import TYPE_CHECKING

import click

from emendo.cli import arguments, terminal
from emendo.formats.plain_text import aligned, counted

if TYPE_CHECKING:
    from emendo_client.stored import Kind

# How long `restore` waits for the other replicas, which act at their next poll.
_REPLICA_SECONDS = 15


@click.command("list")
@click.argument("prefix", default="")
@arguments.kind
def list_(prefix: str, kind: "Kind") -> None:
    """List the stored models whose names start with PREFIX, with their versions, newest first."""
    with terminal.client() as client:
        histories = client.list_stored(prefix, kind=kind)
    rows = [
        (
            history.name,
            stored.version,
            "published" if stored.version == history.published else "",
            f"{stored.store_time.ToDatetime(UTC):%Y-%m-%d %H:%M}",
            stored.size,
        )
        for history in histories
        for stored in history.versions
    ]
    if rows:
        terminal.say(aligned(("name", "version", "state", "stored (UTC)", "bytes"), rows))
    else:
        terminal.tell(f"No {'model' if kind == 'model' else 'weight set'} was found.")


@click.command()
@click.argument("name")
@arguments.kind
@click.option(
    "--json", "as_json", is_flag=True, help="Print everything as JSON, the spec included."
)
def describe(name: str, kind: str, as_json: bool) -> None:
    """Say what the model NAME, or NAME@VERSION, is and what its fit found."""
    from google.protobuf.json_format import MessageToJson

    from emendo.cli import descriptions
    from emendo_client import pinned
    from emendo_client.v1.model_pb2 import ModelInfo

    with terminal.client() as client:
        info = client.get_model(name) if kind == "model" else client.get_weight_set(name)
    if as_json:
        terminal.say(MessageToJson(info, preserving_proto_field_name=True, sort_keys=True))
        return
    if isinstance(info, ModelInfo):
        tables = [descriptions.variables(info), *descriptions.findings(info)]
    else:
        tables = [descriptions.stages(info), *descriptions.margins(info)]
        tables += descriptions.spreads(info)
    heading = f"{pinned(info)}, from {counted(info.records, 'record')}"
    notices = "\n".join(f"Notice: {notice}" for notice in info.notices)
    terminal.say("\n\n".join(filter(None, [heading, *tables, notices])))


@click.command()
@click.argument("weight_set", metavar="WEIGHTS")
@click.argument("id_parts", metavar="ID...", nargs=-1, required=True)
def weight(weight_set: str, id_parts: tuple[str, ...]) -> None:
    """Print one record's final weight from WEIGHTS. Give one ID for each id column."""
    with terminal.client() as client:
        terminal.say(repr(client.look_up_weight(weight_set, *id_parts)))


@click.command()
@click.argument("version", metavar="NAME@VERSION")
@arguments.kind
def publish(version: str, kind: "Kind") -> None:
    """Point a name at one of its stored versions, to release it or to roll back."""
    with terminal.client() as client:
        history = client.publish(version, kind=kind)
    terminal.say(f"Published {history.name}@{history.published}.")


@click.command()
@click.argument("name")
@arguments.kind
@click.option(
    "--keep",
    type=arguments.WHOLE,
    metavar="N",
    help="How many of the newest versions to keep besides the published one. The default is 2.",
)
@click.option("--force", is_flag=True, help="Also delete versions published in the last 24 hours.")
def prune(name: str, kind: "Kind", keep: int | None, force: bool) -> None:
    """Delete the old versions of NAME. The published one always stays."""
    with terminal.client() as client:
        pruned = client.prune(name, kind=kind, keep=keep, force=force)
    terminal.notify(
        f"Spared {name}@{version}, which interviews may still be using. --force deletes it."
        for version in pruned.spared
    )
    deleted = [f"Deleted {name}@{version}." for version in pruned.deleted]
    terminal.say("\n".join(deleted) or "Deleted nothing.")


@click.command()
@click.argument("name")
@arguments.kind
@click.option("--force", is_flag=True, help="Delete even a version that interviews may be using.")
def delete(name: str, kind: "Kind", force: bool) -> None:
    """Delete all versions of NAME, or the one version NAME@VERSION."""
    with terminal.client() as client:
        deleted = client.delete(name, kind=kind, force=force)
    for version in deleted:
        terminal.say(f"Deleted {name.partition('@')[0]}@{version}.")


@click.command()
@click.argument("name", default="")
@arguments.kind
def restore(name: str, kind: "Kind") -> None:
    """Write the versions that the store has lost back into it, from the servers' memory.

    EMENDO_SERVER must name a server that logged store_lost_data. The other replicas then add what
    they hold. Without NAME, every name is restored. The exit status is 1 if a lost version
    has not come back within 15 seconds. No server holds a weight set, so --weights only lists the
    lost ones.
    """
    from emendo.cli.connection import server_address

    if server_address() is None:
        raise click.UsageError("Set EMENDO_SERVER to a running server, which holds the models.")
    with terminal.client() as client:
        outcome = client.restore(name, kind=kind)
        missing, deadline = set(outcome.missing), time.monotonic() + _REPLICA_SECONDS
        while missing and time.monotonic() < deadline:
            time.sleep(0.5)
            histories = client.list_stored(name, kind=kind)
            missing -= {f"{each.name}@{v.version}" for each in histories for v in each.versions}
    terminal.notify(
        f"No replica has restored {pinned}. Make it again, or import an exported copy."
        for pinned in sorted(missing)
    )
    lines = [f"Restored {p}." for p in (*outcome.restored, *outcome.missing) if p not in missing]
    nothing = "Restored nothing." if missing else "This server knows of no loss."
    terminal.say("\n".join(lines) or nothing)
    sys.exit(1 if missing else 0)


@click.command()
@click.argument("name")
@arguments.required_output(help="The file to write.")
@arguments.kind
def export(name: str, output: str, kind: "Kind") -> None:
    """Write NAME, or NAME@VERSION, as a file that any store can import.

    The file can hold respondents' values. Guard it as you do the data.
    """
    from emendo.workflows import exchange
    from emendo_client import pinned

    with terminal.client() as client:
        info = client.get_model(name) if kind == "model" else client.get_weight_set(name)
        exchange.export(client, terminal.NOTICES, pinned(info), kind=kind, output=output)
    terminal.summarise(f"Exported {pinned(info)}.", output)


@click.command("import")
@click.argument("file", type=click.Path(exists=True, dir_okay=False, allow_dash=True))
@arguments.publish
def import_(file: str, publish: bool) -> None:
    """Store what `export` wrote to FILE, under its own name and version."""
    from emendo.workflows import exchange

    content = sys.stdin.buffer.read() if file == "-" else file
    with terminal.client() as client:
        stored = exchange.import_(client, terminal.NOTICES, content, publish=publish)
    terminal.say(f"{terminal.stored(publish)} {stored.name}@{stored.version}.")
