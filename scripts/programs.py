"""Get the programs that tests and benchmarks need, from the machine's own package manager."""

import os
import shlex
import shutil
import subprocess
import sys
from functools import cache
from pathlib import Path
from typing import NamedTuple

TOOLS = Path(__file__).resolve().parent.parent / ".tools" / "programs"
UNPACKED = TOOLS / "debian"
_GSON = "usr/share/java/gson.jar"


class Need(NamedTuple):
    """`probe` is a command that succeeds only if the program runs and has its libraries."""

    probe: str
    debian: str = ""
    conda: str = ""
    brew: str = ""


def _r_with(*packages: str) -> Need:
    loads = "; ".join(f"library({package})" for package in packages)
    return Need(
        f"Rscript -e '{loads}'",
        " ".join(["r-base-core", *(f"r-cran-{package.lower()}" for package in packages)]),
        " ".join(["r-base", *(f"r-{package.lower()}" for package in packages)]),
    )


NEEDS = {
    "redis-server": Need("redis-server --version", "redis-server", "redis-server", "redis"),
    "chromium": Need("chromium --version", "chromium fonts-dejavu-core", "", "chromium"),
    # This option came with curl 7.76.
    "curl": Need("curl --fail-with-body --version", "curl", "curl"),
    "grpcurl": Need("grpcurl -version", "", "grpcurl", "grpcurl"),
    "npm": Need("npm --version", "nodejs npm", "nodejs", "node"),
    "JDK": Need("javap java.net.http.HttpClient", "default-jdk-headless", "openjdk", "openjdk"),
    "Gson": Need("javap com.google.gson.Gson", "libgoogle-gson-java"),
    "micromamba": Need("micromamba --version", "", "micromamba", "micromamba"),
    "uv": Need("uv --version", "", "uv", "uv"),
    "wine": Need("wine --version", "wine wine64"),
    "R for the examples": _r_with("curl", "jsonlite"),
    "R for the benchmarks": _r_with("MASS", "survey", "rpart", "ranger"),
}


def tool_environment(first: list[Path]) -> dict[str, str]:
    """Return the environment in which what was installed here is found."""

    def joined(*places: Path | str | None) -> str:
        return os.pathsep.join(str(place) for place in places if place)

    given = os.environ.get
    return {
        **os.environ,
        "PATH": joined(*first, TOOLS / "bin", given("PATH")),
        "CLASSPATH": joined(given("CLASSPATH", "."), Path("/", _GSON), UNPACKED / _GSON),
        "R_LIBS": joined(given("R_LIBS"), UNPACKED / "usr/lib/R/site-library"),
    }


def require(*names: str) -> None:
    """Try each way of installing until the need is met, or else exit."""
    for name in names:
        need = NEEDS[name]
        installers = iter((_with_apt, _with_conda, _with_brew, _unpack_debs))
        while not _is_met(need):
            if (install := next(installers, None)) is None:
                packages = f"Debian's {need.debian}" if need.debian else f"conda's {need.conda}"
                sys.exit(
                    f"{name} could not be installed here. Install {packages} or the like, so that "
                    f"`{need.probe}` succeeds, and run again."
                )
            install(need)


def quietly(*command: str | Path, folder: Path | None = None) -> bool:
    """Run a command, and show its output only if it fails."""
    done = subprocess.run(
        command,
        cwd=folder,
        env={**os.environ, "DEBIAN_FRONTEND": "noninteractive"},
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
    )
    if done.returncode:
        print(done.stdout.decode(errors="replace"), file=sys.stderr)
    return done.returncode == 0


def _is_met(need: Need) -> bool:
    environment = tool_environment([])
    name, *arguments = shlex.split(need.probe)
    if (program := shutil.which(name, path=environment["PATH"])) is None:
        return False
    return not subprocess.run(
        [program, *arguments], env=environment, capture_output=True
    ).returncode


def _try(*command: str | Path, folder: Path | None = None) -> bool:
    print("Running", *command, file=sys.stderr)
    return quietly(*command, folder=folder)


@cache
def _update(*apt: str) -> None:
    _try(*apt, "update", "-qq")


def _with_apt(need: Need) -> None:
    """Only for root, as in CI or a container. Nobody is asked for a password."""
    if need.debian and shutil.which("apt-get") and os.geteuid() == 0:
        _update("apt-get")
        _try("apt-get", "install", "-y", "-qq", "--no-install-recommends", *need.debian.split())


def _with_conda(need: Need) -> None:
    conda = next(filter(None, map(shutil.which, ("micromamba", "mamba", "conda"))), None)
    if need.conda and conda:
        # `create` refuses a folder that has other things in it. This file makes it an environment.
        (TOOLS / "conda-meta").mkdir(parents=True, exist_ok=True)
        (TOOLS / "conda-meta" / "history").touch()
        channel = ("--override-channels", "-c", "conda-forge")
        _try(conda, "install", "-y", "-q", "-p", TOOLS, *channel, *need.conda.split())


def _with_brew(need: Need) -> None:
    if need.brew and shutil.which("brew"):
        _try("brew", "install", *need.brew.split())


def _unpack_debs(need: Need) -> None:
    """Without root, unpack Debian's packages beside the project and use them from there."""
    if not need.debian or not shutil.which("apt-get"):
        return
    (UNPACKED / "lists" / "partial").mkdir(parents=True, exist_ok=True)
    own = ["apt-get", "-o", f"Dir::State::Lists={UNPACKED}/lists", "-o", f"Dir::Cache={UNPACKED}"]
    _update(*own)
    simulate = [*own, "install", "--simulate", "--no-install-recommends", *need.debian.split()]
    plan = subprocess.run(simulate, capture_output=True, text=True).stdout.splitlines()
    needed = [line.split()[1] for line in plan if line.startswith("Inst ")]
    if needed and _try(*own, "download", "-qq", *needed, folder=UNPACKED):
        for package in UNPACKED.glob("*.deb"):
            quietly("dpkg", "-x", package, UNPACKED)
            package.unlink()
        _add_launcher(need)


def _add_launcher(need: Need) -> None:
    """Some programs run only where Debian puts them. They must not hide a later installation."""
    name = need.probe.split()[0]
    program, launcher = UNPACKED / "usr" / "bin" / name, TOOLS / "bin" / name
    if program.exists() and not launcher.exists():
        libraries = shlex.quote(":".join(map(str, UNPACKED.glob("usr/lib/*-linux-*"))))
        command = f'LD_LIBRARY_PATH={libraries} exec {shlex.quote(str(program))} "$@"'
        launcher.parent.mkdir(exist_ok=True)
        launcher.write_text(f"#!/bin/sh\n{command}\n")
        launcher.chmod(0o755)
        if not _is_met(need):
            launcher.unlink()
