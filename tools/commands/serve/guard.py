"""Refuse requests that do not come from the workbench's own page.

Listening on loopback is not enough, because any site that the user visits can make the browser
send requests there. Such a request has that site as its `Origin`, or, if the site has pointed its
own name at 127.0.0.1, as its `Host`.
"""

from starlette.datastructures import Headers, MutableHeaders
from starlette.responses import PlainTextResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from eegtwin.tools.commands.serve.uploads import MAX_UPLOAD_BYTES

LOOPBACK = "127.0.0.1"
_MAX_BODY_BYTES = MAX_UPLOAD_BYTES + 2**16  # with the headers of its form
_HTTP_PORT = 80  # which a browser leaves out of `Host`
# The page's library compiles its templates in the browser, which needs `unsafe-eval`.
_POLICY = (
    "default-src 'self'; script-src 'self' 'unsafe-inline' 'unsafe-eval'; "
    "style-src 'self' 'unsafe-inline'; img-src 'self' data: blob:; "
    "base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
)
_HEADERS = {"content-security-policy": _POLICY, "x-content-type-options": "nosniff"}


class Guard:
    """Wraps the web application `app`, which is served on `port` of loopback."""

    def __init__(self, app: ASGIApp, port: int) -> None:
        self.app = app
        suffixes = f":{port}", *[""] * (port == _HTTP_PORT)
        self._hosts = {name + suffix for name in (LOOPBACK, "localhost") for suffix in suffixes}

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        """Answer one request or WebSocket."""

        async def send_with_policy(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(_HEADERS)
            await send(message)

        if scope["type"] == "lifespan" or not (refusal := self._refusal(Headers(scope=scope))):
            await self.app(scope, receive, send_with_policy)
        elif scope["type"] == "websocket":
            await send({"type": "websocket.close"})  # before it is accepted, this gives status 403
        else:
            await refusal(scope, receive, send)

    def _refusal(self, headers: Headers) -> PlainTextResponse | None:
        hosts = [host.lower() for host in headers.getlist("host")]
        if len(hosts) != 1 or hosts[0] not in self._hosts:
            return PlainTextResponse("Use the address that `eegtwin serve` printed.", 403)
        # An image or a script of another site is fetched with no Origin. A link to us is fine.
        is_fetched_by_other = (
            headers.get("sec-fetch-site") in ("cross-site", "same-site")
            and headers.get("sec-fetch-dest") != "document"
        )
        if is_fetched_by_other or {*headers.getlist("origin")} - {f"http://{hosts[0]}"}:
            return PlainTextResponse("The workbench answers only its own page.", 403)
        if "transfer-encoding" in headers:
            return PlainTextResponse("A request must state its length.", 411)
        if int(headers.get("content-length", 0)) > _MAX_BODY_BYTES:
            return PlainTextResponse(f"An upload may have {MAX_UPLOAD_BYTES >> 20} MiB.", 413)
        return None
