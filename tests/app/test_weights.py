import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import emendo
from emendo.app import chunks
from emendo.app.context import App
from emendo.app.rpcs import RPCS
from emendo.app.weights import look_up_weight
from emendo.records.table import to_message
from emendo.store.location import open_store
from emendo_client.errors import (
    CannotCalibrate,
    InvalidRequest,
    InvalidSpec,
    InvalidTable,
    NotFound,
)
from emendo_client.v1.weights_pb2 import CalibrateWeightsRequest, LookUpWeightRequest
from tests.support import load, spec_for, table_of

PAIR = pd.DataFrame({"id": ["01", "1"], "weight": [2.0, 6.0]})


@pytest.fixture
def client(tmp_path):
    with emendo.local(f"sqlite:///{tmp_path / 'store.db'}") as client:
        yield client


def scaled_to(total, **spec):
    totals = {"margins": [{"total": total}]}
    return {"name": "w", "id": "id", "weight": "weight", "totals": totals, **spec}


def test_a_spec_that_asks_for_nothing_is_refused(client):
    with pytest.raises(InvalidSpec, match="at least one of"):
        client.calibrate({"name": "w", "weight": "weight"}, PAIR)


def test_padding_is_no_part_of_an_id(client):
    client.calibrate(scaled_to(16), PAIR.assign(id=["01 ", "1"]))
    assert [client.look_up_weight("w", text) for text in ("01", "01 ")] == pytest.approx([4, 4])


def test_a_weight_is_looked_up_by_its_exact_id(client):
    client.calibrate(scaled_to(16), PAIR)
    assert [client.look_up_weight("w", text) for text in PAIR["id"]] == pytest.approx([4, 12])
    with pytest.raises(NotFound, match='id "001"'):
        client.look_up_weight("w", "001")


def test_an_id_may_be_several_columns_or_the_row_number(client):
    data = pd.DataFrame({"home": ["1", "11"], "person": ["11", "1"], "weight": [2.0, 6.0]})
    client.calibrate(scaled_to(16, id=["home", "person"]), data)
    assert client.look_up_weight("w", "11", "1") == pytest.approx(12)
    with pytest.raises(InvalidRequest, match="home, person"):
        client.look_up_weight("w", "11")
    client.calibrate(scaled_to(16, id=None, name="rows"), data)
    assert client.look_up_weight("rows", "1") == pytest.approx(4)


def test_a_refused_or_unpublished_set_leaves_the_published_one(client):
    first = client.calibrate(scaled_to(16), PAIR).info
    draft = client.calibrate(scaled_to(24), PAIR, publish=False).info
    with pytest.raises(CannotCalibrate):
        client.calibrate(scaled_to(2), PAIR.assign(weight=[1.0, 1.0]).iloc[:1])
    with pytest.raises(InvalidTable, match="also that of row 1"):
        client.calibrate(scaled_to(30), PAIR.assign(id="7"))
    assert client.get_weight_set("w") == first
    assert client.look_up_weight(f"w@{draft.version}", "1") == pytest.approx(18)


def test_outlier_weights_follow_the_model_and_record_its_version(client):
    data = load("schools-sample")
    data.loc[3, "enrolment"] *= 1000
    step = {"targets": ["enrolment"], "covariates": ["tested"], "robust_tree": {"threshold": 0.1}}
    model = client.fit(spec_for(data, step, weight="weight"), data)
    outliers = {"model": "m", "target": "enrolment", "strata": ["type"]}
    spec = {"name": "w", "id": "id", "weight": "weight", "outliers": outliers}
    result = client.calibrate(spec, data)
    weights = result.table["final_weight"]
    assert weights[3] == 1 and result.info.model == f"m@{model.version}"
    assert_allclose(weights.groupby(data["type"]).sum(), data.groupby("type")["weight"].sum())
    with pytest.raises(InvalidSpec, match=r'outliers.target.*mean "enrolment"'):
        client.calibrate({**spec, "outliers": {**outliers, "target": "enrollment"}}, data)


