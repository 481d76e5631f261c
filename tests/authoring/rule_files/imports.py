"""Draft from the text of a rule file, and check records with the draft's rules alone."""

import pandas as pd
import pyarrow as pa

from emendo.authoring.drafts import draft_table
from emendo.authoring.rule_files.merging import with_rules
from emendo_client.drafting import Draft
from emendo_client.v1.drafting_pb2 import DraftSpecRequest, ImportedFile
from tests import support


def files_of(files):
    files = {"rules.txt": files} if isinstance(files, str | bytes) else files
    return [
        ImportedFile(name=name, content=text.encode() if isinstance(text, str) else text)
        for name, text in files.items()
    ]


def imported(files, frame=None):
    """`files` is the content of one file, or of several by name."""
    table = None
    if frame is not None:
        texts = frame.astype(object).fillna("").astype(str)
        table = pa.record_batch({name: pa.array(texts[name], pa.string()) for name in texts})
    return draft_table(table, DraftSpecRequest(rules=files_of(files)))


def added_to(spec, files):
    """Import into a draft with this TOML, as into that of a form."""
    return with_rules(Draft(f'name = "m"\n{spec}', "", ()), files_of(files), [])


def checks(files, frame=None):
    return [rule["check"] for rule in imported(files, frame).get("rules", ())]


def failures(draft, frame):
    """Return, for each rule, whether each record fails it."""
    rules = [{**rule, "severity": "soft"} for rule in draft["rules"]]
    spec = {key: value for key, value in draft.items() if key != "steps"} | {"rules": rules}
    model = support.fit(spec, frame)
    failed = support.detect(model, frame).failed_rules.str.split("; ")
    return pd.DataFrame({x["name"]: [x["name"] in names for names in failed] for x in rules})
