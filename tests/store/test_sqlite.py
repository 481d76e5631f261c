import sqlite3
from contextlib import closing
from pathlib import PurePosixPath, PureWindowsPath

import numpy as np
import pytest

from emendo.store.artefact import Kind
from emendo.store.location import file_named, open_store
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


def test_sqlite_is_given_only_the_path_by_position_as_python_3_15_requires(tmp_path, monkeypatch):
    connect = sqlite3.connect
    monkeypatch.setattr(sqlite3, "connect", lambda path, /, **named: connect(path, **named))
    assert open_store(f"sqlite:///{tmp_path / 'store.db'}").listing(Kind.MODEL) == []


@pytest.mark.parametrize("path", ["my models/store.db", "~/my models/store.db", "{}/store.db"])
def test_a_plain_path_is_the_same_store_as_its_url(path, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("EMENDO_STORE", path.format(tmp_path / "my models"))
    open_store().put(artefact())
    (history,) = open_store(f"sqlite:///{tmp_path}/my models/store.db").listing(Kind.MODEL)
    assert history.name == "retail"


@pytest.mark.parametrize(
    ("location", "path"),
    [
        (r"C:\Models\store.db", r"C:\Models\store.db"),
        ("c:/Models/store.db", r"C:\Models\store.db"),
        (r'"C:\My models\store.db"', r"C:\My models\store.db"),
        ("sqlite:///C:/Models/store.db", r"C:\Models\store.db"),
        (r"\\files\share\store.db", r"\\files\share\store.db"),
        (r"\\?\C:\Models\store.db", r"\\?\C:\Models\store.db"),
    ],
)
def test_a_windows_path_is_not_taken_for_a_url(location, path):
    assert file_named(location, PureWindowsPath) == PureWindowsPath(path)


@pytest.mark.parametrize(
    "url",
    ["sqlite://store.db", "sqlite:///:memory:", "pg://a:secret@c", "127.0.0.1:6379", "redis:/c"],
)
@pytest.mark.parametrize("system", [PurePosixPath, PureWindowsPath])
def test_an_unknown_or_mistyped_url_is_not_taken_for_a_path(url, system):
    with pytest.raises(InvalidRequest, match="the path of a file") as refusal:
        file_named(url, system)
    assert "secret" not in refusal.value.message
