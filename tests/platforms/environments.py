"""Make the environments, each with a wheel of the checkout installed as a user would have it."""

import re
import subprocess
import sys
import tomllib
from dataclasses import dataclass, field
from pathlib import Path

from tests.processes import environment

ROOT = Path(__file__).resolve().parents[2]
WORK = ROOT / ".tools" / "platforms"
_PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
_OLDEST_PYTHON = _PROJECT["requires-python"].removeprefix(">=")
_EXTRAS = _PROJECT["optional-dependencies"]
REQUIRED = [*_PROJECT["dependencies"], *_EXTRAS["files"], *_EXTRAS["report"], *_EXTRAS["dask"]]
_FOR_TESTS = ["pytest", "hypothesis"]
FORMATS = ("parquet", "xlsx", "sav", "dta")


@dataclass(frozen=True)
class Platform:
    name: str
    python: list[str | Path]
    emendo: list[str | Path]
    variables: dict[str, str] = field(default_factory=environment)
    formats: tuple[str, ...] = FORMATS
    tests: tuple[str, ...] = ()

    def versions(self) -> str:
        names = [re.split(r"[\[<>=]", line)[0] for line in REQUIRED]
        program = (
            "import importlib.metadata as m, platform as p, sys;"
            "print(p.system(), p.release() if p.system() == 'Windows' else p.machine(),"
            " 'with Python', p.python_version() + ':',"
            " ', '.join(f'{name} {m.version(name)}' for name in sys.argv[1:]))"
        )
        return run(*self.python, "-c", program, *names, variables=self.variables).decode().strip()


def pinned() -> Platform:
    """The project's own environment, with which the others are compared."""
    return Platform("pinned", [sys.executable], [Path(sys.executable).with_name("emendo")])


def lowest() -> Platform:
    """Each lower bound exactly, so that one that cannot be installed is found too."""
    exact = [re.sub(r">=([^,]*).*", r"==\1", line) for line in REQUIRED]
    return _native("lowest", f"python={_OLDEST_PYTHON}", exact)


def newest() -> Platform:
    return _native("newest", "python", ["--upgrade", *REQUIRED])


def windows() -> Platform:
    """Use the oldest Python, since later ones call a function that Wine 8 lacks."""
    home = WORK / "windows"
    base = _python(home, f"python={_OLDEST_PYTHON}", "--platform", "win-64")
    variables = _variables(home) | {
        "WINEPREFIX": str(home / "wine"),
        "WINEDEBUG": "-all",
        # No prompts or debugger, and Microsoft's C library, which comes with the Python.
        "WINEDLLOVERRIDES": "mscoree,mshtml,winedbg.exe=d;ucrtbase=n,b",
    }
    python = ["wine", home / "venv" / "Scripts" / "python.exe"]
    if not python[1].exists():
        run("wine", "winecfg", "-v", "win10", variables=variables)
        run("wine", base / "python.exe", "-m", "venv", home / "venv", variables=variables)
    _install(
        *("--target", home / "venv" / "Lib" / "site-packages", "--python", sys.executable),
        *("--python-platform", "x86_64-pc-windows-msvc", "--python-version", _OLDEST_PYTHON),
        *("--constraint", ROOT / "constraints.txt", *REQUIRED, *_FOR_TESTS),
    )
    # Only a pip on Windows makes emendo.exe.
    pip = ("-m", "pip", "--isolated", "install", "--no-index", "--no-deps", "--force-reinstall")
    run(*python, *pip, _wheel(home), variables=variables)
    emendo = ["wine", home / "venv" / "Scripts" / "emendo.exe"]
    # The reader of workbooks needs bcryptprimitives.dll, which Wine 8 lacks.
    formats = ("parquet", "sav", "dta")
    return Platform("windows", python, emendo, variables, formats, ("tests/test_windows.py",))


def _native(name: str, python: str, packages: list[str]) -> Platform:
    home = WORK / name
    programs = _python(home, python) / "bin"
    _install("--python", programs / "python", *packages)
    _install("--python", programs / "python", "--no-deps", "--reinstall", _wheel(home))
    return Platform(name, [programs / "python"], [programs / "emendo"], _variables(home))


def _python(home: Path, wanted: str, *options: str) -> Path:
    if not (folder := home / "python").exists():
        channel = ("--override-channels", "-c", "conda-forge")
        run("micromamba", "create", "-y", "-q", "-p", folder, *channel, *options, wanted)
    return folder


def _install(*arguments: str | Path) -> None:
    run("uv", "pip", "install", "--quiet", "--only-binary", ":all:", *arguments)


def _wheel(home: Path) -> Path:
    run(sys.executable, "-m", "hatchling", "build", "--clean", "-t", "wheel", "-d", home / "wheel")
    return next((home / "wheel").glob("*.whl"))


def _variables(home: Path) -> dict[str, str]:
    own = environment(EMENDO_CACHE=home / "compiled")
    return {name: value for name, value in own.items() if name != "PYTHONPATH"}


class Failure(Exception):
    """A command that failed, with what it printed."""


def run(
    *command: str | Path, folder: Path = ROOT, variables: dict[str, str] | None = None
) -> bytes:
    """Return what a command prints. Under Wine, Python starts only if its streams are pipes."""
    done = subprocess.run(command, cwd=folder, env=variables, input=b"", capture_output=True)
    printed = (done.stderr + done.stdout).replace(b"\r\n", b"\n")
    if done.returncode:
        raise Failure(f"{' '.join(map(str, command))}\n{printed.decode(errors='replace')}")
    return printed
