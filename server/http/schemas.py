"""The bodies and errors, for the OpenAPI document. The routes take their lists of members from here."""

from typing import Any

from fastapi import Response

from dh2._hosting import LOOSEST, OPERATORS, SPACES, TIGHTEST
from dh2_server.http.common import JSON
from dh2_server.settings import MOST_LABEL

Schema = dict[str, Any]

RAW = "application/octet-stream"
NPY = "application/x-npy"
PROBLEM_TYPE = "application/problem+json"


def _type(*names: str, **more: Any) -> Schema:
    return {"type": names[0] if len(names) == 1 else list(names), **more}


def array(items: Schema, **more: Any) -> Schema:
    return _type("array", items=items, **more)


def _object(required: Schema, optional: Schema | None = None, closed: bool = True) -> Schema:
    return _type(
        "object", properties=required | (optional or {}), required=list(required), additionalProperties=not closed
    )


_SPACE = {"enum": list(SPACES)}
_NUMBER, _WHOLE, _TEXT, _FLAG = map(_type, ("number", "integer", "string", "boolean"))
_COMPLEX = {"anyOf": [_NUMBER, array(_NUMBER, minItems=2, maxItems=2, description="[re, im]")]}
_POINT = array(_NUMBER, minItems=2, maxItems=3)
_POINTS = {"anyOf": [_POINT, array(_POINT, minItems=1)]}
_PART = {"anyOf": [array(_NUMBER), array(array(_NUMBER))], "description": "N numbers, or N rows of k"}
_BYTES = _type("string", format="binary")


def _cells(corners: int) -> Schema:
    return array(array(_type("integer", minimum=0), minItems=corners, maxItems=corners), minItems=1)


VECTOR = _object({"real": _PART}, {"imag": _PART})
MESH = _object(
    {},
    {
        "id": _TEXT,
        "vertices": array(_POINT, minItems=2),
        "triangles": _cells(3),
        "segments": _cells(2),
        "nodes": array(array(_POINT, minItems=2, maxItems=15), minItems=1),
        "tags": array(_WHOLE),
        "parts": _type("object", additionalProperties=array(_type("integer", minimum=0), minItems=1)),
    },
)
WISHES = {
    "label": _type("string", maxLength=MOST_LABEL),
    "expires_in": _type("number", exclusiveMinimum=0, description="Seconds after which it is deleted"),
}
UNKNOWNS = _object({"rows": array(_WHOLE), "columns": array(_WHOLE)})
REQUEST = _object(
    {"mesh": MESH | {"description": "An id, or vertices with triangles or segments"}, "wavenumber": _COMPLEX},
    {
        "operator": {"anyOf": [{"enum": list(OPERATORS)}, _object({}, dict.fromkeys(OPERATORS, _COMPLEX))]},
        "space": {"oneOf": [_SPACE, {"type": "array", "items": _SPACE, "minItems": 2, "maxItems": 2}]},
        "tolerance": _type("number", minimum=TIGHTEST, maximum=LOOSEST),
        "interpolation": _object({}, {"degree": _WHOLE, "eta1": _NUMBER, "eta2": _NUMBER, "leaf_size": _WHOLE}),
        **WISHES,
    },
) | {
    "examples": [{"mesh": {"vertices": [[0, 0, 0], [1, 0, 0], [0, 1, 0]], "triangles": [[0, 1, 2]]}, "wavenumber": 0.5}]
}
PLANE_WAVE = _object({"direction": _POINTS}, {"derivative": _FLAG})
POINT_SOURCE = _object({"position": _POINTS}, {"derivative": _FLAG})
POTENTIAL = _object({"points": _POINTS}, {"single_layer": VECTOR, "double_layer": VECTOR})
FAR_FIELD = _object({"directions": _POINTS}, {"single_layer": VECTOR, "double_layer": VECTOR})

