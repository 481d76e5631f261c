"""`emendo review`."""

from typing import Any

import click

from emendo.cli import arguments, terminal
from emendo.cli.arguments import FILE
from emendo.cli.reading_options import file_of, reading_options
from emendo.formats.reading import Reading

_SERVING = ("host", "port", "tokens", "tls_certificate", "tls_key", "insecure", "allowed_hosts")


@click.command()
@click.argument("model")
@arguments.data
@click.option(
    "--decisions", type=FILE, required=True, metavar="FILE", help="The CSV file to append to."
)
@click.option(
    "--rank-by",
    type=FILE,
    metavar="SPEC",
    help="Rank by the effect on the estimates of this spec, against their standard errors.",
)
@click.option(
    "--domain",
    "domains",
    multiple=True,
    metavar="CATEGORY",
    help="Rank by the effect on the figures within this category's classes. May be repeated.",
)
@click.option(
    "--keep-flagged",
    is_flag=True,
    help="Rank for an impute without --replace-flagged. The default is to rank for one with it.",
)
@click.option(
    "--limit",
    type=click.IntRange(1, 100_000),
    default=10_000,
    metavar="N",
    help="The most records or households to queue. The default is 10,000.",
)
@arguments.previous
@click.option(
    "--host",
    default="127.0.0.1",
    help="The address to listen on. The default is 127.0.0.1. Beyond loopback, it needs --tokens.",
)
@click.option(
    "--port",
    type=click.IntRange(0, 65535),
    default=8090,
    metavar="N",
    help="The page's port. The default is 8090. 0 picks a free one.",
)
@click.option("--tokens", type=FILE, metavar="FILE", help="A TOML file with each clerk's token.")
@click.option("--tls-certificate", type=FILE, metavar="FILE", help="A certificate chain, in PEM.")
@click.option("--tls-key", type=FILE, metavar="FILE", help="Its private key, in PEM.")
@click.option(
    "--insecure", is_flag=True, help="Listen beyond loopback without TLS, for a proxy that adds it."
)
@click.option(
    "--allowed-host",
    "allowed_hosts",
    multiple=True,
    metavar="NAME",
    help="A further name by which clerks reach this machine. May be repeated.",
)
@reading_options
def review(model: str, data: str, reading: Reading, **options: Any) -> None:
    """Serve a page on which clerks review the records of DATA that matter most.

    Each decision is appended to FILE at once. `impute --replace-flagged --decisions FILE` applies
    them, and replaces the other flagged values, as the ranking assumes.
    """
    from emendo.server.review_page import Site
    from emendo.workflows import reviewing

    with Site(**{name: options.pop(name) for name in _SERVING}) as site:
        opened = terminal.run(reviewing.review, model, file_of(data, reading), **options)
        terminal.notify(opened.notices)
        terminal.say(str(opened))
        site.serve(opened, lambda url: terminal.say(f"Open {url} in a browser. Ctrl+C stops."))
