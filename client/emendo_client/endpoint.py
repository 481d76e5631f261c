"""Where a server is, and how to prove who calls it."""

import os
import re
from ipaddress import ip_address
from pathlib import Path
from typing import TypeAlias

import grpc

from emendo_client.errors import InvalidFile, InvalidRequest

Pem: TypeAlias = bytes | str | os.PathLike[str]
"""The path of a PEM file, or its content as bytes."""

CHANNEL_OPTIONS = (
    ("grpc.max_receive_message_length", -1),
    # A name with several addresses, such as a headless Service's, has its calls spread over them.
    ("grpc.lb_policy_name", "round_robin"),
    # gRPC waits up to two minutes between attempts to reconnect, which would outlast any retry.
    ("grpc.initial_reconnect_backoff_ms", 100),
    ("grpc.max_reconnect_backoff_ms", 1000),
)
_SCHEMES = {"grpc://": False, "http://": False, "grpcs://": True, "https://": True}
_RESOLVER = re.compile(r"^(dns|ipv4|ipv6):(//[^/]*/|/)?")


class Endpoint:
    def __init__(
        self,
        address: str,
        token: str | None = None,
        tls: bool = False,
        ca: Pem | None = None,
        certificate: Pem | None = None,
        key: Pem | None = None,
    ) -> None:
        if not isinstance(address, str):
            raise InvalidRequest(f'The server\'s address is text, such as "localhost:{address}".')
        target = address.strip()
        for scheme, secure in _SCHEMES.items():
            if target.startswith(scheme):
                target, tls = target.removeprefix(scheme).rstrip("/"), tls or secure
        if not target:
            raise InvalidRequest("The server's address is empty. Write it as host:port.")
        if (certificate is None) != (key is None):
            raise InvalidRequest("Mutual TLS needs both a certificate and its key.")
        self.target, self.metadata, self.credentials = target, _authorization(token), None
        if tls or ca is not None or certificate is not None:
            self.credentials = grpc.ssl_channel_credentials(
                _pem(ca, "CERTIFICATE"), _pem(key, "PRIVATE KEY"), _pem(certificate, "CERTIFICATE")
            )

    @property
    def options(self) -> tuple[tuple[str, int | str], ...]:
        """gRPC obeys `https_proxy` even for this machine, which a proxy would take for its own."""
        if all(map(_is_this_machine, _RESOLVER.sub("", self.target).split(","))):
            return (*CHANNEL_OPTIONS, ("grpc.enable_http_proxy", 0))
        return CHANNEL_OPTIONS


def _is_this_machine(address: str) -> bool:
    with_port = re.fullmatch(r"(\[.*\]|[^:]*):\w+", address)
    host = (with_port[1] if with_port else address).strip("[]").removesuffix(".").lower()
    try:
        number = ip_address(host)
    except ValueError:
        return host == "localhost" or host.endswith(".localhost")
    number = getattr(number, "ipv4_mapped", None) or number
    return number.is_loopback or number.is_unspecified


def _authorization(token: str | None) -> tuple[tuple[str, str], ...]:
    token = (token or "").strip()
    if not (token.isascii() and token.isprintable()):
        raise InvalidRequest("The token must be one line of printable ASCII.")
    return (("authorization", f"Bearer {token}"),) if token else ()


def _pem(source: Pem | None, holding: str) -> bytes | None:
    if source is None:
        return None
    try:
        content = source if isinstance(source, bytes) else Path(source).read_bytes()
    except OSError as error:
        raise InvalidFile(f"{error.filename}: {error.strerror}.") from None
    if f"{holding}-----".encode() not in content:
        name = "The given bytes" if isinstance(source, bytes) else source
        raise InvalidFile(f"{name}: expected a {holding.lower()} in PEM form.")
    return content
