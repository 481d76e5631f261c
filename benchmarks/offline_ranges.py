"""What a lookup table loses against `EditRecord`: `python -m benchmarks.offline_ranges`.

The demo's model is fitted on the utilities' returns up to June, and checks those from July on.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import pandas as pd

import emendo
from benchmarks.harness import DATA, ROOT
from tests.workflows.offline.lookups import looked_up

SPEC = ROOT / "service/emendo/cli/demo_data/utilities.toml"
ITEMS = ["residential", "commercial", "industrial", "other", "total"]
KNOWN = ["register", "state"]


def main() -> None:
    raw, true = (pd.read_csv(DATA / f"utilities-{kind}.csv") for kind in ("raw", "true"))
    earlier, later = raw[raw.month <= 6], raw[raw.month > 6]
    answers, truth = later[ITEMS], true.loc[later.index, ITEMS]
    flags = {}
    with tempfile.TemporaryDirectory() as name:
        folder, store = Path(name), f"sqlite:///{name}/store.db"
        with emendo.local(store) as client:
            client.fit(SPEC, earlier)
            edits = [client.edit("utilities", r) for r in later[KNOWN + ITEMS].to_dict("records")]
            flags["`EditRecord`, with the whole record"] = _table(edits, later, "flagged")
            edits = [
                client.edit("utilities", r, ranges=True) for r in later[KNOWN].to_dict("records")
            ]
            low, high = (_table(edits, later, end) for end in ("low", "high"))
            flags["Its ranges before any answer"] = _outside(answers, low, high)
        earlier.to_csv(folder / "frame.csv", index=False)
        env = {k: v for k, v in os.environ.items() if k != "EMENDO_SERVER"} | {
            "EMENDO_STORE": store
        }
        for bands in (30, 10):
            command = f"-m emendo ranges utilities frame.csv --bands {bands} --key key.csv -o r.tab"
            run = [sys.executable, *command.split()]
            subprocess.run(run, cwd=folder, env=env, check=True, stdout=subprocess.DEVNULL)
            rows = looked_up(later, folder / "r.tab", folder / "key.csv")
            low, high = (rows[[f"{item}_{end}" for item in ITEMS]] for end in ("low", "high"))
            flags[f"Lookup table, {bands} bands"] = _outside(answers, low, high)
    wrong = answers.notna() & (answers != truth)
    right, size = answers == truth, (answers - truth).abs()
    large = size > truth.abs()
    print(f"{len(later):,} records: {_sum(right):,} right answers, {_sum(wrong)} errors, ", end="")
    print(f"{_sum(large)} of them large.\n")
    print(
        "| Check | Errors found | Large errors found | Right answers queried |\n|---|---|---|---|"
    )
    for check, flagged in flags.items():
        shares = (f"{_sum(flagged & cells) / _sum(cells):.1%}" for cells in (wrong, large, right))
        print(f"| {check} | {' | '.join(shares)} |")


def _table(edits: list, records: pd.DataFrame, field: str) -> pd.DataFrame:
    cells = [[getattr(edit.fields[item], field) for item in ITEMS] for edit in edits]
    return pd.DataFrame(cells, records.index, ITEMS)


def _outside(answers: pd.DataFrame, low: pd.DataFrame, high: pd.DataFrame) -> pd.DataFrame:
    return (answers != 0) & ((answers < low.to_numpy(float)) | (answers > high.to_numpy(float)))


def _sum(cells: pd.DataFrame) -> int:
    return int(cells.to_numpy().sum())


if __name__ == "__main__":
    main()
