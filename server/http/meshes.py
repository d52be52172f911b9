"""Routes that take, list, give back and delete mesh files."""

import asyncio
from collections.abc import Iterator, Mapping
from typing import Annotated

from fastapi import APIRouter, Query, Request, Response
from fastapi.responses import StreamingResponse

from dh2 import Mesh
from dh2._hosting import Array, element_name
from dh2_server.http import bodies, json_text, schemas
from dh2_server.http.common import JSON, Key, Name, Served, dumps, json_response
from dh2_server.notes import Order
from dh2_server.parsing import parse_upload

router = APIRouter()

_ROWS_AT_ONCE = 50_000


@router.post("/v1/meshes", **schemas.route(schemas.MESH_RECORD, schemas.FILE, 201))
async def upload_mesh(
    request: Request,
    service: Served,
    name: Annotated[
        str,
        Query(max_length=255, description="The file's name, whose extension gives the format", examples=["head.ply"]),
    ],
    scale: Annotated[float, Query(description="What the coordinates are multiplied by")] = 1.0,
    max_edge: Annotated[float | None, Query(description="The longest edge allowed, after scaling")] = None,
    label: str | None = None,
    expires_in: Annotated[float | None, Query(description="Seconds after which it is deleted")] = None,
    key: Key = None,
) -> Response:
    """Read, repair and store a mesh file."""
    order = Order("meshes", key, label, expires_in)
    meshes = service.meshes

    def add(data: json_text.Text) -> None:
        order.describe(repr((name, scale, max_edge) if max_edge else (name, scale)).encode(), data)
        if not order.repeats(meshes.notes.get(order.id)):
            meshes.add(order.id, parse_upload(data, name, scale, service.store.root, max_edge), name, order.notes())

    async with bodies.on_disk(request, service) as data, order.alone(), service.parsing:
        await asyncio.to_thread(add, data)
    return json_response(meshes.record(order.id), 201, location=f"/v1/meshes/{order.id}")


@router.get("/v1/meshes", **schemas.route(schemas.array(schemas.MESH_RECORD)))
async def list_meshes(service: Served) -> Response:
    return json_response(service.meshes.records())


@router.get("/v1/meshes/{id}", **schemas.route(schemas.MESH_RECORD))
async def get_mesh(name: Name, service: Served) -> Response:
    return json_response(service.meshes.record(name))


def _members(arrays: Mapping[str, Array]) -> Iterator[bytes]:
    for number, (name, array) in enumerate(arrays.items()):
        if number:
            yield b","
        yield dumps(name) + b":["
        for first in range(0, len(array), _ROWS_AT_ONCE):
            if first:
                yield b","
            yield dumps(array[first : first + _ROWS_AT_ONCE])[1:-1]
        yield b"]"


def _as_json(mesh: Mesh) -> Iterator[bytes]:
    yield b"{"
    yield from _members(
        {"vertices": mesh.vertices, f"{element_name(mesh.dimension)}s": mesh.elements, "tags": mesh.tags}
    )
    if mesh.order > 1:
        yield from (b",", *_members({"nodes": mesh.nodes}))
    if mesh.parts:
        yield from (b',"parts":{', *_members(mesh.parts), b"}")
    yield b"}"


@router.get("/v1/meshes/{id}/arrays", **schemas.route(schemas.MESH))
async def get_mesh_arrays(name: Name, service: Served) -> Response:
    """Numbered as the unknowns are."""
    return StreamingResponse(_as_json(await asyncio.to_thread(service.meshes.read, name)), media_type=JSON)


@router.get("/v1/operators/{id}/mesh", **schemas.route(schemas.MESH))
async def get_operator_mesh(name: Name, service: Served) -> Response:
    """The arrays that the operator was built from."""
    mesh = await asyncio.to_thread(service.store.claimed_mesh, name, service.registry.find(name).key)
    return StreamingResponse(_as_json(mesh), media_type=JSON)


@router.get("/v1/operators/{id}/unknowns", **schemas.route(schemas.UNKNOWNS))
async def get_unknowns(name: Name, service: Served) -> Response:
    """The element or the vertex that each row and each column stands for."""
    mesh, asked = await asyncio.to_thread(service.store.read_request, service.registry.find(name).key)
    rows, columns = await asyncio.to_thread(lambda: [kind.unknowns(mesh) for kind in asked.kinds])
    return json_response({"rows": rows, "columns": columns})


@router.delete("/v1/meshes/{id}", **schemas.route(None, status=204))
async def delete_mesh(name: Name, service: Served) -> Response:
    """Operators that were built from it keep working."""
    await asyncio.to_thread(service.meshes.delete, name)
    return Response(status_code=204)
