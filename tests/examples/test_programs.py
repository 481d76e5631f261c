"""How `make test-full` gets its programs, with stand-ins for R and for the package manager."""

import importlib.util
import shutil

import pytest

from tests.examples.scripts import ROOT


@pytest.fixture
def programs(tmp_path, monkeypatch):
    """scripts/programs.py in an empty checkout, on a machine whose R has no packages."""
    (tmp_path / "scripts").mkdir()
    path = shutil.copy(ROOT / "scripts" / "programs.py", tmp_path / "scripts")
    spec = importlib.util.spec_from_file_location("programs", path)
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.chdir(tmp_path)
    script(tmp_path / "Rscript", "test -e installed")
    return module


def script(path, text):
    path.write_text(f"#!/bin/sh\n{text}\n")
    path.chmod(0o755)


def test_missing_libraries_are_installed_once_and_quietly(programs, tmp_path, capfd):
    script(tmp_path / "micromamba", 'echo chatter; echo "$@" >> installed')
    programs.require("R for the examples", "R for the examples")
    (call,) = (tmp_path / "installed").read_text().splitlines()
    assert call.endswith("conda-forge r-base r-curl r-jsonlite")
    assert "chatter" not in "".join(capfd.readouterr())


def test_a_failed_installation_shows_its_output_and_what_to_install(programs, tmp_path, capfd):
    script(tmp_path / "micromamba", "echo no space left; exit 1")
    with pytest.raises(SystemExit, match="r-cran-curl r-cran-jsonlite"):
        programs.require("R for the examples")
    assert "no space left" in capfd.readouterr().err
