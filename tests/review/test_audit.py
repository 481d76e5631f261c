"""The audit leads from the answers to the final file, through any rounds of editing."""

import csv
import random
from pathlib import Path

import pytest

from emendo.review.decision_log import DecisionLog
from emendo.review.decisions import Action, Decidable, Decision
from emendo_client import load_spec
from emendo_client.v1.spec_pb2 import Spec

SPEC = {
    "name": "firms",
    "id": "id",
    "variables": {
        "goods": {"type": "number", "minimum": 0},
        "services": {"type": "number", "minimum": 0},
        "turnover": {"type": "number", "minimum": 0},
        "exports": {"type": "category", "levels": ["01", "02"]},
        "markets": {"type": "integer", "maximum": 20, "applicable_if": 'exports == "01"'},
    },
    "rules": [{"name": "sum", "check": "goods + services == turnover"}],
    "steps": [
        {"targets": ["goods", "services", "turnover"], "rules_only": {}, "imputation": "mean"},
        {"targets": ["exports"], "imputation": "mode"},
        {"targets": ["markets"], "rules_only": {}, "imputation": "mean"},
    ],
}
NAMES = list(SPEC["variables"])


def value_of(name, draw):
    return draw.choice(["01", "02"]) if name == "exports" else str(draw.randint(1, 20))


def returned(draw):
    """A return with gaps, failed sums, invalid codes and answers that should have been skipped."""
    record = {name: value_of(name, draw) for name in NAMES}
    record["turnover"] = str(int(record["goods"]) + int(record["services"]))
    record["markets"] *= record["exports"] == "01" or draw.random() < 0.3
    for name in NAMES:
        record[name] = draw.choices([record[name], "", "7000", "-3"], [15, 3, 1, 1])[0]
    return record


def save(name, records):
    with Path(name).open("w", newline="") as file:
        writer = csv.DictWriter(file, ["id", *NAMES])
        writer.writeheader()
        writer.writerows({"id": firm, **record} for firm, record in records.items())


def cells(workspace, name):
    return {row["id"]: {n: row[n] for n in NAMES} for row in workspace.rows(name)}


def replayed(raw, audit):
    records = {firm: dict(record) for firm, record in raw.items()}
    for row in audit:
        assert row["old"] == records[row["id"]][row["variable"]] != row["new"]
        records[row["id"]][row["variable"]] = row["new"]
    return records


@pytest.mark.parametrize(
    "seed", [0, 1, *(pytest.param(s, marks=pytest.mark.full) for s in range(2, 6))]
)
def test_the_audit_replays_to_the_final_file_after_every_round(workspace, seed):
    draw, replaces = random.Random(seed), seed % 2 == 0
    raw = {f"F{number}": returned(draw) for number in range(40)}
    save("raw.csv", raw)
    workspace.fit(SPEC, "raw.csv")
    log, source = DecisionLog("log.csv", Decidable(load_spec(SPEC, Spec))), "raw.csv"
    impute = "impute firms" + " --replace-flagged" * replaces
    for number in range(4):
        for _ in range(25):
            firm, name = draw.choice(list(raw)[:15]), draw.choice(NAMES)
            action = draw.choice(list(Action))
            value = value_of(name, draw) * (action == Action.CHANGE)
            log.append([Decision(firm, name, action, value, raw[firm][name], by=f"clerk {number}")])
        if number:
            late = {f"F{draw.randrange(45)}": returned(draw) for _ in range(6)}
            save("late.csv", late)
            workspace.run(f"update firms {source} late.csv -o {(source := 'updated.csv')}")
            for firm, record in late.items():
                raw[firm] = {n: record[n] or raw.get(firm, record)[n] for n in NAMES}
            save("raw.csv", raw)
        workspace.run(f"{impute} {source} --decisions log.csv --audit audit.csv -o edited.csv")
        final, source = cells(workspace, "edited.csv"), "edited.csv"

        audit = workspace.rows("audit.csv")
        assert replayed(raw, audit) == final
        for row in audit:
            decision = log.latest.get((row["id"], row["variable"]))
            assert row["by"] == (
                decision.by if decision and decision.reported == row["old"] else ""
            )
        for (firm, name), decision in log.latest.items():
            kept = {Action.CHANGE: decision.value, Action.CONFIRM: decision.reported}
            if decision.reported == raw[firm][name] and kept.get(decision.action):
                assert final[firm][name] == kept[decision.action]
        workspace.run(f"{impute} raw.csv --decisions log.csv -o direct.csv")
        assert cells(workspace, "direct.csv") == final, "the rounds have left a trace"

        # The edited file holds the decisions by itself, but for a blank on a skipped question.
        workspace.run(f"{impute} edited.csv --audit audit.csv -o again.csv")
        again = cells(workspace, "again.csv")
        assert replayed(raw, workspace.rows("audit.csv")) == again
        skipped = {row["id"] for row in audit if row["decision"] == "blank" and not row["new"]}
        assert {firm for firm in final if final[firm] != again[firm]} <= skipped


def test_an_answer_that_the_file_has_lost_is_not_called_a_gap(ledger):
    ledger.write("in.csv", "id,region,goods,goods_status,services,turnover\n1,N,4,corrected,1,5\n")
    ledger.run("impute ledger in.csv --audit audit.csv -o out.csv")
    assert ledger.column("audit.csv", "reason") == ["answer_unknown"]
