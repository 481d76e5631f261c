import os

import pytest
from hypothesis import HealthCheck, Phase, settings

from tests.commands import LEDGER, Workspace

# Property tests are seeded, and a first example may have to wait for the compiler.
settings.register_profile(
    "emendo",
    derandomize=True,
    deadline=None,
    database=None,
    phases=[Phase.explicit, Phase.generate],  # shrinking a failure can take minutes
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("emendo")


@pytest.fixture(scope="session", autouse=True)
def _own_settings(tmp_path_factory):
    """No test reads the developer's settings, or writes to their store."""
    for name in [n for n in os.environ if n.startswith("EMENDO_") and n != "EMENDO_CACHE"]:
        del os.environ[name]
    os.environ["EMENDO_STORE"] = f"sqlite:///{tmp_path_factory.mktemp('store') / 'default.db'}"


@pytest.fixture
def workspace(tmp_path, monkeypatch):
    return Workspace(tmp_path, monkeypatch)


@pytest.fixture
def ledger(workspace):
    """A workspace whose store holds the model `ledger`."""
    workspace.fit(LEDGER)
    return workspace


def pytest_make_parametrize_id(val, argname):
    """A file's bytes can hold the time, and parallel workers must agree on every test's name."""
    return argname if isinstance(val, bytes) else None
