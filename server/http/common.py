"""What all routes use."""

from typing import Annotated, Any, Literal

import orjson
from fastapi import Depends, Path, Query, Request, Response

from dh2_server.problems import ProblemError
from dh2_server.service import Service

JSON = "application/json"


async def _service(request: Request) -> Service:
    service: Service = request.app.state.service
    return service


Served = Annotated[Service, Depends(_service)]
Name = Annotated[str, Path(alias="id")]
Wait = Annotated[
    float, Query(ge=0, allow_inf_nan=False, description="Seconds to wait for the end; at most 300 are used")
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
