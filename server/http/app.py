"""The FastAPI application: its routes, and the one layer around them for access, errors and logs."""

import contextlib
import time
from collections.abc import AsyncIterator
from http import HTTPStatus
from typing import Any

from fastapi import Depends, FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect
from starlette.responses import RedirectResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from dh2 import __version__
from dh2_server import problems
from dh2_server.access import Access
from dh2_server.http import fields, meshes, operators, pages, schemas, solves, status, studies
from dh2_server.http.common import json_response, known_parameters
from dh2_server.logs import event, log
from dh2_server.problems import ProblemError
from dh2_server.service import Service

_METHODS = ("GET", "HEAD", "POST", "DELETE")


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
        self._app = app
        self._service = service
        self._access = access

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        began = time.perf_counter()
        method = scope["method"]
        root = self._service.settings.root_path
        if root and scope["path"] == root:
            return await RedirectResponse(f"{root}/")(scope, receive, send)

        # A proxy may have taken the prefix off. uvicorn sends no body after HEAD, by the scope that it keeps.
        path = scope["path"].removeprefix(root) if scope["path"].startswith(f"{root}/") else scope["path"]
        scope = {**scope, "path": path, "method": "GET" if method == "HEAD" else method}
        status = 0  # until the answer begins

        async def watched(message: Message) -> None:
            nonlocal status
            status = message.get("status", status)
            if root and "headers" in message:
                message["headers"] = [(k, root.encode() + v if k == b"location" else v) for k, v in message["headers"]]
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
        self._record(scope, method, status, time.perf_counter() - began)
        return None

    def _record(self, scope: Scope, method: str, status: int, seconds: float) -> None:
        route = getattr(scope.get("route"), "path", "other")
        self._service.latency.labels(method if method in _METHODS else "other", route, status).observe(seconds)
        if route not in ("/healthz", "/readyz", "/metrics", "/v1/status"):
            event("request", method=method, path=scope["path"][:200], status=status, seconds=round(seconds, 5))


class _App(FastAPI):
    def openapi(self) -> dict[str, Any]:
        scheme = {"key": {"type": "http", "scheme": "bearer"}}
        components = {"securitySchemes": scheme, "schemas": studies.case_schemas()}
        servers = {"servers": [{"url": root}]} if (root := self.state.service.settings.root_path) else {}
        return super().openapi() | servers | {"components": components, "security": [{}, {"key": []}]}


def create_app(service: Service, access: Access) -> FastAPI:
    @contextlib.asynccontextmanager
    async def lifespan(_: FastAPI) -> AsyncIterator[None]:
        async with service.running():
            yield

    app = _App(
        title="dh2", version=__version__, lifespan=lifespan, docs_url=None, redoc_url=None, redirect_slashes=False
    )
    app.state.service = service
    app.include_router(status.router)
    app.include_router(pages.router, include_in_schema=False)
    for module in (operators, solves, fields, meshes, studies):
        app.include_router(module.router, dependencies=[Depends(known_parameters)])
    for kind in (HTTPException, RequestValidationError):
        app.add_exception_handler(kind, _framework_error)
    app.add_middleware(_Gate, service, access)
    return app
