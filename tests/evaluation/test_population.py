import numpy as np
import pandas as pd
import pytest

from emendo.evaluation.options import Options
from emendo.evaluation.population import Population
from emendo.records.table import Table
from emendo_client.v1.evaluation_pb2 import EvaluateRequest
from tests.support import fit, frame_of, spec_for, table_of


def population_of(data, **spec):
    step = {"targets": ["a", "b"], "robust_tree": {"threshold": 0.1}}
    model = fit(spec_for(data, step, **spec), data)
    options = Options.read(EvaluateRequest(specs=[model.info.spec]), has_truth=False)
    return Population.of([model], table_of(data), Table({}), options)


def test_masks_replay_the_file_s_patterns_at_their_rates():
    data = pd.DataFrame({"a": np.full(4000, 5.0), "b": 7.0, "a_status": "confirmed"})
    data.loc[:399, ["a", "b"]] = np.nan
    data.loc[400:1199, "b"] = np.nan
    table, masks = population_of(data).masked(0)
    masked = frame_of(table)
    a, b = masked["a"].isna(), masked["b"].isna()
    assert len(masked) == 2800 and (a == masks["a"]).all() and not (a & ~b).any()
    assert [(a & b).mean(), (b & ~a).mean()] == pytest.approx([0.1, 0.2], abs=0.02)
    assert (masked["a_status"].isna() == a).all()


def test_a_skipped_question_is_neither_a_gap_nor_masked_and_households_stay_whole():
    data = pd.DataFrame({"home": np.arange(200) // 2, "a": 5.0, "b": np.tile([7.0, -8], 100)})
    data.loc[:99:2, "b"] = np.nan
    population = population_of(
        data, group="home", variables={"b": {"not_applicable_codes": ["-8"]}}
    )
    masked = frame_of(population.masked(0)[0])
    assert masked["home"].tolist() == data["home"][100:].tolist()
    assert (masked["b"][1::2] == -8).all() and masked["b"].isna().any()
