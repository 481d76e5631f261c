"""An office's `https_proxy`, played by a server on loopback that forwards nothing."""

import threading
from concurrent.futures import ThreadPoolExecutor
from http.server import BaseHTTPRequestHandler, HTTPServer

import grpc
import pytest

from emendo_client import connect, errors
from emendo_client.endpoint import Endpoint


class Refusing(BaseHTTPRequestHandler):
    def do_CONNECT(self):
        self.server.asked.append(self.path)
        self.send_error(403)

    def log_message(self, *_):
        pass


@pytest.fixture(params=["https_proxy", "http_proxy", "grpc_proxy"])
def asked(request, monkeypatch):
    """Return the addresses that the proxy is asked for."""
    for name in ("https_proxy", "http_proxy", "grpc_proxy", "no_proxy", "no_grpc_proxy"):
        monkeypatch.delenv(name, raising=False)
    with HTTPServer(("127.0.0.1", 0), Refusing) as proxy:
        proxy.asked = []
        threading.Thread(target=proxy.serve_forever, args=[0.01], daemon=True).start()
        monkeypatch.setenv(request.param, f"http://127.0.0.1:{proxy.server_port}")
        yield proxy.asked
        proxy.shutdown()


@pytest.fixture(scope="module")
def port():
    """A server whose store is empty."""
    empty = grpc.unary_unary_rpc_method_handler(lambda request, context: b"")
    service = grpc.method_handlers_generic_handler(
        "emendo.v1.StoreService", {"ListArtefacts": empty}
    )
    with ThreadPoolExecutor(1) as threads:
        server = grpc.server(threads, [service])
        number = server.add_insecure_port("127.0.0.1:0")
        server.start()
        yield number
        server.stop(0).wait()


@pytest.mark.parametrize("host", ["127.0.0.1", "http://localhost", "dns:///127.0.0.1"])
def test_a_server_on_this_machine_is_called_directly(asked, port, host):
    with connect(f"{host}:{port}", token="secret", retries=0) as client:
        assert not client.list_stored()
    assert not asked


def test_another_server_is_still_called_through_the_proxy(asked):
    with (
        connect("emendo.invalid:50051", retries=0) as client,
        pytest.raises(errors.Unavailable, match="add its name to no_proxy"),
    ):
        client.list_stored()
    assert set(asked) == {"emendo.invalid:50051"}


@pytest.mark.parametrize(
    ("address", "direct"),
    [
        ("LocalHost", True),
        ("emendo.localhost.:1", True),
        ("127.8.0.1:1", True),
        ("[::1]:1", True),
        ("::1", True),
        ("[::ffff:127.0.0.1]:1", True),
        ("0.0.0.0:1", True),
        ("dns:localhost:1", True),
        ("ipv4:127.0.0.1:1,127.0.0.2:2", True),
        ("ipv6:[::1]:1", True),
        ("ipv4:127.0.0.1:1,192.0.2.1:2", False),
        ("dns://127.0.0.1:53/emendo.invalid:1", False),
        ("localhost.invalid:1", False),
        ("127.0.0.1.invalid:1", False),
        ("[2001:db8::1]:1", False),
        ("[:1", False),
    ],
)
def test_each_spelling_of_this_machine_is_known(address, direct):
    assert (("grpc.enable_http_proxy", 0) in Endpoint(address).options) == direct
