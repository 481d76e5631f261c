"""What a release leaves for later ones to honour: its stores, their results, and its surface.

`python -m tests.compatibility.release NAME` writes them to a new folder beside this file. Run it
for each release that adds a method, a stored field or a public name. Old folders never change.
"""

import inspect
import json
import shutil
import sqlite3
import sys
from contextlib import closing
from pathlib import Path

import numpy as np
import pandas as pd
import redis

import emendo
import emendo.sklearn
import emendo_client
from emendo.cli.main import cli
from emendo_client.plans import Unary
from emendo_client.v1.weights_pb2 import LookUpWeightRequest
from tests.processes import redis_server
from tests.simulated_surveys import Firms, Mistakes, simulate
from tests.support import spec_for

HERE = Path(__file__).parent
CENSUS = HERE.parent.parent / "examples" / "census"
ITEMS = ["item1", "item2", "item3"]
NUMBERS = {"targets": ITEMS, "covariates": ["register", "industry"]}
SIZED = {**NUMBERS, "covariates": ["register"]}
CODES = {"targets": ["owner", "export"], "covariates": ["register", "industry"]}
STEPS = {
    "automatic": NUMBERS,
    "tree": {**NUMBERS, "robust_tree": {"max_leaves": 4}, "imputation": "donor"},
    "trees": {**NUMBERS, "robust_tree": {"max_leaves": 4, "multivariate": "distance"}},
    "regression": {
        **SIZED,
        "robust_regression": {},
        "by": ["industry"],
        "imputation": "regression",
    },
    "search": {**SIZED, "forward_search": {}, "imputation": "predictive_mean_matching"},
    "searches": {**SIZED, "forward_search": {"multivariate": True}, "imputation": "historic"},
    "fences": {**SIZED, "hidiroglou_berthelot": {}, "imputation": "ratio"},
    "rules": {**SIZED, "rules_only": {}, "imputation": "nearest_neighbour"},
    **{
        name: {**CODES, "classification_tree": {}, "imputation": name}
        for name in ("probability", "frequency", "mode", "nearest_neighbour")
    },
    "deck": {**CODES, "hot_deck": {}, "imputation": "sequential"},
    "guesses": {"targets": [*ITEMS, "owner"], "imputation": "best_guess"},
    "draws": {"targets": [*ITEMS, "owner"], "covariates": ["register"]},
    "code_draws": {**CODES, "imputation": "draw"},
}
WEIGHTS = {"name": "weights", "id": "id", "totals": {"margins": [{"total": 1000}]}}
REPLICATED = WEIGHTS | {
    "name": "replicated",
    "design": {"strata": ["industry"]},
    "replication": {"method": "bootstrap", "count": 4},
}
HOMES = {
    "name": "homes",
    "id": ["home", "person"],
    "group": "home",
    "variables": {
        "sources": {"type": "multiple", "levels": ["piped", "well", "truck"], "per": "group"},
        "born": {"type": "date", "latest": "2020-01-01"},
        "job": {"type": "category", "hierarchy": {"division": 2}},
        "pay": {"type": "number", "minimum": 0},
        "tips": {"type": "number", "optional": True},
        "yearly": {"type": "number", "formula": "round(12 * pay)"},
    },
    "steps": [{"targets": ["sources", "born", "job", "pay", "tips"]}],
    "rules": [{"check": "log(pay) < 9", "severity": "soft"}],
}
RECORDS = {"census": "persons.csv", "homes": "homes.csv"}


def results(client, folder):
    """Return what each stored model makes of its records, by the name of the file that holds it."""
    found = {}
    for history in client.list_stored():
        name = history.name
        records = read(folder / RECORDS.get(name, "firms.csv"))[:60]
        detected = client.detect(name, records).table
        edited = client.impute(name, records, replace_flagged=True).table
        found[f"{name}.csv"] = edited.join(detected.filter(regex="_(flag|score|weight|reason)$"))
    ids = read(folder / "firms.csv")["id"]
    weights = [client.look_up_weight("weights", each) for each in ids]
    if client.list_stored("replicated", kind="weights"):
        asked = (LookUpWeightRequest(weight_set="replicated", id=[i], replicates=True) for i in ids)
        replies = (client.call(Unary("LookUpWeight", request)) for request in asked)
        rows = [[reply.final_weight, *reply.replicates] for reply in replies]
        found["replicated.csv"] = pd.DataFrame(rows).add_prefix("weight_")
    return found | {"weights.csv": pd.DataFrame({"id": ids, "final_weight": weights})}


