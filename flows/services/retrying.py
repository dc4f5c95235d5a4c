"""Repeat a request that Prefect's server refused because its SQLite database was busy."""

import asyncio
from dataclasses import dataclass
from http import HTTPStatus

from starlette.requests import Request
from starlette.types import ASGIApp, Message, Receive, Scope, Send

_PAUSES = (0.05, 0.2, 0.5, 1.0, 2.0)


@dataclass(frozen=True)
class Retrying:
    """Retries a request that got status 503. Prefect's Python client does so, but not its UI."""

    app: ASGIApp

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self.app(scope, receive, send)
        body = await Request(scope, receive).body()
        for pause in _PAUSES:
            if await self._answers(dict(scope), _replaying(body, receive), send):
                return None
            await asyncio.sleep(pause)
        return await self.app(scope, _replaying(body, receive), send)

    async def _answers(self, scope: Scope, receive: Receive, send: Send) -> bool:
        is_busy = False

        async def send_unless_busy(message: Message) -> None:
            nonlocal is_busy
            is_busy |= message.get("status") == HTTPStatus.SERVICE_UNAVAILABLE
            if not is_busy:
                await send(message)

        try:
            await self.app(scope, receive, send_unless_busy)
        except Exception:
            # Starlette raises an error again after its handler has answered.
            if not is_busy:
                raise
        return not is_busy


def _replaying(body: bytes, receive: Receive) -> Receive:
    unread: list[Message] = [{"type": "http.request", "body": body}]

    async def replay() -> Message:
        return unread.pop() if unread else await receive()

    return replay
