import pytest

import emendo
from tests.commands import LEDGER


@pytest.fixture
def local(tmp_path):
    """A client in process, whose store holds the model `ledger`."""
    with emendo.local(f"sqlite:///{tmp_path / 'store.db'}") as client:
        client.fit(LEDGER)
        yield client
