"""Which web pages may call the HTTP port.

Any page that an operator visits can send requests to a server on the operator's machine: directly,
or under the page's own host name once that is made to resolve to loopback (DNS rebinding).
"""

import ipaddress
from urllib.parse import urlsplit

from emendo.server.asgi import Request
from emendo.server.calls import REQUEST_ID
from emendo.server.settings import Settings
from emendo_client.errors import PermissionDenied

PREFLIGHT = {
    "access-control-allow-methods": "GET, POST",
    "access-control-allow-headers": f"authorization, content-type, {REQUEST_ID}",
    "access-control-allow-private-network": "true",
    "access-control-max-age": "3600",
}


class Browsers:
    """`guarded` says that the port has TLS or tokens, which a rebound host name cannot pass."""

    def __init__(self, settings: Settings, guarded: bool) -> None:
        self._origins = settings.cors_origin
        self._any_host = guarded or not (settings.on_loopback() or settings.allowed_host)
        self._hosts = {"localhost", *map(_host_name, (settings.host, *settings.allowed_host))}

    def admit(self, request: Request) -> dict[str, str]:
        """Return the CORS headers of the reply, or refuse the request."""
        host, origin = request.header("host"), request.header("origin")
        if not self._any_host and not self._is_own(_host_name(host)):
            raise PermissionDenied(
                f'This server does not answer to the host "{host[:200]}". Call it as localhost, '
                "or name the host with --allowed-host."
            )
        if origin and (origin in self._origins or "*" in self._origins):
            return {
                "access-control-allow-origin": origin,
                "access-control-expose-headers": REQUEST_ID,
                "vary": "origin",
            }
        if origin and origin.partition("://")[2].lower() != host.lower():
            raise PermissionDenied(
                f'Pages from "{origin[:200]}" may not call this server. Allow them with '
                "--cors-origin."
            )
        return {}

    def _is_own(self, name: str) -> bool:
        try:
            address = ipaddress.ip_address(name)
            return address.is_loopback or (name in self._hosts and not address.is_unspecified)
        except ValueError:
            return bool(name) and name in self._hosts


def _host_name(host: str) -> str:
    try:
        return urlsplit(f"//{host}").hostname or ""
    except ValueError:
        return ""
