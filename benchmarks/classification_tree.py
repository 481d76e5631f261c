"""A classification tree with 10-fold pruning on 200,000 persons, beside R's rpart."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from google.protobuf import json_format

from benchmarks.harness import Row, in_turn, run_r, seconds
from emendo.editing.fitting import fit as fitting
from emendo.records.table import Table, Texts
from emendo_client.v1.spec_pb2 import Spec
from tests.support import impute, load, spec_for, table_of

PERSONS = 200_000
COVARIATES = ["age", "sex", "children", "education", "activity", "occupation"]
# The same limits as the tree's defaults. Competing splits are not listed, since we list none.
RPART = """
library(rpart)
files <- commandArgs(TRUE)
persons <- read.csv(files[1], na.strings = "", stringsAsFactors = TRUE)
control <- rpart.control(minsplit = 10, minbucket = 5, cp = 1e-4, xval = 10, maxcompete = 0)
took <- system.time({
  fit <- rpart(marital ~ ., persons[!is.na(persons$marital), ], method = "class", control = control)
  fit <- prune(fit, fit$cptable[which.min(fit$cptable[, "xerror"]), "CP"])
})
writeLines(as.character(predict(fit, persons[is.na(persons$marital), ], type = "class")), files[2])
cat(took[["elapsed"]])
"""


def census() -> pd.DataFrame:
    """Draw persons from the survey, and vary them so that few are mere copies."""
    random = np.random.default_rng(1)
    survey = load("persons-true").dropna(subset="marital")
    persons = survey.sample(PERSONS, replace=True, random_state=1, ignore_index=True)
    persons["age"] += random.integers(-3, 4, PERSONS)
    for name in ("education", "activity", "occupation"):
        others = random.permutation(persons[name].to_numpy())
        persons[name] = persons[name].where(random.random(PERSONS) < 0.7, others)
    return persons[["marital", *COVARIATES]]


def rows() -> Iterator[Row]:
    true = census()
    gaps = np.arange(PERSONS) % 20 == 0
    raw = true.assign(marital=true["marital"].mask(gaps))
    step = {"targets": ["marital"], "covariates": COVARIATES, "imputation": "mode"}
    spec, columns = json_format.ParseDict(spec_for(raw, step), Spec()), table_of(raw).columns
    # Codes arrive as R's factors do: each distinct one once, and an index for each record.
    table = Table(
        {name: c.distinct() if isinstance(c, Texts) else c for name, c in columns.items()}
    )
    model = fitting.fit(spec, table)
    with tempfile.TemporaryDirectory() as folder:
        persons, predictions = Path(folder, "persons.csv"), Path(folder, "predictions.txt")
        raw.to_csv(persons, index=False)
        ours, theirs = in_turn(
            lambda: seconds(lambda: fitting.fit(spec, table)),
            lambda: float(run_r(RPART, persons, predictions)),
        )
        imputed = impute(model, raw[gaps])["marital"], predictions.read_text().splitlines()
    our_accuracy, their_accuracy = ((true["marital"][gaps] == codes).mean() for codes in imputed)
    if our_accuracy < their_accuracy - 0.01:
        raise AssertionError(f"{our_accuracy:.1%} right, against rpart's {their_accuracy:.1%}")
    yield Row(
        "Classification tree with 10-fold pruning, 200,000 persons",
        "`rpart`",
        "5x faster",
        f"{theirs / ours:.1f}x faster ({ours:.2f} s and {theirs:.1f} s; "
        f"{our_accuracy:.1%} and {their_accuracy:.1%} of gaps right)",
        theirs >= 5 * ours,
    )
