"""The review list, the audit and the notices, through the client in process."""

import numpy as np
import pandas as pd
import pytest

import emendo
from emendo.app import chunks
from emendo.editing.batch import batches
from emendo_client.errors import InvalidRequest, InvalidTable
from tests.editing.surveys import TREE, blank, firms
from tests.support import spec_for

TRUE = firms().assign(weight=2.0)
RAW = blank(TRUE, "goods", np.s_[10::20])
RAW.loc[[3, 4, 5], "services"] *= [100, 1000, 10]
RAW.loc[3, "weight"] = 500.0
STEP = {"targets": ["goods", "services", "sales"], "covariates": ["size", "region"], **TREE}
SPEC = spec_for(TRUE, STEP, weight="weight", rules=[{"check": "sales == goods + services"}])


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    with emendo.local(f"sqlite:///{tmp_path_factory.mktemp('store') / 'store.db'}") as client:
        client.fit(SPEC, RAW)
        yield client


def test_the_review_list_ranks_by_weighted_effect_on_the_total(client):
    review = client.detect("m", RAW, review=True).review
    assert review["id"][:3].tolist() == ["F0003", "F0004", "F0005"]
    errors = (RAW["weight"] * (RAW["services"] - TRUE["services"]))[[3, 4, 5]]
    effects = errors.to_numpy() / (RAW["weight"] * TRUE["services"]).sum()
    np.testing.assert_allclose(review["effect"][:3], effects, rtol=0.02)
    np.testing.assert_allclose(review["remaining_error"][0], effects[1:].sum(), rtol=0.02)
    assert review["remaining_error"].iloc[-1] == pytest.approx(0, abs=1e-9)


def test_a_shorter_review_list_still_counts_the_errors_beyond_it(client):
    whole, short = (
        client.detect("m", RAW, review_limit=n, domains=["region"]).review for n in (99, 2)
    )
    pd.testing.assert_frame_equal(short, whole[:2])


def test_the_audit_has_one_row_for_each_changed_cell(client):
    result = client.impute("m", RAW, replace_flagged=True, audit=True)
    items = STEP["targets"]
    changed = (result.table[items] != RAW[items]).stack()
    assert set(zip(result.audit["row"] - 1, result.audit["variable"], strict=True)) == set(
        changed[changed].index
    )
    entry = result.audit.set_index("id").loc["F0004"]
    assert [float(entry["old"]), float(entry["new"])] == [RAW["services"][4], TRUE["services"][4]]
    assert entry[["status", "reason", "method", "model"]].tolist() == [
        "corrected",
        "too_high",
        "rules",
        result.model,
    ]


def test_batches_and_reply_sizes_change_nothing(client, monkeypatch):
    before = client.impute("m", RAW, replace_flagged=True, audit=True)
    review = client.detect("m", RAW, review=True).review
    monkeypatch.setattr(batches, "BATCH_CELLS", 1)
    monkeypatch.setattr(chunks, "REPLY_BYTES", 2000)
    after = client.impute("m", RAW, replace_flagged=True, audit=True)
    pd.testing.assert_frame_equal(after.table, before.table)
    pd.testing.assert_frame_equal(after.audit, before.audit)
    pd.testing.assert_frame_equal(client.detect("m", RAW, review=True).review, review)


def test_an_unseen_code_and_kept_flags_are_noticed(client):
    notices = " ".join(client.impute("m", RAW.assign(region="W")).notices)
    assert 'region: the fit never saw "W"' in notices and "left unresolved: services 3" in notices


def test_several_imputations_need_a_random_imputer(client):
    with pytest.raises(InvalidRequest, match='imputes by "mean" with no random draw'):
        client.impute("m", RAW, imputations=5)


@pytest.mark.parametrize(("imputation", "warns"), [("regression", True), ("draw", False)])
def test_several_imputations_say_if_targets_do_not_predict_each_other(client, imputation, warns):
    client.fit(SPEC | {"name": "several", "steps": [STEP | {"imputation": imputation}]}, RAW)
    several, one = (client.impute("several", RAW, imputations=m).notices for m in (2, None))
    assert ("can come out too weak" in " ".join(several)) == warns
    assert "can come out too weak" not in " ".join(one)


def test_the_version_follows_the_spec_and_the_data_but_not_the_order_of_keys(client):
    turned = SPEC | {"variables": dict(reversed(SPEC["variables"].items()))}
    versions = [client.fit(s, d, publish=False).version for s, d in ((turned, RAW), (SPEC, TRUE))]
    assert versions[0] == client.get_model("m").version != versions[1]


def test_a_model_with_history_refuses_a_file_without_it(client):
    spec = spec_for(TRUE, STEP, name="panel", variables={"sales": {"previous": "last"}})
    assert any("No record has last" in notice for notice in client.fit(spec, TRUE).notices)
    client.fit(spec, TRUE.assign(last=TRUE["sales"]))
    with pytest.raises(InvalidTable, match="fitted with last period's values"):
        client.detect("panel", TRUE)
