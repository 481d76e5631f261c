"""The client that the commands call: a server's if EMENDO_SERVER is set, or else one in process."""

import os

from emendo import _in_process
from emendo_client import Client, connect
from emendo_client.errors import InvalidRequest

_SWITCH = {"1": True, "true": True, "yes": True, "0": False, "false": False, "no": False}


def server_address() -> str | None:
    return _setting("SERVER")


def open_client() -> Client:
    address = server_address()
    if address is None:
        return _in_process()
    tls = (_setting("TLS") or "0").lower()
    if tls not in _SWITCH:
        raise InvalidRequest(f'EMENDO_TLS: "{tls}" is neither 1 nor 0.')
    client = connect(
        address,
        token=_setting("TOKEN"),
        tls=_SWITCH[tls],
        ca=_setting("CA"),
        certificate=_setting("CLIENT_CERT"),
        key=_setting("CLIENT_KEY"),
    )
    seconds = _setting("TIMEOUT")
    try:
        return client if seconds is None else client.within(float(seconds))
    except (ValueError, InvalidRequest):
        raise InvalidRequest(
            f'EMENDO_TIMEOUT: "{seconds}" is no positive number of seconds.'
        ) from None


def _setting(name: str) -> str | None:
    return os.environ.get(f"EMENDO_{name}", "").strip() or None
