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
from tests.platforms.environments import ROOT, WORK, Failure, Platform, run

_STORE = {"EMENDO_STORE": "store.db"}
_IMPUTE = "emendo impute renamed {} --replace-flagged -o {}"

_IN_ONE_PROCESS = (
    "import sys; from emendo.cli.main import cli;"
    "[cli(line.split()[1:], standalone_mode=False) for line in sys.argv[1:]]"
)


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
    commands = ["emendo init renamed.csv -o renamed.toml", "emendo fit renamed.toml renamed.csv"]
    for ending in platform.formats:
        commands.append(_IMPUTE.format("renamed.csv", f"edited.{ending}"))
        commands.append(_IMPUTE.format(f"edited.{ending}", f"from-{ending}.csv"))
    print(f"{platform.name}: {', '.join(platform.formats)}", file=sys.stderr)
    run(
        *platform.python,
        "-c",
        _IN_ONE_PROCESS,
        *commands,
        folder=folder,
        variables=platform.variables | _STORE,
    )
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
    return run(*words, folder=folder, variables=settings)


@contextmanager
def _server(platform: Platform, folder: Path) -> Iterator[str]:
    with subprocess.Popen(
        [*platform.emendo, "serve", "--port", "0", "--http-port", "0", "--job-niceness", "0"],
        cwd=folder,
        env=platform.variables | _STORE,
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    ) as server:
        try:
            log = []
            for line in server.stdout:
                if '"listening"' in line:
                    yield json.loads(line)["grpc"]
                    return
                log.append(line)
            raise Failure(f"The server did not start:\n{''.join(log)}")
        finally:
            server.terminate()
