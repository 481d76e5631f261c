import uuid
from contextlib import closing

import pytest

from emendo.store.location import open_store
from tests.processes import redis_server


@pytest.fixture(scope="session")
def shared_redis():
    with redis_server() as redis:
        yield redis


@pytest.fixture(params=["sqlite", "redis"])
def url(request, tmp_path):
    if request.param == "sqlite":
        return f"sqlite:///{tmp_path / 'store.db'}"
    return f"{request.getfixturevalue('shared_redis').url}?prefix={uuid.uuid4().hex}"


@pytest.fixture
def store(url):
    with closing(open_store(url)) as opened:
        yield opened
