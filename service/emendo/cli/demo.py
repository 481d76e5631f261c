"""`emendo demo`: start a server, and take a real survey from its interviews to its estimates."""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import click

from emendo.cli.terminal import progress, say


@click.command()
@click.option("--try-it", is_flag=True, help="Afterwards, serve the try-it page until Ctrl-C.")
def demo(try_it: bool) -> None:
    """Edit a real survey from start to finish, on a server and a store of its own."""
    from emendo.cli import tour
    from emendo_client import connect

    say(
        "Starting a server. The first start compiles emendo's kernels, which takes a minute or two."
    )
    with _own_server() as ready, connect(ready["grpc"]) as client:
        tour.run(client)
        if not try_it:
            say("\nTo type in answers yourself, run `emendo demo --try-it`.")
            return
        try:
            say(
                f"\nOpen {ready['http']}/ to type in answers yourself. Try a size of 4800 and a "
                "total of 4512000.\nCtrl-C stops the server."
            )
            while True:
                time.sleep(3600)
        except KeyboardInterrupt:
            return


@contextmanager
def _own_server() -> Iterator[dict[str, Any]]:
    """Run `emendo serve` on free ports and an empty store. Yield its `ready` log line."""
    kept = ("EMENDO_CACHE", "EMENDO_THREADS")
    settings = {k: v for k, v in os.environ.items() if not k.startswith("EMENDO_") or k in kept}
    command = [sys.executable, "-m", "emendo", "serve", "--port=0", "--http-port=0", "--try-it"]
    with tempfile.TemporaryDirectory(prefix="emendo-demo-") as folder:
        log = Path(folder) / "server.log"
        settings["EMENDO_STORE"] = f"sqlite:///{Path(folder) / 'store.db'}"
        with log.open("w") as output:
            server = subprocess.Popen(command, env=settings, stdout=output, stderr=output)
        try:
            yield _wait_until_ready(server, log)
        finally:
            server.terminate()
            server.wait()


def _wait_until_ready(server: "subprocess.Popen[bytes]", log: Path) -> dict[str, Any]:
    with progress() as show:
        show("Starting the server", None)
        while server.poll() is None:
            for line in log.read_text().split("\n")[:-1]:
                if '"event": "ready"' in line:
                    return dict(json.loads(line))
            time.sleep(0.1)
    raise click.ClickException(f"The server did not start:\n{log.read_text()[-2000:]}")
