"""Claim the ports before anything else starts, so that a taken one is refused at once."""

import socket
from dataclasses import dataclass, replace

from emendo.server.settings import TRY_IT_PORT, Settings
from emendo_client.errors import Unavailable


@dataclass(frozen=True)
class Ports:
    """The listening HTTP sockets, and the settings with every port's real number."""

    settings: Settings
    http: socket.socket | None
    monitor: socket.socket | None

    @classmethod
    def claim(cls, settings: Settings) -> "Ports":
        address = settings.address()
        http_port = settings.http_port
        if http_port is None and settings.try_it:
            http_port = TRY_IT_PORT
        # gRPC binds for itself. Several workers share their port, so only this finds it taken.
        with listen(address, settings.port) as probe:
            http, monitor = (
                None if port is None else listen(address, port)
                for port in (http_port, settings.monitor_port)
            )
            settings = replace(
                settings,
                port=probe.getsockname()[1],
                http_port=http.getsockname()[1] if http else None,
                monitor_port=monitor.getsockname()[1] if monitor else None,
            )
        return cls(settings, http, monitor)


def joined(address: str, port: int) -> str:
    return f"[{address}]:{port}" if ":" in address else f"{address}:{port}"


def taken(address: str, cause: str) -> Unavailable:
    return Unavailable(f"Cannot listen on {address}: {cause}.")


def listen(address: str, port: int) -> socket.socket:
    family = socket.AF_INET6 if ":" in address else socket.AF_INET
    try:
        listener = socket.create_server(
            (address, port), family=family, backlog=2048, dualstack_ipv6=address == "::"
        )
    except OSError as error:
        raise taken(joined(address, port), str(error.strerror).partition(" (")[0].lower()) from None
    # Connections inherit it. Without it a reply's body waits 40 ms behind its headers.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener
