"""Two servers that the tests share. Each already has the model `retail/base`."""

import hashlib

import pytest

from tests.certificates import Authority
from tests.processes import emendo_server, redis_server
from tests.server import survey
from tests.server.transports import Grpc, Http

TOKENS = f"""
tokens = [
  {{ name = "all", token = "all-0123456789abcdef", scopes = ["edit", "files", "admin"] }},
  {{ name = "edit", token = "edit-0123456789abcdef", scopes = ["edit"] }},
  {{ name = "files", token = "files-0123456789abcdef", scopes = ["files"] }},
  {{ name = "admin", sha256 = "{hashlib.sha256(b"admin-0123456789abcdef").hexdigest()}", scopes = ["admin"] }},
  {{ name = "blind", token = "blind-0123456789abcdef", scopes = ["edit"], donor_values = false }},
  {{ name = "census", token = "census-0123456789abcdef", scopes = ["edit", "files", "admin"], prefixes = ["census/"] }},
]
"""  # noqa: E501


@pytest.fixture(scope="package")
def open_server():
    """On SQLite, with the default limits and no TLS or tokens."""
    flags = "--try-it", "--cors-origin", "https://forms.example", "--allowed-host", "proxy.example"
    with emendo_server(None, *flags) as server:
        server.client = lambda kind=Grpc: kind(server)
        server.client()("FitModel", spec=survey.spec("retail/base"), table=survey.table())
        yield server


@pytest.fixture(scope="package")
def guarded_server(tmp_path_factory):
    """On Redis, with mutual TLS, tokens and low limits, all set through the environment."""
    folder = tmp_path_factory.mktemp("secrets")
    (folder / "tokens.toml").write_text(TOKENS)
    authority = Authority(folder, "agency")
    certificate, key = authority.issue("server")
    tls = dict(zip(("certificate", "key"), authority.issue("capture-1"), strict=True))
    settings = {
        "TLS_CERTIFICATE": certificate,
        "TLS_KEY": key,
        "TLS_CLIENT_CA": authority.path,
        "TOKENS": folder / "tokens.toml",
        "AUDIT_LOG": folder / "audit.log",
        "LOG_LEVEL": "debug",
        "MONITOR_PORT": 0,
        "POLL_SECONDS": 0.05,
        "MAX_ROWS": 1000,
        "MAX_COLUMNS": 10,
        "MAX_MESSAGE_MB": 1,
        "MAX_RECORD_KB": 4,
        "MAX_STREAMS": 2,
        "MAX_JOBS": 2,
        "MAX_FITS": 1,
    }
    variables = {f"EMENDO_{name}": value for name, value in settings.items()}
    with redis_server() as redis, emendo_server(redis.url, **variables) as server:
        server.secrets, server.tls = folder, {"ca": authority.path, **tls}
        server.client = lambda kind=Grpc, token="all": kind(
            server, token and f"{token}-0123456789abcdef", **server.tls
        )
        server.client()("FitModel", spec=survey.spec("retail/base"), table=survey.table())
        yield server


@pytest.fixture(params=["open_server", "guarded_server"], ids=["sqlite", "redis"])
def server(request):
    return request.getfixturevalue(request.param)


@pytest.fixture(params=[Grpc, Http], ids=["grpc", "http"])
def kind(request):
    return request.param
