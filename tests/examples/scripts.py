"""Run an example's commands as they are written, in a copy of its folder."""

import shlex
import shutil
from contextlib import chdir
from pathlib import Path

from click.testing import CliRunner

from emendo.cli.main import cli

ROOT = Path(__file__).parents[2]


def run_commands(text, folder):
    """Run each `emendo` line in process, since a new process costs seconds. Return the outputs."""
    lines = [shlex.split(line, comments=True) for line in text.replace("\\\n", " ").splitlines()]
    outputs = []
    with chdir(folder):
        for words in (words for words in lines if words[:1] == ["emendo"]):
            store = {"EMENDO_STORE": f"sqlite:///{folder / 'store.db'}"}
            result = CliRunner().invoke(cli, words[1:], env=store, catch_exceptions=False)
            assert result.exit_code == 0, f"{shlex.join(words)}\n{result.output}"
            outputs.append(result.output)
    assert outputs
    return outputs


def run_example(name, parent):
    folder = shutil.copytree(ROOT / "examples" / name, parent / name)
    run_commands((folder / "run.sh").read_text(), folder)
    return folder
