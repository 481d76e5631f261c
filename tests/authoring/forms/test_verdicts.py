"""A translated expression gives the verdict of the form's own engine, on blanks too."""

import json
from pathlib import Path

import numpy as np
import pytest

from emendo.editing.engine.decoding import read_households
from emendo.editing.engine.skipping import apply_skips
from emendo.editing.engine.working_copy import WorkingCopy
from emendo.editing.spec.schema import Schema
from emendo.editing.spec.variables import learn_variables
from emendo.records.states import State
from emendo.records.table import Table, Texts
from emendo.rules.rule_set import Outcome
from tests.authoring.forms import cases
from tests.authoring.forms.building import drafted, row, xlsform

VERDICTS = json.loads((Path(__file__).parent / "reference" / "verdicts.json").read_text())


def judged(draft):
    """Return, by question, whether each submission passes its rule and whether it is asked."""
    assert not draft.untranslated, draft.untranslated
    rows = [
        {**record, **member, "_household": str(k), "_member": str(position)}
        for k, record in enumerate(cases.records())
        for position, member in list(enumerate(record["member"], 1)) or [(0, {})]
    ]
    spec = draft.spec
    names = ["_household", *(name for name, v in spec.variables.items() if not v.formula)]
    probes = {name: "1" for name in names if name[0] in "cs" and name[1:].isdigit()}
    table = Table({n: Texts.of([r.get(n, probes.get(n, "")) for r in rows]) for n in names})
    schema = Schema(spec, learn_variables(spec, table, []))
    records, _ = read_households(schema, table)
    work = WorkingCopy.blank_for(records, len(schema.rules))
    work.copying()()
    apply_skips(schema.skips, work, drop_answers=True)
    first = records.groups[:-1]
    outcomes = schema.rules.check(work.values, work.states, records.groups)[first]
    found = {name: np.ones(len(first), bool) for name in probes}
    for k, name in enumerate(schema.rules.names):
        found[name.split()[0]] = outcomes[:, k] != Outcome.FAIL
    for name in (name for name in probes if name[0] == "s"):
        found[name] = work.states[first, schema.positions[name]] != State.NOT_APPLICABLE
    return {name: "".join(map(str, holds.astype(int))) for name, holds in found.items()}


def differences(found, prefix, expressions, system):
    return {
        text: [k for k, pair in enumerate(zip(*both, strict=True)) if pair[0] != pair[1]]
        for n, text in enumerate(expressions)
        if len({*(both := (found[f"{prefix}{n}"], VERDICTS[system][text]))}) > 1
    }


def test_xpath_agrees_with_javarosa_where_questions_are_optional():
    rules = (row("integer", f"c{k}", constraint=e) for k, e in enumerate(cases.XPATH))
    skips = (row("integer", f"s{k}", relevant=e) for k, e in enumerate(cases.XPATH))
    found = judged(drafted(xlsform(*cases.xlsform_rows(), *rules, *skips)))
    assert differences(found, "c", cases.XPATH, "javarosa") == {}
    assert differences(found, "s", cases.XPATH, "javarosa") == {}


@pytest.mark.full
def test_a_constraint_agrees_with_javarosa_where_a_required_answer_is_missing():
    rules = (row("integer", f"c{k}", constraint=e) for k, e in enumerate(cases.XPATH))
    found = judged(drafted(xlsform(*cases.xlsform_rows(required="yes"), *rules)))
    # A calculation whose own skip depends on a gap has no value until that is imputed.
    assert differences(found, "c", cases.XPATH, "javarosa").keys() <= {"${later} != 2"}


@pytest.mark.parametrize("prefix", ["c", "s"])
def test_expressions_agree_with_surveyjs(prefix):
    probes = [
        {"type": "text", "inputType": "number", "name": f"{prefix}{k}"}
        | (
            {"visibleIf": e}
            if prefix == "s"
            else {"validators": [{"type": "expression", "expression": e}]}
        )
        for k, e in enumerate(cases.SURVEYJS)
    ]
    definition = json.dumps({"elements": [*cases.surveyjs_elements(), *probes]})
    found = judged(drafted(definition.encode(), "form.json"))
    assert differences(found, prefix, cases.SURVEYJS, "surveyjs") == {}
