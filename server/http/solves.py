"""Routes that start, follow, fetch and cancel solves."""

import asyncio
from typing import Annotated, Literal

from fastapi import APIRouter, Query, Request, Response

from dh2._hosting import DEFAULT_ITERATIONS, DEFAULT_RESTART, Settings, check_square
from dh2._hosting import Request as OperatorRequest
from dh2_server.http import schemas, vectors
from dh2_server.http.common import Key, Name, Precision, Served, Wait, json_response, while_wanted
from dh2_server.http.vectors import Encoding
from dh2_server.notes import Order
from dh2_server.problems import ProblemError
from dh2_server.settings import LONGEST_WAIT
from dh2_server.solves import Solve

router = APIRouter()


async def _solution(solve: Solve, encoding: Encoding) -> Response:
    if solve.solution is None:
        raise solve.problem or ProblemError(
            409, "The solve is still running. Wait for it with GET /v1/solves/ID?wait=60.", 1
        )
    return await encoding.response(solve.solution.x, solve.record())


@router.post("/v1/operators/{id}/solve", **schemas.route(schemas.SOLUTIONS, schemas.VECTORS, accepted=schemas.SOLVE))
async def solve(
    name: Name,
    request: Request,
    service: Served,
    rtol: Annotated[float | None, Query(description="The operator's tolerance, unless given")] = None,
    restart: int = DEFAULT_RESTART,
    max_iterations: int = DEFAULT_ITERATIONS,
    preconditioner: Literal["mass", "laplacian"] = "mass",
    background: Annotated[bool, Query(description="Answer 202 at once, with a solve to follow")] = False,
    dtype: Precision = "complex128",
    key: Key = None,
) -> Response:
    """Solve G·x = b by GMRES. The solve's record is in a JSON answer, or else in the DH2-Solve header."""
    entry = service.registry.used(name)
    order = Order(f"solves {name}", key)
    service.registry.check_usable(entry)
    check_square(entry.shape)
    if order.id not in service.solves.all:
        service.solves.admit()
    settings = Settings(
        OperatorRequest.parse(**entry.request).accuracy if rtol is None else rtol,
        restart,
        max_iterations,
        preconditioner,
    )
    with service.matvecs.share(), service.vector_bytes.share(0) as account:
        rows, encoding = await vectors.receive(request, service, entry.shape[1], dtype, account)
    await asyncio.to_thread(order.describe, repr((settings, background, encoding.single)).encode(), rows)
    started = service.solves.start(name, rows, encoding.single, settings, order)
    if background:
        return json_response(started.record(), 202, location=f"/v1/solves/{started.name}")
    started.followers += 1
    try:
        await while_wanted(request, started.ended.wait())
        return await _solution(started, encoding)
    finally:
        started.followers -= 1
        if not started.followers:
            service.solves.remove(started)


@router.get("/v1/solves", **schemas.route(schemas.array(schemas.SOLVE)))
async def list_solves(service: Served) -> Response:
    return json_response([each.record() for each in service.solves.all.values()])


@router.get("/v1/solves/{id}", **schemas.route(schemas.SOLVE))
async def get_solve(name: Name, service: Served, wait: Wait = 0) -> Response:
    found = service.solves.find(name)
    await service.registry.wait(found.ended, min(wait, LONGEST_WAIT))
    return json_response(found.record())


@router.get("/v1/solves/{id}/solution", **schemas.route(schemas.SOLUTIONS))
async def get_solution(name: Name, request: Request, service: Served, dtype: Precision = "complex128") -> Response:
    """In the encoding that Accept names."""
    found = service.solves.find(name)
    return await _solution(found, Encoding.accepted(request, dtype, found.single))


@router.delete("/v1/solves/{id}", **schemas.route(None, status=204))
async def delete_solve(name: Name, service: Served) -> Response:
    """Cancel it, or forget its solution."""
    service.solves.remove(service.solves.find(name))
    return Response(status_code=204)
