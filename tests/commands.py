"""Run `emendo` commands in this process, in a folder and with a store of their own."""

import csv
import json
import shlex
from pathlib import Path

from click.testing import CliRunner

from emendo.cli.main import cli

# The rule forces each gap, so the right values follow from the file without any model.
LEDGER = {
    "name": "ledger",
    "id": "id",
    "variables": {
        "goods": {"type": "number", "missing_codes": ["-9"]},
        "services": {"type": "number"},
        "turnover": {"type": "number"},
        "region": {"type": "category"},
    },
    "rules": [{"name": "sum", "check": "goods + services == turnover"}],
}


class Workspace:
    def __init__(self, folder, monkeypatch):
        self.folder = folder
        monkeypatch.chdir(folder)
        monkeypatch.setenv("EMENDO_STORE", f"sqlite:///{folder.parent / f'{folder.name}.db'}")

    def run(self, line, **options):
        result = CliRunner().invoke(cli, shlex.split(line), catch_exceptions=False, **options)
        assert result.exit_code == 0, result.stderr
        return result

    def refusal(self, line):
        """Return what a failing command says, having checked that it left no file behind."""
        before = self.contents()
        result = CliRunner().invoke(cli, shlex.split(line), catch_exceptions=False)
        assert result.exit_code != 0 and not result.stdout
        assert self.contents() == before
        return result.stderr

    def contents(self):
        return {path: path.read_bytes() for path in self.folder.rglob("*") if path.is_file()}

    def write(self, name, content):
        text = json.dumps(content) if isinstance(content, dict) else content
        Path(name).write_bytes(text if isinstance(text, bytes) else text.encode())

    def read(self, name):
        return Path(name).read_bytes().decode()

    def rows(self, name):
        with Path(name).open(encoding="utf-8", newline="") as file:
            return list(csv.DictReader(file))

    def column(self, name, column):
        return [row[column] for row in self.rows(name)]

    def fit(self, spec, arguments=""):
        self.write("spec.json", spec)
        return self.run(f"fit spec.json {arguments}")
