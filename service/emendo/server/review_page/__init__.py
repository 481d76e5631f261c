"""The clerks' page: its files, its requests, and the server that carries them."""

from emendo.server.review_page.site import Site, serve_review

__all__ = ["Site", "serve_review"]
