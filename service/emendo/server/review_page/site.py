"""Listen for the clerks' browsers."""

import threading
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Self

import uvicorn

from emendo.server.access import Tokens
from emendo.server.asgi import configured
from emendo.server.browsers import Browsers
from emendo.server.ports import joined, listen
from emendo.server.review_page.routes import application
from emendo.server.settings import Settings
from emendo.server.tls import Tls
from emendo.workflows.file import FilePath
from emendo.workflows.reviewing import Review
from emendo_client.errors import InvalidRequest, Unavailable

PORT = 8090


class Site:
    """Checks the settings and takes the port at once, since ranking a large file takes a while."""

    def __init__(
        self,
        host: str,
        port: int,
        tokens: FilePath | None,
        tls_certificate: FilePath | None,
        tls_key: FilePath | None,
        insecure: bool,
        allowed_hosts: Sequence[str],
    ) -> None:
        names = [allowed_hosts] if isinstance(allowed_hosts, str) else allowed_hosts
        # With a list of hosts, even one that adds nothing, any other host is refused.
        settings = Settings(host=host, allowed_host=("localhost", *names))
        if (tls_certificate is None) != (tls_key is None):
            raise InvalidRequest("TLS needs both --tls-certificate and --tls-key.")
        if not settings.on_loopback() and tokens is None:
            raise InvalidRequest(f"The page shows answers. To listen on {host}, give --tokens.")
        if not (settings.on_loopback() or tls_key or insecure):
            raise InvalidRequest(
                f"To listen on {host}, give --tls-certificate and --tls-key. If a proxy adds TLS, "
                "give --insecure."
            )
        self._browsers = Browsers(settings, guarded=False)
        self._tokens = None if tokens is None else Tokens(Path(tokens))
        self._tls = None
        if tls_certificate and tls_key:
            self._tls = Tls(Path(tls_certificate), Path(tls_key), None)
        self._socket = listen(settings.address(), port)
        place = joined(next(iter(names), host.strip("[]")), self._socket.getsockname()[1])
        self._url = f"http{'s' * bool(self._tls)}://{place}/"

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._socket.close()

    def serve(self, review: Review, on_ready: Callable[[str], object]) -> None:
        """Serve until interrupted. A thread does it, as a notebook has its own event loop."""
        config = configured(
            application(review, self._browsers, self._tokens),
            self._tls.http_context() if self._tls else None,
            http="h11",
            timeout_graceful_shutdown=5,
        )
        server = uvicorn.Server(config)
        ended = threading.Event()

        def run() -> None:
            try:
                server.run([self._socket])
            finally:
                ended.set()

        threading.Thread(target=run, daemon=True).start()
        try:
            on_ready(self._url)
            while not ended.wait(1):
                for secret in (self._tokens and self._tokens.file, self._tls and self._tls.files):
                    if secret:
                        secret.reload()
            raise Unavailable("The page's server has stopped.")
        finally:
            server.should_exit = True
            ended.wait(10)


def serve_review(
    review: Review,
    *,
    host: str = "127.0.0.1",
    port: int = PORT,
    tokens: FilePath | None = None,
    tls_certificate: FilePath | None = None,
    tls_key: FilePath | None = None,
    insecure: bool = False,
    allowed_hosts: Sequence[str] = (),
    on_ready: Callable[[str], object] = print,
) -> None:
    """Serve the clerks' page for what `Client.review` gave, until interrupted.

    `on_ready` is called with the page's address. The other options are those of `emendo review`.
    """
    with Site(host, port, tokens, tls_certificate, tls_key, insecure, allowed_hosts) as site:
        site.serve(review, on_ready)
