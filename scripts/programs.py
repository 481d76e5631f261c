"""Get the programs that tests and benchmarks need, from the machine's own package manager."""

import os
import shlex
import shutil
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

TOOLS = Path(__file__).resolve().parent.parent / ".tools" / "programs"


class Packages(NamedTuple):
    debian: str = ""
    conda: str = ""
    brew: str = ""


PROGRAMS = {
    "redis-server": Packages("redis-server", "redis-server", "redis"),
    "Rscript": Packages(
        "r-base-core r-cran-mass r-cran-survey r-cran-rpart", "r-base r-mass r-survey r-rpart"
    ),
}


def tool_environment(first: list[Path]) -> dict[str, str]:
    """Return the environment in which what was installed here is found before anything else."""
    return {**os.environ, "PATH": os.pathsep.join([*map(str, first), os.environ.get("PATH", "")])}


def require(*programs: str) -> None:
    for program in programs:
        packages = PROGRAMS[program]
        for install in (_with_apt, _with_conda, _with_brew, _unpack_debs, _give_up):
            if _found(program):
                break
            install(program, packages)


def _found(program: str) -> bool:
    return shutil.which(program, path=tool_environment([TOOLS / "bin"])["PATH"]) is not None


def _try(*command: str | Path, folder: Path | None = None) -> bool:
    print("Running", *command, file=sys.stderr)
    environment = {**os.environ, "DEBIAN_FRONTEND": "noninteractive"}
    done = subprocess.run(command, cwd=folder, env=environment, stdout=subprocess.DEVNULL)
    return done.returncode == 0


def _with_apt(_program: str, packages: Packages) -> None:
    """Only for root, as in CI or a container. Nobody is asked for a password."""
    if packages.debian and shutil.which("apt-get") and os.geteuid() == 0:
        _try("apt-get", "update", "-qq")
        _try("apt-get", "install", "-y", "-qq", "--no-install-recommends", *packages.debian.split())


def _with_conda(_program: str, packages: Packages) -> None:
    conda = next(filter(None, map(shutil.which, ("micromamba", "mamba", "conda"))), None)
    if packages.conda and conda:
        verb = "install" if (TOOLS / "conda-meta").exists() else "create"
        channel = ("--override-channels", "-c", "conda-forge")
        _try(conda, verb, "-y", "-q", "-p", TOOLS, *channel, *packages.conda.split())


def _with_brew(_program: str, packages: Packages) -> None:
    if packages.brew and shutil.which("brew"):
        _try("brew", "install", *packages.brew.split())


def _unpack_debs(program: str, packages: Packages) -> None:
    """Without root, unpack Debian's packages beside the project and run the program from there."""
    if not packages.debian or not shutil.which("apt-get"):
        return
    folder = TOOLS / "debian"
    (folder / "lists" / "partial").mkdir(parents=True, exist_ok=True)
    own = ["apt-get", "-o", f"Dir::State::Lists={folder / 'lists'}", "-o", f"Dir::Cache={folder}"]
    _try(*own, "update", "-qq")
    simulate = [*own, "install", "--simulate", "--no-install-recommends", *packages.debian.split()]
    plan = subprocess.run(simulate, capture_output=True, text=True).stdout.splitlines()
    needed = [line.split()[1] for line in plan if line.startswith("Inst ")]
    if needed and _try(*own, "download", "-qq", *needed, folder=folder):
        for package in folder.glob("*.deb"):
            _try("dpkg", "-x", package, folder)
        libraries = ":".join(map(str, folder.glob("usr/lib/*-linux-*")))
        command = shlex.quote(str(folder / "usr" / "bin" / program))
        launcher = TOOLS / "bin" / program
        launcher.parent.mkdir(exist_ok=True)
        launcher.write_text(
            f'#!/bin/sh\nLD_LIBRARY_PATH={shlex.quote(libraries)} exec {command} "$@"\n'
        )
        launcher.chmod(0o755)


def _give_up(program: str, _packages: Packages) -> None:
    sys.exit(f"{program} could not be installed here. Install it, put it on PATH, and run again.")
