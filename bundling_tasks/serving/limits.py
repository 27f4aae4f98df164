"""Limits on who may ask, how often and with how much. They apply before any route is looked at."""

import time
from collections import Counter

from starlette.datastructures import Headers
from starlette.responses import JSONResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from bundling_tasks.core.config.running import Serving
from bundling_tasks.serving.keys import Keys

PUBLIC_BYTES, SHOP_BYTES = 8_000, 4_000_000  # of a request's body
QUERY_BYTES = 16_000
MOST_ADDRESSES = 200_000  # counted in one minute, which bounds the memory that a flood can take
THIS_MACHINE = ("127.0.0.1", "::1")


def problem(status: int, reason: str, detail: str, headers: dict[str, str] | None = None) -> JSONResponse:
    return JSONResponse({"reason": reason, "detail": detail}, status, headers)


class Limits:
    def __init__(self, app: ASGIApp, settings: Serving, keys: Keys) -> None:
        self.app, self.settings, self.keys = app, settings, keys
        self.minute = 0
        self.requests: Counter[str] = Counter()

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self.app(scope, receive, send)
        headers = Headers(scope=scope)
        is_shop = "authorization" in headers and self.keys.is_shop(headers["authorization"].removeprefix("Bearer "))
        if refusal := self._refusal(scope, headers, is_shop):
            return await refusal(scope, receive, send)
        if scope["method"] != "POST":
            return await self.app(scope, receive, send)

        most = SHOP_BYTES if is_shop else PUBLIC_BYTES
        body = await _read_up_to(receive, most)
        if len(body) > most:
            return await problem(413, "too_large", f"A request may have {most:,} bytes.")(scope, receive, send)

        async def replay() -> Message:
            return {"type": "http.request", "body": body}

        await self.app(scope, replay, send)

    def _refusal(self, scope: Scope, headers: Headers, is_shop: bool) -> JSONResponse | None:
        origins = self.settings.origins
        if not is_shop and self._too_often(scope["client"][0] if scope["client"] else ""):
            return problem(429, "too_often", "Too many requests from this address.", {"Retry-After": "60"})
        if not is_shop and scope["path"].startswith("/v1/shop/"):
            return problem(
                401, "unauthorized", "Send the shop's key as a Bearer token.", {"WWW-Authenticate": "Bearer"}
            )
        if "*" not in origins and "origin" in headers and headers["origin"] not in origins:
            return problem(403, "origin", "That origin is not in serving.origins.")
        if len(scope["query_string"]) > QUERY_BYTES:
            return problem(414, "too_large", f"A query may have {QUERY_BYTES:,} bytes.")
        return None

    def _too_often(self, address: str) -> bool:
        """A proxy on this machine passes on its client's address, so only this machine's own requests go free."""
        if address in THIS_MACHINE:
            return False
        minute = int(time.monotonic() // 60)
        if minute != self.minute or len(self.requests) >= MOST_ADDRESSES:
            self.minute, self.requests = minute, Counter()
        self.requests[address] += 1
        return self.requests[address] > self.settings.requests_per_minute


async def _read_up_to(receive: Receive, most: int) -> bytes:
    """It stops reading as soon as it has more than `most` bytes."""
    body = b""
    while len(body) <= most:
        message = await receive()
        body += message.get("body", b"")
        if not message.get("more_body"):
            break
    return body
