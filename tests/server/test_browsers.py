from types import SimpleNamespace

import pytest

from emendo.server.browsers import Browsers
from emendo.server.settings import Settings
from emendo_client.errors import PermissionDenied


def test_naming_a_host_shuts_out_the_others_beyond_loopback_too():
    def admit(host, **settings):
        browsers = Browsers(Settings(host="0.0.0.0", insecure=True, **settings), guarded=False)
        return browsers.admit(SimpleNamespace(header=lambda name: {"host": host}.get(name, "")))

    assert admit("other.example") == admit("edit.example", allowed_host=("edit.example",)) == {}
    with pytest.raises(PermissionDenied, match="--allowed-host"):
        admit("other.example", allowed_host=("edit.example",))
