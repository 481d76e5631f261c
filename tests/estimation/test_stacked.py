"""One table that holds several imputations must not pass for a larger sample."""

import numpy as np
import pandas as pd
import pytest

import emendo
from emendo_client.errors import InvalidRequest
from tests.estimation.samples import cells, of, run

SIZE = 60
SPEC = {"weight": "w", "design": {"strata": ["size"]}} | of("total")


def stacked(copies, by_record=False):
    random = np.random.default_rng(0)
    gaps, given = random.random(SIZE) < 0.3, random.integers(0, 500, SIZE)
    firms = pd.DataFrame({"firm": range(SIZE), "size": np.repeat(["L", "S"], SIZE // 2)})
    firms["w"] = np.where(firms["size"] == "L", 2.0, 8.0)
    firms["y_status"] = np.where(gaps, "imputed", "reported")
    whole = pd.concat(
        firms.assign(y=np.where(gaps, random.integers(0, 500, SIZE), given), number=k + 1)
        for k in range(copies)
    )
    return (whole.sort_index(kind="stable") if by_record else whole).reset_index(drop=True)


@pytest.mark.parametrize("copies", [2, 5, 10])
def test_completed_files_that_follow_each_other_are_refused(copies):
    table = stacked(copies)
    with pytest.raises(InvalidRequest, match=f"each record {copies} times, as stacked"):
        run(SPEC, table)
    with pytest.raises(InvalidRequest, match=f"last period's table: .* {copies} times"):
        run(SPEC, stacked(1), previous=table)


@pytest.mark.parametrize("copies", [2, 5, 10])
def test_copies_that_could_be_households_or_waves_get_a_notice(copies):
    waves = stacked(copies)
    waves.loc[waves.index[waves.y_status == "reported"][0], "y"] += 1
    for table in stacked(copies, by_record=True), stacked(copies).drop(columns="y_status"), waves:
        assert f"each record {copies} times" in " ".join(run(SPEC, table).notices)


@pytest.mark.parametrize("name", [".imp", "Imputation_", "_mi_m"])
def test_a_column_that_numbers_imputations_is_refused_in_any_order_of_rows(tmp_path, name):
    table = stacked(3).rename(columns={"number": name}).sample(frac=1, random_state=0)
    table.to_csv(tmp_path / "long.csv", index=False)
    with emendo.local(str(tmp_path / "store.db")) as client:
        for spec, given in (SPEC, table), (SPEC | {"id": [name, "firm"]}, tmp_path / "long.csv"):
            with pytest.raises(InvalidRequest, match=f'"{name}" numbers 3 imputations'):
                client.estimate(spec, given)


def test_each_imputation_may_be_a_domain():
    table = stacked(3).rename(columns={"number": ".imp"})
    totals = (table.w * table.y).groupby(table[".imp"]).sum()
    assert list(cells(SPEC | of("total", by=[".imp"]), table).estimate) == list(totals)


def test_sorted_records_couples_and_a_flag_named_imp_are_no_copies():
    random = np.random.default_rng(1)
    persons = pd.DataFrame({"size": "L", "w": np.repeat(random.uniform(1, 9, 300), 2)})
    persons["imp"] = random.integers(0, 3, 600)
    for answers in random.integers(0, 2, 600), random.integers(0, 80, 600):
        table = persons.assign(y=answers)
        assert not run(SPEC, table).notices
        assert not run(SPEC, table.sort_values("y").assign(w=3.0)).notices


@pytest.mark.parametrize("name", ["imp", "IMP", "imputation", "Imputation", "mj"])
@pytest.mark.parametrize("codes", [[0, 1], [1, 2], [1500.5, None, 20]])
def test_imports_or_a_flag_do_not_pass_for_numbers_of_imputations(tmp_path, name, codes):
    table = stacked(1).drop(columns="y_status").assign(**{name: codes * (SIZE // len(codes))})
    table.to_csv(tmp_path / "firms.csv", index=False)
    with emendo.local(str(tmp_path / "store.db")) as client:
        for given in table, tmp_path / "firms.csv":
            result = client.estimate(SPEC, given)
            assert pd.DataFrame(result.table).estimate[0] == (table.w * table.y).sum()
            assert not result.notices
