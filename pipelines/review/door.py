"""Who may ask the server: only a browser on this machine that was given its address."""

import secrets
from dataclasses import dataclass

from starlette.datastructures import Headers, MutableHeaders
from starlette.responses import PlainTextResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

LOOPBACK = "127.0.0.1"
_HEADERS = {
    "content-security-policy": "default-src 'none'; script-src 'self'; connect-src 'self'; "
    "style-src 'self' 'unsafe-inline'; img-src 'self' data:; base-uri 'none'; "
    "form-action 'none'; frame-ancestors 'none'",
    "referrer-policy": "same-origin",
    "x-content-type-options": "nosniff",
    "cache-control": "no-store",
}


@dataclass(frozen=True)
class Door:
    """Other programs and web pages can reach a port on loopback too, but do not know the token.

    The Host header shows a page that has pointed its own name at this machine, and the Origin
    header one that sends a form or a script here.
    """

    app: ASGIApp
    token: str
    port: int

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_guarded(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(_HEADERS)
            await send(message)

        refusal = PlainTextResponse("Open the address that `festpunkt review` has printed.", 403)
        await (self.app if self._admits(scope) else refusal)(scope, receive, send_guarded)

    def _admits(self, scope: Scope) -> bool:
        headers, ending = Headers(scope=scope), "" if self.port == 80 else f":{self.port}"
        host, given = headers.get("host"), scope["path"].removeprefix("/").partition("/")[0]
        return (
            host in (f"{LOOPBACK}{ending}", f"localhost{ending}")
            and headers.get("origin") in (None, f"http://{host}")
            and secrets.compare_digest(given.encode(errors="replace"), self.token.encode())
        )
