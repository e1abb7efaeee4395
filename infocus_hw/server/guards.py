"""What every request passes before it reaches a route, and what every answer carries."""

import json
import re
import secrets
from collections.abc import Collection, Mapping
from http import HTTPStatus
from typing import Any

from starlette.datastructures import Headers, MutableHeaders
from starlette.responses import Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from infocus_hw.errors import collecting_warnings
from infocus_hw.server.failures import Failure

# Any port will do, since an ssh tunnel may end at another. A name that DNS could lead here will not.
_LOOPBACK = re.compile(r"(127\.0\.0\.1|localhost|\[::1\])(:[0-9]{1,5})?", re.ASCII | re.IGNORECASE)
_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data: blob:; "
        "connect-src 'self'; frame-ancestors 'none'; base-uri 'none'; form-action 'none'"
    ),
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Cache-Control": "no-store",
}


def answer(keys: Mapping[str, Any], status: int = HTTPStatus.OK) -> Response:
    """In ASCII, which every client reads alike. A number that JSON cannot hold is null."""
    try:
        text = json.dumps(keys, allow_nan=False)
    except ValueError:
        text = json.dumps(json.loads(json.dumps(keys), parse_constant=lambda _: None))
    headers = {"WWW-Authenticate": "Bearer"} if status == HTTPStatus.UNAUTHORIZED else None
    return Response(text + "\n", status, headers, "application/json")


class RequestGuard:
    """Only the `public` paths are open without the token. A request's warnings gather in its scope."""

    def __init__(self, app: ASGIApp, token: str, public: Collection[str], most_bytes: int) -> None:
        self._app, self._token, self._public, self._most_bytes = app, token.encode(), public, most_bytes

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_guarded(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(_HEADERS)
            await send(message)

        body = self._refusal(scope) or await self._body(scope, receive)
        if isinstance(body, Failure):
            return await answer(body.keys, body.status)(scope, receive, send_guarded)
        unread = [{"type": "http.request", "body": body.strip() or b"{}"}]

        async def receive_again() -> Message:
            return unread.pop() if unread else await receive()

        # curl, MATLAB and LabVIEW each call a body a form unless they are told otherwise.
        MutableHeaders(scope=scope)["Content-Type"] = "application/json"
        with collecting_warnings() as warnings:
            return await self._app(scope | {"warnings": warnings}, receive_again, send_guarded)  # type: ignore[operator]

    def _refusal(self, scope: Scope) -> Failure | None:
        headers = Headers(scope=scope)
        host = headers.get("host", "")
        if not _LOOPBACK.fullmatch(host):
            text = "this server answers only as 127.0.0.1 or localhost; from another computer, use an ssh tunnel"
            return Failure.refusal(HTTPStatus.FORBIDDEN, text)
        if any(origin.lower() != f"http://{host}".lower() for origin in headers.getlist("origin")):
            return Failure.refusal(HTTPStatus.FORBIDDEN, "this request comes from another site's page, and is refused")
        scheme, _, token = headers.get("authorization", "").partition(" ")
        has_token = scheme.lower() == "bearer" and secrets.compare_digest(token.strip().encode(), self._token)
        if not (has_token or scope["path"] in self._public):
            text = "send the header `Authorization: Bearer TOKEN`, with the token that was printed at this start"
            return Failure.refusal(HTTPStatus.UNAUTHORIZED, text)
        return None

    async def _body(self, scope: Scope, receive: Receive) -> bytes | Failure:
        if scope["path"] in self._public:
            return b""
        body, more, announced = bytearray(), True, int(Headers(scope=scope).get("content-length", 0))
        while max(announced, len(body)) <= self._most_bytes:
            if not more:
                return bytes(body)
            message = await receive()
            if message["type"] != "http.request":
                return Failure.refusal(HTTPStatus.BAD_REQUEST, "the request was cut short")
            body += message.get("body", b"")
            more = message.get("more_body", False)
        text = f"the body is over the limit of {self._most_bytes:,} bytes for this array; send one beam"
        return Failure.refusal(HTTPStatus.REQUEST_ENTITY_TOO_LARGE, text)
