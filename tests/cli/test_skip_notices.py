"""`impute` says why a question that some records skip was left unresolved, or was filled."""

from pathlib import Path

import numpy as np
import pandas as pd

SPEC = """
name = "m"
[variables]
age = { type = "integer" }
job = { type = "category", applicable_if = "age >= 16" }
"""


def notices(workspace, steps, later):
    age = np.arange(240) % 60
    frame = pd.DataFrame({"age": age, "job": np.where(age < 16, None, ["a", "b"] * 120)})
    frame.to_csv("in.csv", index=False)
    Path("spec.toml").write_text(SPEC + "".join(f"[[steps]]\n{step}\n" for step in steps))
    Path("later.csv").write_text("age,job,other\n" + later)
    workspace.run("fit spec.toml in.csv")
    return workspace.run("impute m later.csv -o out.csv").stderr


def test_a_question_that_no_step_imputes_is_named(workspace):
    assert "no step imputes: job 1." in notices(workspace, ['targets = ["age"]'], "40,,x\n9,,x\n")


def test_a_condition_that_no_step_imputes_is_named(workspace):
    said = notices(workspace, ['targets = ["job"]'], ",,x\n,a,x\n40,,x\n")
    assert "unresolved: job 1." in said and "no step imputes: age 1." in said


def test_a_skip_that_a_mean_overrules_is_counted(workspace):
    steps = ['targets = ["age"]\nimputation = "mean"', 'targets = ["job"]']
    said = notices(workspace, steps, ",,x\n,a,x\n40,,x\n")
    assert "because an imputed answer makes it apply: job 1." in said
