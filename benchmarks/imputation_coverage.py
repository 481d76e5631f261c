"""How often 95% intervals from multiple imputation hold the truth, on data that are not normal.

`python -m benchmarks.imputation_coverage [SAMPLES]` prints a table for docs/methods/joint-model.md.
"""

import sys
from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd
from scipy import stats

from emendo.editing.batch.runner import Runner
from tests.support import fit, frame_of, spec_for, table_of

RECORDS, IMPUTATIONS = 500, 10
MEANS = ("age", "income", "visits", "owner", "score")
SLOPES = {"age": 0.03, "log_income": 0.5, "visits": -0.1, "owner": 0.4}


def population(random: np.random.Generator, count: int) -> pd.DataFrame:
    """A uniform age, a log-normal income, a count with many zeros, a category and a t score."""
    size, age = random.normal(size=count), random.integers(20, 70, count) * 1.0
    log_income = 10 + 0.4 * size - 0.0006 * (age - 50) ** 2 + random.normal(0, 0.5, count)
    visits = random.poisson(np.exp(0.02 * (age - 45) + 0.3 * size) * random.gamma(2, 0.5, count))
    owner = random.logistic(size=count) < 0.04 * (age - 45) + log_income - 9.8
    terms = pd.DataFrame({"age": age, "log_income": log_income, "visits": visits, "owner": owner})
    score = terms.astype(float) @ pd.Series(SLOPES) + 0.7 * random.standard_t(5, count)
    made = {"size": size, "income": np.exp(log_income), "score": score}
    return terms.drop(columns="log_income").astype(float).assign(**made)


def with_gaps(random: np.random.Generator, true: pd.DataFrame) -> pd.DataFrame:
    """Blank a fifth of each item, far more often where `size`, which is complete, is large."""
    chance = 1 / (1 + np.exp(1.55 - 0.8 * true[["size"]].to_numpy()))
    return true.mask((random.random(true.shape) < chance) & (true.columns != "size"))


def estimates(file: pd.DataFrame) -> np.ndarray:
    """Return the means and the slopes, with their variances in a second row."""
    terms = file.assign(log_income=np.log(file["income"]), one=1.0)[[*SLOPES, "one"]].to_numpy()
    inverse = np.linalg.inv(terms.T @ terms)
    slopes = inverse @ terms.T @ file["score"].to_numpy()
    variance = np.sum((file["score"].to_numpy() - terms @ slopes) ** 2) / (len(file) - len(slopes))
    items = file[list(MEANS)].to_numpy()
    of_means = [items.mean(axis=0), items.var(axis=0, ddof=1) / len(file)]
    return np.hstack([of_means, [slopes[:-1], variance * inverse.diagonal()[:-1]]])


def coverage(
    complete: Callable[[pd.DataFrame], Iterator[pd.DataFrame]], seeds: range
) -> pd.DataFrame:
    """Pool by Rubin's (1987) rules. The file without gaps shows what the intervals can reach."""
    truth = estimates(population(np.random.default_rng(0), 2_000_000))[0]
    truth[len(MEANS) :] = list(SLOPES.values())
    rows = []
    for seed in seeds:
        random = np.random.default_rng(seed)
        true = population(random, RECORDS)
        each = np.array([estimates(file) for file in complete(with_gaps(random, true))])
        count = len(each)
        between = (1 + 1 / count) * each[:, 0].var(axis=0, ddof=1)
        total = each[:, 1].mean(axis=0) + between
        reach = stats.t.ppf(0.975, (count - 1) * (total / between) ** 2) * np.sqrt(total)
        miss, (whole, variance) = each[:, 0].mean(axis=0) - truth, estimates(true)
        held = np.abs(whole - truth) <= 1.965 * np.sqrt(variance)
        rows.append([np.abs(miss) <= reach, held, (miss + truth - whole) / np.sqrt(total)])
    names = [*(f"mean of {name}" for name in MEANS), *(f"slope of {name}" for name in SLOPES)]
    columns = ["coverage", "without gaps", "bias in standard errors"]
    return pd.DataFrame(np.mean(rows, axis=0).T, names, columns)


def imputed_files(raw: pd.DataFrame) -> Iterator[pd.DataFrame]:
    """Fit one step over every item, with `owner` as a category, and impute several times."""
    frame = raw.assign(owner=raw["owner"].map({0.0: "0", 1.0: "1"}), id=raw["size"].astype(str))
    model = fit(spec_for(frame, {"targets": list(raw)}), frame)
    runner = Runner(model, [table_of(frame)], IMPUTATIONS)
    (batch,) = runner.impute()
    for table in runner.columns(batch):
        yield frame_of(table)[list(raw)].astype(float)


if __name__ == "__main__":
    samples = int(sys.argv[1]) if sys.argv[1:] else 1000
    print(coverage(imputed_files, range(1, samples + 1)).round(3))
