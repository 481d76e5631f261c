import pytest

from tests.commands import LEDGER, Desk


@pytest.fixture
def desk(tmp_path, monkeypatch):
    return Desk(tmp_path, monkeypatch)


@pytest.fixture
def ledger(desk):
    """A desk whose store holds the model `ledger`."""
    desk.fit(LEDGER)
    return desk
