"""Follow the tutorial on a platform, and then edit its file in other formats and on a server."""

import json
import shlex
import shutil
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from tests import manual
from tests.platforms.environments import ROOT, WORK, Platform
from tests.processes import START_SECONDS, wait_until

_STORE = {"EMENDO_STORE": "store.db"}
_IMPUTE = "emendo impute renamed {} --replace-flagged -o {}"


def follow(platform: Platform) -> dict[str, bytes]:
    """Return what each command printed, and each text file that was written, by name."""
    folder = WORK / platform.name / "my survey"
    shutil.rmtree(folder, ignore_errors=True)
    shutil.copytree(ROOT / "examples" / "tutorial", folder)
    given = set(folder.iterdir())
    page = (ROOT / "docs" / "tutorial.md").read_text(encoding="utf-8")
    results = {
        f"$ {step.command}": _run(platform, step.command, folder) for step in manual.steps(page)
    }
    # SPSS and Stata allow no space in a name.
    _run(platform, "sed '3s/ /_/g' shops.csv > renamed.csv", folder)
    _run(platform, "emendo init renamed.csv -o renamed.toml", folder)
    _run(platform, "emendo fit renamed.toml renamed.csv", folder)
    for ending in platform.formats:
        _run(platform, _IMPUTE.format("renamed.csv", f"edited.{ending}"), folder)
        _run(platform, _IMPUTE.format(f"edited.{ending}", f"from-{ending}.csv"), folder)
    with _server(platform, folder) as address:
        _run(platform, _IMPUTE.format("renamed.csv", "served.csv"), folder, EMENDO_SERVER=address)
    written = sorted(set(folder.iterdir()) - given)
    texts = (file for file in written if file.suffix in (".csv", ".toml", ".html"))
    return results | {file.name: file.read_bytes() for file in texts}


def _run(platform: Platform, command: str, folder: Path, **variables: str) -> bytes:
    print(f"{platform.name}: {command.splitlines()[0]}", file=sys.stderr)
    own = command.startswith("emendo ")
    words = [*platform.emendo, *shlex.split(command)[1:]] if own else ["sh", "-c", command]
    settings = platform.variables | _STORE | variables
    done = subprocess.run(words, cwd=folder, env=settings, input=b"", capture_output=True)
    printed = done.stderr + done.stdout
    if done.returncode:
        sys.exit(f"It failed on {platform.name}:\n{printed.decode(errors='replace')}")
    return printed.replace(b"\r\n", b"\n")


@contextmanager
def _server(platform: Platform, folder: Path) -> Iterator[str]:
    log = folder / "server.log"
    with log.open("wb") as file:
        server = subprocess.Popen(
            [*platform.emendo, "serve", "--port", "0", "--http-port", "0", "--job-niceness", "0"],
            cwd=folder,
            env=platform.variables | _STORE,
            stdin=subprocess.DEVNULL,
            stdout=file,
            stderr=file,
        )

    def listening() -> list[dict]:
        assert server.poll() is None, log.read_text()
        lines = log.read_text().split("\n")[:-1]
        return [json.loads(line) for line in lines if '"listening"' in line]

    try:
        yield wait_until(listening, "the server", START_SECONDS)[0]["grpc"]
    finally:
        server.terminate()
        server.wait()
