"""Measure what a fit learns from clerks' decisions: `python -m benchmarks.learning [NAME...]`.

A clerk who knows the truth settles every flagged record in one half of a file. The model is then
fitted again and scored on the other half, which has no decisions. Each half takes each part.
"""

import sys
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from benchmarks.real_tables import BUSINESSES, TABLES, business_survey, with_errors
from benchmarks.tree_paper import table
from emendo.methods.arrays import Bools, Floats
from tests.simulated_surveys import Survey, spoilt_utilities
from tests.support import detect, fit, impute

FITS = ("No decisions", "The clerks' values alone", "`fit --decisions`")
FIGURES = ("Errors flagged", "True answers flagged", "Errors replaced", "True answers replaced")


def real_table(name: str, seed: int) -> Survey:
    true = next(each for each in TABLES if each.name == name).load()
    numbers = true.select_dtypes("number")
    items = [n for n in numbers if numbers[n].nunique() > 20 and numbers[n].notna().all()][:12]
    true = true[["id", *items]]
    return Survey(with_errors(true, items, seed)[0], true, items, [])


def surveys(kept_aside: bool) -> Iterator[tuple[str, Callable[[int], Survey]]]:
    if not kept_aside:
        yield "utilities", spoilt_utilities
        yield from ((name, partial(business_survey, name)) for name in BUSINESSES)
    for each in TABLES:
        if each.shape == "skewed" and each.kept_aside == kept_aside and each.name not in BUSINESSES:
            yield each.name, partial(real_table, each.name)


def reviewed(survey: Survey, flags: Bools, half: Bools, keep_answers: bool) -> pd.DataFrame:
    """Return the file as `--decisions` gives it to the fit."""
    frame, seen = survey.raw.copy(), half & flags.any(axis=1)
    for j, item in enumerate(survey.items):
        wrong, right = seen & survey.errors[:, j], seen & flags[:, j]
        frame[f"{item}_status"] = np.select([wrong, right], ["manual", "confirmed"], "")
        if keep_answers:
            frame[f"{item}_reported"] = frame[item].where(wrong)
        frame[item] = frame[item].mask(wrong, survey.true[item])
    return frame


def scored(survey: Survey, training: pd.DataFrame) -> tuple[Bools, Bools]:
    """Return the flagged answers and the replaced ones."""
    model = fit(survey.spec(**{} if survey.covariates else {"joint": {}}), training)
    flags = detect(model, survey.raw)[[f"{item}_flag" for item in survey.items]] == 1
    edited = impute(model, survey.raw, replace_flagged=True)
    statuses = edited[[f"{item}_status" for item in survey.items]]
    return flags.to_numpy(), (statuses == "corrected").to_numpy()


def measure(survey: Survey) -> Floats:
    """Return the fits by the figures, and last the number of errors."""
    survey = replace(survey, raw=survey.raw.astype(dict.fromkeys(survey.items, float)))
    first, counts = scored(survey, survey.raw), np.zeros((len(FITS), len(FIGURES) + 1))
    odd = np.random.default_rng(0).random(len(survey.raw)) < 0.5
    for half in (odd, ~odd):
        later = (scored(survey, reviewed(survey, first[0], half, keep)) for keep in (False, True))
        wrong = survey.errors[~half]
        for row, marks in zip(counts, (first, *later), strict=True):
            row += (
                *((m[~half] & side).sum() for m in marks for side in (wrong, ~wrong)),
                wrong.sum(),
            )
    return counts


def main(names: list[str]) -> None:
    for kept_aside in (False, True):
        total = np.zeros((len(FITS), len(FIGURES) + 1))
        for name, make in surveys(kept_aside):
            if (name in names or not names) and (survey := make(1)).items:
                total += (counts := measure(survey))
                print(name, counts.astype(int).tolist(), file=sys.stderr, flush=True)
        rows = [[f, *(f"{n:,.0f}" for n in row[:-1])] for f, row in zip(FITS, total, strict=True)]
        print(f"{'Kept aside' if kept_aside else 'Development'}, {total[0, -1]:,.0f} errors\n")
        print(table(["Fitted with", *FIGURES], rows), "\n")


if __name__ == "__main__":
    main(sys.argv[1:])