_WARNINGS = array(_TEXT)
_ERROR = _type("string", "null")
_TIME = _type("string", format="date-time")
_NOTES = {"label": _ERROR, "created": _TIME, "last_used": _TIME, "expires": _TIME | _ERROR}
_QUEUED = {"queue_position": _type("integer", "null", description="From 1, while it waits"), "compiling": _FLAG}
_USE = _object({"used": _WHOLE, "limit": _type("integer", "null")})
LOAD = _object(
    {"version": _TEXT, "engine": _TEXT, "memory": _USE, "plans": _USE, "compiling": _FLAG}
    | dict.fromkeys(("builds", "solves", "studies"), _WHOLE),
    closed=False,
)
_FREQUENCY = {"frequency": _NUMBER, "converged": _FLAG, "iterations": _WHOLE, "seconds": _NUMBER, "warnings": _WARNINGS}
STUDY = _object(
    {
        "id": _TEXT,
        "state": {"enum": ["queued", "running", "done", "failed", "cancelled"]},
        "progress": _type("number", minimum=0, maximum=1),
        "frequencies": _WHOLE,
        "expected_seconds": _type("number", "null"),
        "error": _ERROR,
        **_QUEUED,
        **_NOTES,
    },
    {"finished": array(_object(_FREQUENCY, closed=False)), "files": array(_TEXT)},
    closed=False,
)
STATUS = _object({"status": _TEXT}, {"version": _TEXT, "engine": _TEXT}, closed=False)
RECORD = _object(
    {
        "id": _TEXT,
        "state": {"enum": ["building", "ready", "failed"]},
        "progress": _type("number", minimum=0, maximum=1),
        "shape": array(_WHOLE),
        "device": _TEXT,
        "bytes": _WHOLE,
        "build_seconds": _type("number", "null"),
        "error_estimate": _type("number", "null"),
        "warnings": _WARNINGS,
        "error": _ERROR,
        "resident": _FLAG,
        "request": _type("object"),
        **_QUEUED,
        **_NOTES,
    },
    closed=False,
)
ESTIMATE = _object(
    {"bytes": _WHOLE, "limit": _WHOLE, "fits": _FLAG, "shape": array(_WHOLE), "warnings": _WARNINGS}, closed=False
)
MESH_RECORD = _object(
    {"id": _TEXT, **_NOTES},
    {
        "name": _TEXT,
        "dimension": _WHOLE,
        "vertex_count": _WHOLE,
        "element_count": _WHOLE,
        "order": _WHOLE,
        "parts": _type("object", additionalProperties=_WHOLE, description="The number of elements in each"),
        "report": _type("object"),
        "error": _TEXT,
    },
    closed=False,
)
SOLVE = _object(
    {
        "id": _TEXT,
        "operator": _TEXT,
        "state": {"enum": ["running", "done", "failed"]},
        "converged": _FLAG,
        "iterations": _WHOLE,
        "residual": _NUMBER,
        "each": _type("object", "null"),
        "warnings": _WARNINGS,
        "error": _ERROR,
    },
    closed=False,
)
_PROBLEM = _object({"type": _TEXT, "title": _TEXT, "status": _WHOLE, "detail": _TEXT}, closed=False)

FILE = {RAW: {"schema": _BYTES}}
VECTORS = {
    RAW: {
        "schema": _BYTES
        | {"description": "Little-endian interleaved complex numbers of `dtype`, one vector after another"}
    },
    NPY: {"schema": _BYTES | {"description": "A NumPy array of shape (N,) or (N, k)"}},
    JSON: {"schema": VECTOR},
}
SOLUTIONS = VECTORS | {JSON: {"schema": _object(VECTOR["properties"] | SOLVE["properties"], closed=False)}}

_ERRORS = {
    "4XX": "400 malformed body; 401 key; 403 foreign Host or Origin; 404 unknown id; 408 stalled body; 409 not ready; "
    "413 too large; 415 encoding; 422 unusable input; 429 at a limit",
    "5XX": "503 busy or stopping; 507 disk full",
}
_RETRY = {"Retry-After": {"description": "Seconds, where trying again can help", "schema": _WHOLE}}


def content(schema: Schema) -> Schema:
    return schema if "/" in next(iter(schema)) else {JSON: {"schema": schema}}


def route(
    answer: Schema | None, body: Schema | None = None, status: int = 200, accepted: Schema | None = None
) -> dict[str, Any]:
    """The keywords of a route's decorator. Bodies are a JSON schema, or a mapping from media types."""
    responses: dict[Any, Any] = {status: {"content": content(answer)} if answer else {}}
    if accepted:
        responses[202] = {"content": content(accepted)}
    responses |= {
        code: {"description": text, "headers": _RETRY, "content": {PROBLEM_TYPE: {"schema": _PROBLEM}}}
        for code, text in _ERRORS.items()
    }
    extra = {"requestBody": {"required": True, "content": content(body)}} if body else None
    return {"status_code": status, "response_class": Response, "responses": responses, "openapi_extra": extra}
