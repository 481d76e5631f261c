"""Read a Redis URL. No message here quotes it, because it may hold a password."""

import math
from dataclasses import dataclass
from typing import Any
from urllib.parse import parse_qsl, unquote, urlsplit

import redis
from redis.backoff import NoBackoff
from redis.retry import Retry

from emendo_client.errors import InvalidRequest, did_you_mean

_TLS = ("ssl_ca_certs", "ssl_certfile", "ssl_keyfile")
_SENTINEL = ("sentinel_username", "sentinel_password")
_DEFAULTS = {"prefix": "emendo", "timeout": "5", "retries": "4", "replicas": "0"}


@dataclass(frozen=True)
class RedisTarget:
    """A client that connects on first use, and the store's own options from the URL."""

    client: redis.Redis
    hosts: str
    prefix: str
    timeout: float
    retries: int
    replicas: int

    @classmethod
    def parse(cls, url: str) -> "RedisTarget":
        try:
            parts = urlsplit(url)
            credentials, _, hosts = parts.netloc.rpartition("@")
            tls, sentinel = parts.scheme.startswith("rediss"), parts.scheme.endswith("sentinel")
            addresses = [_address(host, 26379 if sentinel else 6379) for host in hosts.split(",")]
            path = [unquote(step) for step in parts.path.split("/") if step]
            service = path.pop(0) if sentinel else ""
            (database,) = map(int, path or ["0"])
            if parts.fragment or (len(addresses) > 1 and not sentinel):
                raise ValueError
        except (ValueError, IndexError):
            raise InvalidRequest(
                "The store's URL must look like redis://USER:PASSWORD@HOST:PORT/0 or "
                "redis+sentinel://USER:PASSWORD@HOST:PORT,HOST:PORT/SERVICE/0. Percent-encode "
                "special characters in the password."
            ) from None
        options = _options(parts.query, tls, sentinel)
        timeout = _number(options, "timeout", 0.001)
        connection: dict[str, Any] = {
            "socket_timeout": timeout,
            "socket_connect_timeout": timeout,
            "socket_keepalive": True,
            "retry": Retry(NoBackoff(), 0),  # The backend retries whole operations.
            **({"ssl": True} if tls else {}),
            **{name: options[name] for name in _TLS if name in options},
        }
        username, _, password = (unquote(part) or None for part in credentials.partition(":"))
        login: dict[str, Any] = {"db": database, "username": username, "password": password}
        if sentinel:
            own_login = {name.removeprefix("sentinel_"): options.get(name) for name in _SENTINEL}
            sentinels: Any = redis.Sentinel(addresses, sentinel_kwargs=connection | own_login)
            client = sentinels.master_for(service, **connection, **login)
        else:
            client = redis.Redis(addresses[0][0], addresses[0][1], **connection, **login)
        counts = (int(_number(options, name, 0)) for name in ("retries", "replicas"))
        return cls(client, hosts, options["prefix"], timeout, *counts)


def _address(host: str, default_port: int) -> tuple[str, int]:
    parts = urlsplit(f"//{host}")
    if not parts.hostname:
        raise ValueError
    return parts.hostname, parts.port or default_port


def _options(query: str, tls: bool, sentinel: bool) -> dict[str, str]:
    known = [*_DEFAULTS, *(_TLS if tls else ()), *(_SENTINEL if sentinel else ())]
    options = dict(parse_qsl(query, keep_blank_values=True))
    for name in options.keys() - known:
        hint = did_you_mean(name, known) or f" It takes {', '.join(known)}."
        raise InvalidRequest(f'The store\'s URL does not take the option "{name}".{hint}')
    return _DEFAULTS | options


def _number(options: dict[str, str], name: str, least: float) -> float:
    try:
        value = float(options[name])
    except ValueError:
        value = math.nan
    if not least <= value < math.inf:
        raise InvalidRequest(f"In the store's URL, {name} must be a number of at least {least}.")
    return value
