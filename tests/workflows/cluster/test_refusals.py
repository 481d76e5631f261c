"""What `--cluster` refuses before it looks for a scheduler."""

from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

# A scheme that Dask does not know, so that nothing is ever dialled.
NOWHERE = "--cluster none://scheduler"
FIRMS = {"id": ["a", "b"], "goods": [1, 2], "services": [3, 4], "turnover": [4, None]}


def save(path, **changes):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    pq.write_table(pa.table(FIRMS | changes), path)


@pytest.fixture
def firms(ledger):
    save("firms/region=N/part.parquet")
    return ledger


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("detect ledger firms -o out --review list.csv", "--review needs the whole table"),
        ("detect ledger firms -o out --previous old.csv", "--previous needs the whole table"),
        ("impute ledger firms -o out --previous old.csv", "--previous needs the whole table"),
        ("impute ledger firms -o out --imputations 3", "--imputations needs the whole table"),
        ("impute ledger firms -o out --variance", "--variance needs the whole table"),
        ("impute ledger firms", "Name it with -o"),
        ("impute ledger firms -o spec.json", "spec.json: it exists"),
        ("impute ledger firms -o .", ".: it exists"),
        ("impute ledger firms -o firms/out", "would become part of firms"),
        ("impute ledger firms -o out --audit firms/changes.csv", "would become part of firms"),
        ("impute ledger firms -o absent/out", "cannot write there"),
        ("impute ledger absent -o out", "absent: No such file"),
        ("impute ledger - -o out", "reads a folder"),
        ("impute ledger s3://bucket/firms -o out", "reads a folder"),
        ("impute legder firms -o out", 'no model "legder"'),
        ("impute ledger firms -o out", '"none://scheduler": no Dask scheduler answers'),
    ],
)
def test_what_a_cluster_cannot_do_is_named(firms, line, cause):
    assert cause in firms.refusal(f"{line} {NOWHERE}")
    assert sorted(path.name for path in Path().iterdir()) == ["firms", "spec.json"]


def test_an_empty_address_does_not_start_a_cluster(firms):
    assert "scheduler's address" in firms.refusal("impute ledger firms -o out --cluster ''")


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda: Path("firms/notes.txt").write_text("x"), "notes.txt: this is not a whole Parquet"),
        (lambda: save("firms/loose.parquet"), 'is in a folder "region=..."'),
        (lambda: save("firms/region=S/a.parquet", extra=[1, 2]), 'has the column "extra"'),
        (lambda: Path("firms/_delta_log").mkdir(), "Delta Lake"),
        (lambda: Path("firms/region=N/part.parquet").unlink(), "no Parquet file with records"),
    ],
)
def test_a_folder_that_is_not_one_table_is_refused(firms, spoil, cause):
    spoil()
    assert cause in firms.refusal(f"impute ledger firms -o out {NOWHERE}")


@pytest.mark.parametrize(
    ("step", "cause"),
    [
        ({"targets": ["kind"], "imputation": "frequency"}, 'imputation = "frequency"'),
        (
            {"targets": ["kind"], "hot_deck": {}, "imputation": "sequential"},
            'imputation = "sequential"',
        ),
        (
            {
                "targets": ["sales"],
                "robust_tree": {},
                "imputation": "donor",
                "imputation_options": {"max_donor_uses": 2},
            },
            "max_donor_uses",
        ),
    ],
)
def test_a_step_that_needs_the_whole_file_is_refused_by_name(firms, step, cause):
    rows = (f"{n},{'ab'[n % 2]},{100 + n}" for n in range(40))
    firms.write("shops.csv", "\n".join(["size,kind,sales", *rows]))
    kinds = {"size": "number", "kind": "category", "sales": "number"}
    variables = {name: {"type": kind} for name, kind in kinds.items()}
    steps = [{**step, "covariates": ["size"]}]
    firms.fit({"name": "shops", "variables": variables, "steps": steps}, "shops.csv")
    assert f"steps[0] has {cause}" in firms.refusal(f"impute shops firms -o out {NOWHERE}")
