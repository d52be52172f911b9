"""Routes that make, size, list, multiply by and delete operators."""

import asyncio
import contextlib
from collections.abc import AsyncIterator
from typing import Any, Literal

from fastapi import APIRouter, Request, Response

from dh2 import Mesh
from dh2._hosting import Request as OperatorRequest
from dh2._hosting import estimate_bytes
from dh2_server.http import bodies, json_text, schemas, vectors
from dh2_server.http.common import Key, Name, Precision, Served, Wait, json_response
from dh2_server.notes import Order
from dh2_server.problems import ProblemError
from dh2_server.service import Service
from dh2_server.settings import LONGEST_WAIT, MOST_ELEMENTS

router = APIRouter()


def _mesh(service: Service, value: Any) -> Mesh:
    given = json_text.members(value, schemas.MESH, "The mesh")
    if set(given) == {"id"} and isinstance(given["id"], str):
        return service.meshes.read(given["id"])
    if "id" in given or "vertices" not in given:
        raise ProblemError(422, "The mesh must have either an id, as text, or vertices with triangles or segments.")
    for name, most in (("vertices", 3 * MOST_ELEMENTS), ("triangles", MOST_ELEMENTS), ("segments", MOST_ELEMENTS)):
        if hasattr(given.get(name), "__len__") and len(given[name]) > most:
            raise ProblemError(413, f"The mesh has {len(given[name])} {name}, and the limit is {most}.")
    return Mesh(**given)


@contextlib.asynccontextmanager
async def _asked(
    request: Request, service: Service, key: str | None = None
) -> AsyncIterator[tuple[Mesh, OperatorRequest, Order]]:
    async with bodies.json_object(request, service, schemas.REQUEST, service.parsing) as body:
        mesh = body.pop("mesh")
        order = Order("operators", key, body.pop("label", None), body.pop("expires_in", None))
        asked = OperatorRequest.parse(**body)
        yield await asyncio.to_thread(_mesh, service, mesh), asked, order


@router.post("/v1/operators", **schemas.route(schemas.RECORD, schemas.REQUEST, 202))
async def create_operator(request: Request, service: Served, key: Key = None) -> Response:
    """Store the request and queue its build. An equal request shares the build, under an id of its own."""
    async with _asked(request, service, key) as (mesh, asked, order):
        await service.registry.create(mesh, asked, order)
    return json_response(service.registry.record(order.id), 202, location=f"/v1/operators/{order.id}")


@router.post("/v1/estimates", **schemas.route(schemas.ESTIMATE, schemas.REQUEST))
async def estimate_operator(request: Request, service: Served) -> Response:
    """The bytes that an operator would take, without building it."""
    async with _asked(request, service) as (mesh, asked, _):
        warnings, size = await asyncio.to_thread(
            lambda: (asked.check(mesh), estimate_bytes(mesh, asked, service.choice.sizing))
        )
    limit = service.registry.largest
    return json_response(
        {"bytes": size, "limit": limit, "fits": size <= limit, "shape": list(asked.shape(mesh)), "warnings": warnings}
    )


@router.get("/v1/operators", **schemas.route(schemas.array(schemas.RECORD)))
async def list_operators(service: Served) -> Response:
    return json_response([service.registry.record(name) for name in service.registry.claims])


@router.get("/v1/operators/{id}", **schemas.route(schemas.RECORD))
async def get_operator(name: Name, service: Served, wait: Wait = 0) -> Response:
    await service.registry.wait(service.registry.find(name).settled, min(wait, LONGEST_WAIT))
    return json_response(service.registry.record(name))


@router.delete("/v1/operators/{id}", **schemas.route(None, status=204))
async def delete_operator(name: Name, service: Served) -> Response:
    """Also cancels its build and its solves."""
    await service.registry.delete(name)
    return Response(status_code=204)


@router.post("/v1/operators/{id}/matvec", **schemas.route(schemas.VECTORS, schemas.VECTORS))
async def matvec(
    name: Name,
    request: Request,
    service: Served,
    mode: Literal["normal", "transpose", "adjoint"] = "normal",
    dtype: Precision = "complex128",
) -> Response:
    """The product, in the request's encoding."""
    entry = service.registry.used(name)
    service.registry.check_usable(entry)
    with service.matvecs.share(), service.vector_bytes.share(0) as account:
        rows, encoding = await vectors.receive(request, service, entry.shape[mode == "normal"], dtype, account)
        return await encoding.response(await service.batcher.multiply(entry, rows, mode))
