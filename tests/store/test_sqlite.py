import sqlite3
from contextlib import closing

import numpy as np
import pytest

from emendo.store.artefact import Kind
from emendo.store.location import open_store
from emendo_client.errors import Damaged, InvalidRequest, Unavailable
from tests.store.artefacts import artefact


def test_the_default_store_is_a_private_file_in_the_data_folder(tmp_path, monkeypatch):
    monkeypatch.delenv("EMENDO_STORE", raising=False)
    for variable in ("HOME", "XDG_DATA_HOME"):
        monkeypatch.setenv(variable, str(tmp_path))
    open_store().put(artefact())
    (file,) = tmp_path.rglob("emendo/store.db")
    assert file.stat().st_mode & 0o777 == 0o600


def test_a_deleted_model_leaves_no_bytes_in_the_file(tmp_path):
    store = open_store(f"sqlite:///{tmp_path / 'store.db'}")
    store.put(artefact(donors=np.array([b"respondent"] * 1000)))
    store.put(artefact("other"))
    assert b"respondent" in (tmp_path / "store.db").read_bytes()
    store.delete(Kind.MODEL, "retail", force=True)
    assert not any(b"respondent" in file.read_bytes() for file in tmp_path.iterdir())


def test_a_file_that_is_not_a_store_is_refused_and_left_alone(tmp_path):
    (tmp_path / "returns.csv").write_text("id,turnover\n" * 100)
    with closing(sqlite3.connect(tmp_path / "other.db")) as db:
        db.execute("CREATE TABLE people (name)")
    for name, kind in (("returns.csv", Damaged), ("other.db", InvalidRequest)):
        before = (tmp_path / name).read_bytes()
        with pytest.raises(kind, match=name):
            open_store(f"sqlite:///{tmp_path / name}").put(artefact())
        assert (tmp_path / name).read_bytes() == before


def test_a_folder_is_not_a_store(tmp_path):
    with pytest.raises(Unavailable, match=tmp_path.name):
        open_store(f"sqlite:///{tmp_path}").listing(Kind.MODEL)


@pytest.mark.parametrize(
    "url", ["store.db", "sqlite://store.db", "sqlite:///:memory:", "pg://a:b@c"]
)
def test_an_unknown_kind_of_url_is_refused(url):
    with pytest.raises(InvalidRequest, match="sqlite:/// followed by"):
        open_store(url)
