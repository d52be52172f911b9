"""Routes that start, follow, cancel and delete studies, and serve their files."""

import asyncio
import json
import mimetypes
import os
from collections.abc import Iterator
from typing import IO, Annotated, Any
from urllib.parse import quote

from fastapi import APIRouter, Path, Query, Request, Response
from fastapi.responses import StreamingResponse

from dh2._hosting import Description
from dh2_server import cases
from dh2_server.http import bodies, schemas
from dh2_server.http.common import Key, Name, Served, Wait, json_response
from dh2_server.notes import Order
from dh2_server.problems import ProblemError
from dh2_server.settings import LONGEST_WAIT
from dh2_server.store import FILES

router = APIRouter()

_CASE_BYTES = 8 << 20
_PIECE = 1 << 20


def case_schemas() -> dict[str, Any]:
    """The components of the OpenAPI document."""
    case = Description.model_json_schema(ref_template="#/components/schemas/{model}")
    case["properties"] |= schemas.WISHES
    return {**case.pop("$defs"), "Case": case | {"description": "The keys of a TOML case, whose short forms hold too"}}


def _case(text: bytes) -> dict[str, Any]:
    try:
        case = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise ProblemError(400, f"The body is not JSON: {error!s:.100}.") from None
    if not isinstance(case, dict):
        raise ProblemError(422, "The body must be a JSON object with the keys of a case, such as mesh and frequencies.")
    try:
        json.dumps(case, ensure_ascii=False).encode()
    except UnicodeError:
        raise ProblemError(400, "The body has text that is not Unicode.") from None
    return case


@router.post("/v1/studies", **schemas.route(schemas.STUDY, {"$ref": "#/components/schemas/Case"}, 202))
async def create_study(request: Request, service: Served, key: Key = None) -> Response:
    """Check a case as `dh2 solve` does, store it and queue it. Its mesh is the id of an upload, or a shape."""
    studies = service.studies
    limit = min(_CASE_BYTES, service.settings.max_body)
    with service.uploads.share():
        text = await bodies.in_memory(request, limit, "A case names its mesh by the id of an upload.", lambda _: None)
        case = await asyncio.to_thread(_case, text)
        order = Order("studies", key, case.pop("label", None), case.pop("expires_in", None))
        order.describe(json.dumps(case).encode())
        async with order.alone():
            if not order.repeats(studies.all[order.id].notes if order.id in studies.all else None):
                studies.admit()
                async with service.parsing:
                    mesh, count = await asyncio.to_thread(cases.checked, case, service.meshes, service.settings.device)
                await studies.create(order.id, order.notes(), mesh, {"case": case, "frequencies": count})
    return json_response(studies.record(order.id), 202, location=f"/v1/studies/{order.id}")


@router.get("/v1/studies", **schemas.route(schemas.array(schemas.STUDY)))
async def list_studies(service: Served) -> Response:
    """Without their frequencies and files."""
    return json_response([service.studies.record(name, whole=False) for name in service.studies.all])


@router.get("/v1/studies/{id}", **schemas.route(schemas.STUDY))
async def get_study(
    name: Name,
    service: Served,
    wait: Wait = 0,
    after: Annotated[int | None, Query(ge=0, description="End the wait once more frequencies are finished")] = None,
) -> Response:
    clock = asyncio.get_running_loop().time
    registry = service.registry
    deadline = clock() + min(wait, LONGEST_WAIT)
    while (study := service.studies.find(name)).active and clock() < deadline and not registry.stopping.is_set():
        if after is not None and len(study.finished) > after:
            break
        await registry.wait(study.changed, deadline - clock())
    return json_response(service.studies.record(name))


def _pieces(file: IO[bytes]) -> Iterator[bytes]:
    with file:
        yield from iter(lambda: file.read(_PIECE), b"")


@router.get("/v1/studies/{id}/files/{file:path}", **schemas.route({"*/*": schemas.FILE[schemas.RAW]}))
async def get_study_file(name: Name, file: Annotated[str, Path()], service: Served) -> Response:
    """One that the record lists. The tables grow as frequencies end, and the pictures come last."""
    study = service.studies.find(name)
    if file not in await asyncio.to_thread(study.files):
        raise ProblemError(404, f"The study has no file {file!r:.80}. Its record lists those that there are so far.")
    study.notes.touch()
    opened = (study.folder / FILES / file).open("rb")  # it may be replaced meanwhile
    headers = {
        "Content-Length": str(os.fstat(opened.fileno()).st_size),
        "Content-Disposition": f"attachment; filename*=UTF-8''{quote(file.rpartition('/')[2])}",
        "X-Content-Type-Options": "nosniff",
    }
    return StreamingResponse(_pieces(opened), headers=headers, media_type=mimetypes.guess_type(file)[0] or schemas.RAW)


@router.post("/v1/studies/{id}/cancel", **schemas.route(schemas.STUDY))
async def cancel_study(name: Name, service: Served) -> Response:
    """Its finished frequencies and their files stay."""
    await service.studies.cancel(name)
    return json_response(service.studies.record(name))


@router.post("/v1/studies/{id}/resume", **schemas.route(schemas.STUDY))
async def resume_study(name: Name, service: Served) -> Response:
    """Go on with one that was cancelled or has failed."""
    await service.studies.resume(name)
    return json_response(service.studies.record(name))


@router.delete("/v1/studies/{id}", **schemas.route(None, status=204))
async def delete_study(name: Name, service: Served) -> Response:
    """Cancel it, and remove its files."""
    await service.studies.delete(name)
    return Response(status_code=204)
