"""What an operator can set. Each field is a flag of `emendo serve` and an `EMENDO_` variable."""

# ruff: noqa: RUF009  (`_setting` returns a dataclass field)

import ipaddress
import re
import socket
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from emendo_client.errors import InvalidRequest

MIB = 1 << 20
TRY_IT_PORT = 8080
_ORIGIN = re.compile(r"\*|null|[a-z][a-z0-9+.-]*://[^/\s*A-Z]+")


def _setting(default: object, text: str, **bounds: object) -> Any:
    return field(default=default, metadata={"help": text, **bounds})


@dataclass(frozen=True)
class Settings:
    host: str = _setting("127.0.0.1", "The address to listen on.")
    port: int = _setting(50051, "The gRPC port. 0 picks a free one.", min=0, max=65535)
    http_port: int | None = _setting(None, "Also serve JSON over HTTP here.", min=0, max=65535)
    monitor_port: int | None = _setting(
        None, "Serve /livez, /readyz and /metrics here, without TLS or tokens.", min=0, max=65535
    )
    try_it: bool = _setting(False, f"Serve the try-it page on the HTTP port, or on {TRY_IT_PORT}.")
    workers: int = _setting(1, "Serving processes, which share the ports.", min=1)

    store: str | None = _setting(None, "The store's URL or path. By default, in your data folder.")
    preload: tuple[str, ...] = _setting((), "A model to load before reporting ready.")
    poll_seconds: float = _setting(1.0, "How often to look for refits and new tokens.", min=0.01)
    cache_mb: int = _setting(1024, "MiB of models to hold in memory.", min=1)

    tls_certificate: Path | None = _setting(None, "The server's certificate chain, in PEM.")
    tls_key: Path | None = _setting(None, "Its private key, in PEM.")
    tls_client_ca: Path | None = _setting(None, "Require client certificates signed by these CAs.")
    tokens: Path | None = _setting(None, "A TOML file of bearer tokens. Every call then needs one.")
    insecure: bool = _setting(False, "Listen beyond loopback without TLS or authentication.")
    cors_origin: tuple[str, ...] = _setting((), "A web origin whose pages may call the HTTP port.")
    allowed_host: tuple[str, ...] = _setting((), "A further Host that an open server answers to.")

    max_rows: int = _setting(200_000_000, "Rows in one call's table.", min=1)
    max_columns: int = _setting(10_000, "Columns in one call's table.", min=1)
    max_message_mb: int = _setting(32, "MiB in one request message or body.", min=1, max=1000)
    max_record_kb: int = _setting(512, "KiB in any request that has no table or file.", min=1)
    max_streams: int = _setting(1000, "Open streams of record edits.", min=1)
    max_jobs: int = _setting(4, "Table calls at once, fits included.", min=1)
    max_fits: int = _setting(2, "Fits, evaluations and drafts at once.", min=1)
    max_job_mb: int = _setting(8192, "MiB of memory for one fit or other table call.", min=1)
    max_spool_mb: int = _setting(
        16_384, "MiB on disk of jobs' tables and of unread replies.", min=1
    )
    max_idle_seconds: float = _setting(
        600.0, "How long a stream or job waits on its caller.", min=0.1
    )
    job_niceness: int = _setting(10, "How far table calls yield the CPU to edits.", min=0, max=19)

    drain_seconds: float = _setting(0.0, "After SIGTERM, serve this long while unready.", min=0)
    grace_seconds: float = _setting(25.0, "Then wait this long for calls in progress.", min=0)
    log_level: str = _setting(
        "info", "debug also logs each record edit.", choices=("debug", "info", "warning", "error")
    )
    audit_log: Path | None = _setting(None, "Also append the audit log to this file.")

    def check(self) -> None:
        """Refuse settings that contradict each other, or that expose the server by accident."""
        if (self.tls_certificate is None) != (self.tls_key is None):
            raise InvalidRequest("TLS needs both --tls-certificate and --tls-key.")
        if self.tls_client_ca and not self.tls_certificate:
            raise InvalidRequest("--tls-client-ca needs --tls-certificate and --tls-key.")
        protected = self.tls_certificate and (self.tokens or self.tls_client_ca)
        if not (self.on_loopback() or protected or self.insecure):
            raise InvalidRequest(
                f"To listen on {self.host}, give --tls-certificate and --tls-key, with --tokens or "
                "--tls-client-ca. If something else protects the server, give --insecure."
            )
        for origin in self.cors_origin:
            if not _ORIGIN.fullmatch(origin):
                raise InvalidRequest(
                    f'--cors-origin "{origin}" is not an origin. Write it in lower case and '
                    "without a path, as in https://forms.example.org."
                )
            if origin in ("*", "null") and not (self.tokens or self.insecure):
                raise InvalidRequest(
                    f'--cors-origin "{origin}" lets any web page call this server, so it needs '
                    "--tokens or --insecure."
                )

    def on_loopback(self) -> bool:
        return ipaddress.ip_address(self.address()).is_loopback

    def address(self) -> str:
        """Return the one IP address that `host` stands for, IPv4 if it has both."""
        try:
            found = socket.getaddrinfo(self.host.strip("[]"), None, type=socket.SOCK_STREAM)
        except (OSError, UnicodeError):
            raise InvalidRequest(f'--host "{self.host}" is not an address.') from None
        return str(min(found)[4][0])
