"""The page's requests. Ids and answers travel only in bodies, and nothing of them is logged."""

import json
import traceback
from collections.abc import Callable
from importlib.resources import files
from pathlib import Path
from typing import Any

from starlette.applications import Starlette
from starlette.concurrency import run_in_threadpool
from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import Route
from starlette.types import ASGIApp, Receive, Scope, Send

from emendo.review.clerks import Clerk, Clerks, Reply
from emendo.review.decisions import Action, Decision
from emendo.server import access, asgi, logs
from emendo.server.browsers import Browsers
from emendo.workflows.reviewing import Review
from emendo_client.errors import EmendoError, InvalidRequest, LimitExceeded, PermissionDenied

MAX_BYTES, MAX_TEXT = 1 << 20, 1000
_TYPES = {
    ".html": "text/html",
    ".css": "text/css",
    ".js": "text/javascript",
    ".svg": "image/svg+xml",
}
_HEADERS = {
    "cache-control": "no-store",
    "content-security-policy": "default-src 'self'; base-uri 'none'; form-action 'none'; "
    "frame-ancestors 'none'; require-trusted-types-for 'script'",
    "cross-origin-resource-policy": "same-origin",
    "referrer-policy": "same-origin",
    "x-content-type-options": "nosniff",
}
Body = dict[str, Any]


def application(review: Review, browsers: Browsers, tokens: access.Tokens | None) -> ASGIApp:
    session = review._session
    clerks = Clerks(session)
    about = {"file": Path(review._name).name, "replaces": session.replace_flagged}
    about["unit"] = "household" if session.model.schema.grouped else "record"
    answers: dict[str, Callable[[Clerk, Body], Reply]] = {
        "start": lambda clerk, _: about | {"clerk": clerk.name},
        "next": lambda clerk, body: clerks.next(clerk, _list(body, "skipped", str)),
        "open": lambda clerk, body: clerks.open(clerk, _text(body, "id")),
        "renew": lambda clerk, body: clerks.renew(clerk, _text(body, "id")),
        "decide": lambda c, body: clerks.decide(c, _text(body, "version"), _decisions(c, body)),
        "leave": lambda clerk, _: clerks.leave(clerk),
        "plot": lambda _, body: clerks.plot(_text(body, "id"), _text(body, "variable")),
        "progress": lambda *_: clerks.overview(),
    }

    def signed_in(request: Request) -> str:
        """Return the name of the clerk's token, which then cannot be another's name."""
        if tokens is None:
            return ""
        grant = tokens.grant(request.headers.get("authorization", ""))
        grant.require_scope((access.Scope.FILES,), "a review")
        grant.require_name(session.model.info.name)
        return grant.name

    def call(answer: Callable[[Clerk, Body], Reply]) -> Callable[[Request], Any]:
        async def endpoint(request: Request) -> Response:
            try:
                name, body = signed_in(request), await _body(request)
                if not (name := name or _text(body, "clerk").strip()):
                    raise InvalidRequest("Give your name, which is saved with each decision.")
                reply = await run_in_threadpool(answer, Clerk(name, _text(body, "page")), body)
                return Response(json.dumps(reply, allow_nan=False), 200, _HEADERS, asgi.JSON)
            except EmendoError as error:
                return _failure(error)
            except Exception as error:  # Its text could quote an answer, so only its place is kept.
                frames = traceback.walk_tb(error.__traceback__)
                stack = " ".join(f"{Path(f.f_code.co_filename).name}:{n}" for f, n in frames)
                logs.logger.error("A request failed with %s at %s", type(error).__name__, stack)
                return _failure(EmendoError("The server failed. Its log says where."))

        return endpoint

    routes = [Route(f"/api/{name}", call(each), methods=["POST"]) for name, each in answers.items()]
    app = Starlette(routes=[*routes, *_files()])

    async def guarded(scope: Scope, receive: Receive, send: Send) -> None:
        try:
            browsers.admit(asgi.Request(dict(scope), receive))
        except PermissionDenied as error:
            message = error.message.partition(" Allow them with")[0]  # No flag allows an origin.
            await _failure(PermissionDenied(message))(scope, receive, send)
        else:
            await app(scope, receive, send)

    return guarded


def _files() -> list[Route]:
    def sending(content: bytes, kind: str) -> Callable[[Request], Response]:
        return lambda _: Response(content, 200, _HEADERS, kind)

    icon = files("emendo.server") / "try_it" / "icon.svg"
    return [
        Route(f"/{file.name}".removesuffix("index.html"), sending(file.read_bytes(), kind))
        for file in (*files("emendo.server.review_page").iterdir(), icon)
        if (kind := _TYPES.get(Path(file.name).suffix))
    ]


def _failure(error: EmendoError) -> Response:
    failure = asgi.Response.failure(error)
    return Response(failure.body, failure.status, _HEADERS | failure.headers, asgi.JSON)


async def _body(request: Request) -> Body:
    # Another site's form cannot send this type, and its scripts would have to ask first.
    if request.headers.get("content-type", "").partition(";")[0] != asgi.JSON:
        raise InvalidRequest(f"The body must be {asgi.JSON}.")

    def check_size(size: int) -> None:
        if size > MAX_BYTES:
            raise LimitExceeded(f"A request may have at most {MAX_BYTES:,} bytes.")

    content = await asgi.Request(dict(request.scope), request.receive).body(check_size)
    try:
        if isinstance(body := json.loads(content), dict):
            json.dumps(body, ensure_ascii=False).encode()  # refuses half a surrogate pair
            return body
    except (ValueError, RecursionError):
        pass
    raise InvalidRequest("The body must be a JSON object.")


def _text(body: Body, name: str) -> str:
    if not isinstance(text := body.get(name, ""), str) or len(text) > MAX_TEXT:
        raise InvalidRequest(f"The {name} must be a text of at most {MAX_TEXT:,} characters.", name)
    return text


def _list(body: Body, name: str, kind: type) -> list[Any]:
    items = body.get(name, [])
    if not isinstance(items, list) or not all(isinstance(item, kind) for item in items):
        raise InvalidRequest(f"`{name}` has the wrong type.", name)
    return items


def _decisions(clerk: Clerk, body: Body) -> list[Decision]:
    found = []
    for item in _list(body, "decisions", dict):
        if (action := _text(item, "decision")) not in tuple(Action):
            raise InvalidRequest(f"A decision is one of {', '.join(Action)}.", "decision")
        cell = _text(item, "id"), _text(item, "variable")
        value, comment = _text(item, "value").strip(), _text(item, "comment").strip()
        found.append(Decision(*cell, Action(action), value, by=clerk.name, comment=comment))
    return found
