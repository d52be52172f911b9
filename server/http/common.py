"""What all routes use."""

import asyncio
import threading
from collections.abc import Callable, Coroutine
from typing import Annotated, Any, Literal, TypeVar

import orjson
from fastapi import Depends, Header, Path, Query, Request, Response
from starlette.requests import ClientDisconnect

from dh2._hosting import abandoned
from dh2_server.problems import ProblemError
from dh2_server.service import Service

Result = TypeVar("Result")
JSON = "application/json"


async def _service(request: Request) -> Service:
    service: Service = request.app.state.service
    return service


Served = Annotated[Service, Depends(_service)]
Name = Annotated[str, Path(alias="id")]
Wait = Annotated[
    float, Query(ge=0, allow_inf_nan=False, description="Seconds to wait for the end; at most 300 are used")
]
Key = Annotated[
    str | None, Header(alias="Idempotency-Key", description="A repeat with this key gets what the first call made")
]
Precision = Annotated[Literal["complex128", "complex64"], Query(description="Of raw bytes, both ways")]


async def known_parameters(request: Request) -> None:
    """A misspelt `mode` must not give another product in silence."""
    known = [parameter.alias for parameter in request.scope["route"].dependant.query_params]
    for name in request.query_params:
        if name not in known:
            raise ProblemError(
                422, f"There is no query parameter {name!r:.60} here. This route takes {', '.join(known) or 'none'}."
            )


def dumps(value: Any) -> bytes:
    return orjson.dumps(value, option=orjson.OPT_SERIALIZE_NUMPY)


def json_response(value: Any, status: int = 200, media_type: str = JSON, location: str | None = None) -> Response:
    return Response(dumps(value), status, {"Location": location} if location else None, media_type)


async def while_wanted(request: Request, work: Coroutine[Any, Any, Result]) -> Result:
    """Once the body is read. If the caller leaves, the work is cancelled."""
    task = asyncio.create_task(work)
    leaving = asyncio.ensure_future(request.receive())
    try:
        await asyncio.wait([task, leaving], return_when=asyncio.FIRST_COMPLETED)
    finally:
        leaving.cancel()
        task.cancel()
        await asyncio.wait([task])
    if task.cancelled():
        raise ClientDisconnect
    return task.result()


async def in_thread(function: Callable[[], Result]) -> Result:
    """Cancelling this tells the thread's kernels to stop, and waits until they have given up their memory."""
    gone = threading.Event()
    abandoned.set(gone)
    work = asyncio.ensure_future(asyncio.to_thread(function))
    try:
        return await asyncio.shield(work)
    except asyncio.CancelledError:
        gone.set()
        await asyncio.gather(work, return_exceptions=True)
        raise
