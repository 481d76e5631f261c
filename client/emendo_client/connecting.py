"""Open a client on a server."""

from emendo_client.aio import AsyncClient
from emendo_client.channel import AsyncGrpcTransport, GrpcTransport
from emendo_client.client import Client
from emendo_client.endpoint import Endpoint, Pem
from emendo_client.plans import Patience


def connect(
    address: str = "localhost:50051",
    *,
    token: str | None = None,
    tls: bool = False,
    ca: Pem | None = None,
    certificate: Pem | None = None,
    key: Pem | None = None,
    timeout: float | None = Patience.timeout,
    table_timeout: float | None = Patience.table_timeout,
    retries: int = Patience.retries,
) -> Client:
    """Return a client of the server at `host:port`. Nothing is sent before the first call.

    `tls` trusts the usual authorities, and `ca` trusts your own. `certificate` and `key` identify
    this client for mutual TLS. `table_timeout` is the deadline of streams, `timeout` of the rest.
    """
    patience = Patience(timeout, table_timeout, retries)
    return Client(GrpcTransport(Endpoint(address, token, tls, ca, certificate, key)), patience)


def connect_async(
    address: str = "localhost:50051",
    *,
    token: str | None = None,
    tls: bool = False,
    ca: Pem | None = None,
    certificate: Pem | None = None,
    key: Pem | None = None,
    timeout: float | None = Patience.timeout,
    table_timeout: float | None = Patience.table_timeout,
    retries: int = Patience.retries,
) -> AsyncClient:
    """As `connect`, for asyncio."""
    patience = Patience(timeout, table_timeout, retries)
    endpoint = Endpoint(address, token, tls, ca, certificate, key)
    return AsyncClient(AsyncGrpcTransport(endpoint), patience)