def test_a_large_set_comes_in_pieces_and_a_lookup_reads_one_chunk(tmp_path, monkeypatch):
    app = App(open_store(f"sqlite:///{tmp_path / 'store.db'}"))
    records = 60_000
    data = pd.DataFrame({"id": [f"é{k:030}" for k in range(records)]})
    data["weight"] = 2.0 + np.arange(records)
    spec = {**scaled_to(2 * data["weight"].sum()), "id": {"string_value": "id"}}
    monkeypatch.setattr(chunks, "REPLY_BYTES", 500_000)
    request = CalibrateWeightsRequest(spec=spec, table=to_message(table_of(data)))
    replies = list(RPCS["CalibrateWeightsStream"].replies(app, [request]))
    assert len(replies) > 5 and max(reply.ByteSize() for reply in replies) < 510_000
    assert len(app.weight_sets.get("w").chunks) > 2

    reads, read = [], app.store.chunk
    monkeypatch.setattr(app.store, "chunk", lambda *place: reads.append(1) or read(*place))
    some = data.iloc[::1500]
    found = [look_up_weight(app, LookUpWeightRequest(weight_set="w", id=[i])) for i in some["id"]]
    assert_allclose([reply.final_weight for reply in found], 2 * some["weight"])
    assert len(reads) == len(some)


@pytest.mark.parametrize("method", ["automatic", "robust_tree", "robust_regression"])
def test_a_corrected_value_is_weighted_as_it_now_stands(client, method):
    random = np.random.default_rng(0)
    data = pd.DataFrame({"id": [f"r{i}" for i in range(300)], "x": random.lognormal(5, 0.5, 300)})
    data = data.assign(y=2 * data["x"] * random.lognormal(0, 0.1, 300), weight=50.0)
    step = {"targets": ["y"], "covariates": ["x"], method: {}}
    client.fit(spec_for(data, step, weight="weight"), data)
    edited = data.assign(y_status="reported", y_reported=np.nan)
    edited.loc[:1, "y_status"], edited.loc[:1, "y_reported"] = "corrected", 1000 * data["y"][:2]
    edited.loc[:2, "y"] = 2 * data["x"][:3] * [1, 100, 1000]
    spec = {"name": "w", "id": "id", "weight": "weight", "outliers": {"model": "m", "target": "y"}}
    weights = client.calibrate(spec, edited).table["final_weight"]
    assert weights[0] == pytest.approx(50, rel=0.15)
    assert weights[1:3].max() < 5


def test_created_replicates_are_stored_and_can_be_read_back_from_the_file(client, tmp_path):
    data = load("schools-sample")
    replication = {"method": "bootstrap", "count": 20}
    spec = scaled_to(6194, design={"strata": ["type"]}, replication=replication)
    made = client.calibrate(spec, data)
    names = [f"replicate_{k}" for k in range(1, 21)]
    assert list(made.table.columns) == ["id", "final_weight", *names]
    assert (made.info.replication.scale, made.info.replication.degrees_of_freedom) == (0.05, 19)

    app = App(open_store(f"sqlite:///{tmp_path / 'store.db'}"))
    request = LookUpWeightRequest(weight_set="w", id=[data["id"][7]], replicates=True)
    assert list(look_up_weight(app, request).replicates) == list(made.table.loc[7, names])

    made.table.to_csv(tmp_path / "in.csv", index=False)
    published = {"replicates": ["replicate_1..replicate_20"], "replication": {"scale": 0.05}}
    spec = scaled_to(2 * 6194, name="again", weight="final_weight", **published)
    client.calibrate(spec, tmp_path / "in.csv", output=tmp_path / "out.csv")
    doubled = pd.read_csv(tmp_path / "out.csv")[[f"{name}_final" for name in names]]
    assert_allclose(doubled, 2 * made.table[names])

    client.calibrate(scaled_to(16, name="plain"), PAIR)
    with pytest.raises(InvalidRequest, match="without replicate weights"):
        look_up_weight(app, LookUpWeightRequest(weight_set="plain", id=["1"], replicates=True))
