"""Routes that say how the server is."""

import asyncio

from fastapi import APIRouter, Response
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest

from dh2 import __version__
from dh2_server import problems
from dh2_server.http import schemas
from dh2_server.http.common import Served, json_response
from dh2_server.problems import ProblemError
from dh2_server.service import Service

router = APIRouter()


async def _check_gpus(service: Service) -> None:
    if service.choice.gpus and (failure := await asyncio.to_thread(service.choice.failure)):
        raise ProblemError(503, f"{failure}. Restart the server.")


@router.get("/healthz", **schemas.route(schemas.STATUS))
async def liveness(service: Served) -> Response:
    """Fails once a card has lost its context, which only a restart gives back."""
    await _check_gpus(service)
    return json_response({"status": "ok"})


@router.get("/readyz", **schemas.route(schemas.STATUS))
async def readiness(service: Served) -> Response:
    """Says which engine is in use, and why."""
    if service.registry.stopping.is_set():
        raise problems.stopping()
    await _check_gpus(service)
    return json_response({"status": "ready", "version": __version__, "engine": service.choice.describe()})


@router.get("/metrics", **schemas.route({"text/plain": {"schema": {"type": "string"}}}))
async def metrics(service: Served) -> Response:
    return Response(generate_latest(service.metrics), media_type=CONTENT_TYPE_LATEST)


@router.get("/v1/status", **schemas.route(schemas.LOAD))
async def load(service: Served) -> Response:
    """The device, the memory, the disk and the queues."""
    registry = service.registry
    return json_response(
        {
            "version": __version__,
            "engine": service.choice.describe(),
            "memory": {"used": registry.residents.used, "limit": registry.residents.limit},
            "plans": {"used": registry.on_disk, "limit": service.settings.disk_limit},
            "builds": len(registry.builds),
            "solves": len(service.solves.running),
            "studies": len(service.studies.tasks),
            "compiling": bool(registry.compilers.busy),
        }
    )
