import asyncio

import httpx
from starlette.applications import Starlette
from starlette.responses import Response
from starlette.routing import Route

from flows.services.retrying import Retrying


def test_a_busy_server_is_asked_again_with_the_same_body():
    bodies = []

    async def create(request):
        bodies.append(await request.body())
        if len(bodies) < 3:
            raise TimeoutError
        return Response("made", 201)

    async def post():
        handlers = {Exception: lambda *_: Response("busy", 503)}
        app = Starlette(routes=[Route("/", create, methods=["POST"])], exception_handlers=handlers)
        async with httpx.AsyncClient(transport=httpx.ASGITransport(Retrying(app))) as client:
            return await client.post("http://localhost/", content=b"a run")

    response = asyncio.run(post())
    assert (response.status_code, response.text, bodies) == (201, "made", [b"a run"] * 3)