def read(path):
    return pd.read_csv(path, keep_default_na=False, na_values=[""])


def surface():
    """Return each public name, with its parameters in order, and each command with its own."""
    found = {}
    for module in (emendo, emendo_client, emendo_client.errors):
        public = getattr(module, "__all__", None) or [
            name for name, value in vars(module).items() if _is_error(value)
        ]
        for name in public:
            found |= _signatures(f"{module.__name__}.{name}", getattr(module, name))
    found["emendo.sklearn.Imputer"] = [*inspect.signature(emendo.sklearn.Imputer).parameters]
    for name in cli.list_commands(None):
        parameters = cli.get_command(None, name).params
        found[f"emendo {name}"] = [p.name for p in parameters if p.param_type_name == "argument"]
        flags = (f for p in parameters for f in (*p.opts, *p.secondary_opts) if f.startswith("-"))
        found |= {f"emendo {name} {flag}": [] for flag in flags}
    return found


def _is_error(value):
    return inspect.isclass(value) and issubclass(value, emendo_client.errors.EmendoError)


def _signatures(name, value):
    if inspect.isfunction(value):
        return {name: [*inspect.signature(value).parameters]}
    found = {name: [*inspect.signature(value).parameters] if value is emendo.File else []}
    if inspect.isclass(value) and not _is_error(value):
        for member in (*dir(value), *getattr(value, "__annotations__", ())):
            if not member.startswith("_"):
                found |= _signatures(f"{name}.{member}", getattr(value, member, None))
    return found


def _firms():
    mistakes = Mistakes(unit=0.04, power=0.03, missing=0.06)
    survey = simulate(
        Firms(records=150, items=3, industries=3, total=True, panel=True), mistakes, 1
    )
    firms, random = survey.raw, np.random.default_rng(1)
    for name, usual in (("owner", firms["industry"] == "I0"), ("export", firms["register"] > 900)):
        codes = pd.Series(np.where(usual ^ (random.random(150) < 0.1), "yes", "no"))
        firms[name] = codes.mask(random.random(150) < 0.15)
    return firms, survey.rules


def _homes():
    random, home = np.random.default_rng(1), np.arange(150) // 3
    pay = np.round(random.lognormal(7, 0.3, 150))
    answers = {
        "sources": random.choice(["piped", "well", "piped; truck"], 50)[home],
        "born": (np.datetime64("1960-01-01") + random.integers(15_000, size=150)).astype(str),
        "job": random.choice(["A11", "A12", "B21"], 150),
        "pay": pay,
        "tips": np.round(pay * random.lognormal(-2, 0.2, 150)),
    }
    gaps = pd.DataFrame(answers).mask(random.random((150, 5)) < 0.1)
    return gaps.assign(home=home, person=np.arange(150) % 3)


def _write(folder):
    folder.mkdir()
    (firms, rules), persons = _firms(), read(CENSUS / "persons.csv")
    persons = persons.sort_values(["household", "person"])[:300]
    firms.to_csv(folder / "firms.csv", index=False)
    persons.to_csv(folder / "persons.csv", index=False)
    _homes().to_csv(folder / "homes.csv", index=False)
    history = {item: {"previous": f"last_{item}"} for item in ITEMS}
    with emendo.local(f"sqlite:///{folder / 'store.db'}") as client, redis_server() as server:
        for name, step in STEPS.items():
            spec = spec_for(firms, step, variables=history, rules=rules, name=name)
            client.fit(spec, firms)
        client.fit(CENSUS / "census.toml", persons)
        client.fit(HOMES, folder / "homes.csv")
        client.calibrate(WEIGHTS, firms)
        client.calibrate(REPLICATED, firms)
        (folder / "results").mkdir()
        for name, table in results(client, folder).items():
            table.to_csv(folder / "results" / name, index=False)
        with emendo.local(server.url) as shared:
            for name, kind in (("tree", "model"), ("weights", "weights")):
                (folder / f"{name}.emendo").write_bytes(exported := client.export(name, kind=kind))
                shared.import_(exported)
        with redis.Redis(port=server.port) as raw:
            raw.save()
            shutil.copy(Path(raw.config_get("dir")["dir"], "dump.rdb"), folder)
    with closing(sqlite3.connect(folder / "store.db")) as database:
        database.execute("VACUUM")
    lines = (f"{json.dumps(name)}: {json.dumps(rest)}" for name, rest in sorted(surface().items()))
    (folder / "surface.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    _write(HERE / sys.argv[1])
