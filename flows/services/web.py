"""Serve a web application in a child process, to its own users only."""

import hmac
import socket
import sys
from collections.abc import Callable
from dataclasses import dataclass
from urllib.parse import urlsplit

import uvicorn
from starlette.datastructures import Headers
from starlette.responses import PlainTextResponse, Response
from starlette.types import ASGIApp, Receive, Scope, Send

from flows.services.address import Address, basic_authorization, is_loopback
from flows.services.child import leave, when_released
from flows.shared.startup import long_lived


@dataclass(frozen=True)
class OriginGuard:
    """Refuses requests from other sites' pages, which a browser would send even to loopback.

    With a `login`, it also asks for that user and password.
    """

    app: ASGIApp
    local_names_only: bool
    login: str | None = None

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        refusal = None if scope["type"] == "lifespan" else self._refusal(Headers(scope=scope))
        await (refusal or self.app)(scope, receive, send)

    def _refusal(self, headers: Headers) -> Response | None:
        host, origin = headers.get("host", ""), headers.get("origin")
        if self.local_names_only and not is_loopback(urlsplit(f"//{host}").hostname or ""):
            return PlainTextResponse("With no password, only localhost is served.", 403)
        if origin and urlsplit(origin).netloc != host:
            return PlainTextResponse("Requests from other sites are refused.", 403)
        given = headers.get("authorization", "").encode()
        if self.login and not hmac.compare_digest(given, basic_authorization(self.login).encode()):
            challenge = {"WWW-Authenticate": 'Basic realm="ssi", charset="UTF-8"'}
            return PlainTextResponse("A user and password are needed.", 401, challenge)
        return None


def serve(build_app: Callable[[], ASGIApp]) -> None:
    """Listen at the host and port in the command's arguments until the parent stops us."""
    listener = Address(sys.argv[1], int(sys.argv[2])).listen()
    started: list[uvicorn.Server] = []

    def stop() -> None:
        if not started:
            leave()
        started[0].should_exit = True

    when_released(stop)
    started.append(_server(build_app))
    _run(started[0], listener)


def _server(build_app: Callable[[], ASGIApp]) -> uvicorn.Server:
    with long_lived():
        app = build_app()
    config = uvicorn.Config(
        app, lifespan="on", log_level="warning", timeout_keep_alive=75, timeout_graceful_shutdown=5
    )
    return uvicorn.Server(config)


def _run(server: uvicorn.Server, listener: socket.socket) -> None:
    server.run([listener])
    if server.started:
        leave()
