"""The FastAPI application: its routes, and the one layer around them for access, errors and logs."""

import asyncio
import contextlib
import time
from collections.abc import AsyncIterator
from http import HTTPStatus
from typing import Any

from fastapi import APIRouter, Depends, FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from dh2 import __version__
from dh2_server import problems
from dh2_server.access import Access
from dh2_server.http import fields, meshes, operators, schemas, solves
from dh2_server.http.common import Served, json_response, known_parameters
from dh2_server.logs import event, log
from dh2_server.problems import ProblemError
from dh2_server.service import Service

_METHODS = ("GET", "POST", "DELETE")
_status = APIRouter()


async def _check_cards(service: Service) -> None:
    if service.choice.cards and (failure := await asyncio.to_thread(service.choice.failure)):
        raise ProblemError(503, f"{failure}. Restart the server.")


@_status.get("/healthz", **schemas.route(schemas.STATUS))
async def liveness(service: Served) -> Response:
    """Fails once a card has lost its context, which only a restart gives back."""
    await _check_cards(service)
    return json_response({"status": "ok"})


@_status.get("/readyz", **schemas.route(schemas.STATUS))
async def readiness(service: Served) -> Response:
    """Says which engine is in use, and why."""
    if service.registry.stopping.is_set():
        raise problems.stopping()
    await _check_cards(service)
    return json_response({"status": "ready", "version": __version__, "engine": service.choice.describe()})


@_status.get("/metrics", **schemas.route({"text/plain": {"schema": {"type": "string"}}}))
async def metrics(service: Served) -> Response:
    return Response(generate_latest(service.metrics), media_type=CONTENT_TYPE_LATEST)


def _problem_response(problem: ProblemError) -> Response:
    body = {
        "type": "about:blank",
        "title": HTTPStatus(problem.status).phrase,
        "status": problem.status,
        "detail": problem.detail.encode(errors="replace").decode(),
    }
    response = json_response(body, problem.status, schemas.PROBLEM_TYPE)
    if problem.retry_after:
        response.headers["Retry-After"] = str(problem.retry_after)
    if problem.status == 401:
        response.headers["WWW-Authenticate"] = "Bearer"
    return response


async def _framework_error(request: Request, error: Exception) -> Response:
    if isinstance(error, RequestValidationError):
        first = error.errors()[0]
        return _problem_response(ProblemError(422, f"The parameter {first['loc'][-1]} is wrong: {first['msg']}."))
    assert isinstance(error, HTTPException)
    detail = (
        f"{error.detail}: {request.method:.20} {request.scope['path']!r:.100}. The routes are listed in /openapi.json."
    )
    response = _problem_response(ProblemError(error.status_code, detail))
    response.headers.update(error.headers or {})
    return response


class _Gate:
    def __init__(self, app: ASGIApp, service: Service, access: Access) -> None:
        self._app, self._service, self._access = app, service, access

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        began, status = time.perf_counter(), 0

        async def watched(message: Message) -> None:
            nonlocal status
            status = message.get("status", status)
            await send(message)

        try:
            self._access.check(scope["path"], dict(scope["headers"]))
            await self._app(scope, receive, watched)
        except ClientDisconnect:
            status = 499
        except Exception as error:
            if status:
                raise
            problem = problems.as_problem(error)
            if problem is None:
                log.exception("request crashed")
            await _problem_response(problem or ProblemError(500, problems.describe(error)))(scope, receive, watched)
        seconds, route = time.perf_counter() - began, getattr(scope.get("route"), "path", "other")
        self._service.latency.labels(
            scope["method"] if scope["method"] in _METHODS else "other", route, status
        ).observe(seconds)
        if route not in ("/healthz", "/readyz", "/metrics"):
            event("request", method=scope["method"], path=scope["path"][:200], status=status, seconds=round(seconds, 5))
        return None


class _App(FastAPI):
    def openapi(self) -> dict[str, Any]:
        scheme = {"key": {"type": "http", "scheme": "bearer"}}
        return super().openapi() | {"components": {"securitySchemes": scheme}, "security": [{}, {"key": []}]}


def create_app(service: Service, access: Access) -> FastAPI:
    @contextlib.asynccontextmanager
    async def lifespan(_: FastAPI) -> AsyncIterator[None]:
        async with service.running():
            yield

    app = _App(title="dh2", version=__version__, lifespan=lifespan, redoc_url=None, redirect_slashes=False)
    app.state.service = service
    app.include_router(_status)
    for module in (operators, solves, fields, meshes):
        app.include_router(module.router, dependencies=[Depends(known_parameters)])
    for kind in (HTTPException, RequestValidationError):
        app.add_exception_handler(kind, _framework_error)
    app.add_middleware(_Gate, service, access)
    return app
