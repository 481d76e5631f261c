"""One certificate for both ports, which can be replaced while they serve."""

import ssl
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import grpc

from emendo.server.rotation import Rotating
from emendo_client.errors import InvalidFile


@dataclass(frozen=True)
class _Identity:
    for_grpc: grpc.ServerCertificateConfiguration
    for_http: ssl.SSLContext


class Tls:
    """New connections get the files' latest contents. Open ones carry on."""

    def __init__(self, certificate: Path, key: Path, client_ca: Path | None) -> None:
        self._certificate, self._key, self._client_ca = certificate, key, client_ca
        paths = [certificate, key, *([client_ca] if client_ca else [])]
        self.files = Rotating(paths, self._identity)

    def grpc_credentials(self) -> grpc.ServerCredentials:
        given = self.files.value

        def changed() -> Any:
            nonlocal given
            previous, given = given, self.files.value
            return None if given is previous else given.for_grpc

        mutual = self._client_ca is not None
        return grpc.dynamic_ssl_server_credentials(given.for_grpc, changed, mutual)

    def http_context(self) -> ssl.SSLContext:
        def use_latest(connection: Any, _server_name: str | None, _context: object) -> None:
            connection.context = self.files.value.for_http

        context = self.files.value.for_http
        context.sni_callback = use_latest  # Called at each handshake, with a server name or not.
        return context

    def _identity(self, contents: list[bytes]) -> _Identity:
        certificate, key, *authorities = contents
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        # A resumed session would skip the check against authorities that have since changed.
        context.options |= ssl.OP_NO_TICKET
        context.num_tickets = 0
        try:
            context.load_cert_chain(self._certificate, self._key, password=lambda: b"")
        except OSError:
            raise InvalidFile(
                f"{self._certificate} and {self._key} are not a PEM certificate and its own "
                "unencrypted key."
            ) from None
        if self._client_ca:
            context.verify_mode = ssl.CERT_REQUIRED
            try:
                context.load_verify_locations(self._client_ca)
            except OSError:
                raise InvalidFile(f"{self._client_ca} holds no PEM certificate.") from None
        for_grpc = grpc.ssl_server_certificate_configuration([(key, certificate)], *authorities)
        return _Identity(for_grpc, context)
