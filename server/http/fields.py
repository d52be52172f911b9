"""Routes for right-hand sides and fields. They answer in the encoding that Accept names."""

import contextlib
from typing import Any

import numpy as np
from fastapi import APIRouter, Request, Response

from dh2._hosting import Array, StoredFields, memory
from dh2_server.http import bodies, json_text, schemas, vectors
from dh2_server.http.common import Name, Precision, Served, in_thread, while_wanted
from dh2_server.http.vectors import Encoding
from dh2_server.problems import ProblemError
from dh2_server.service import Service
from dh2_server.settings import MOST_DIRECTIONS, MOST_POINTS, MOST_VECTORS

router = APIRouter()


_FREE = 32 << 20  # bytes, below which a call takes no share of the memory limit
_AN_UNKNOWN = 2500  # bytes, while a field is made
_A_POINT = 700


def _keywords(text: json_text.Text, schema: dict[str, Any], most: int) -> tuple[dict[str, Any], int, int]:
    """Those of the library's method; and how many places and densities they have."""
    body = json_text.members(json_text.parse(text), schema, "The body")
    [places] = schema["required"]
    count = len(body[places]) if hasattr(body[places], "__len__") else 1
    vectors.check_count(count, f"entries in {places}", most)
    if not isinstance(body.get("derivative", False), bool):
        raise ProblemError(422, "derivative must be true or false.")
    densities = 1
    for layer in {"single_layer", "double_layer"} & set(body):
        body[layer] = vectors.from_json(body[layer], layer)
        densities = body[layer].shape[1] if body[layer].ndim == 2 else densities
        vectors.check_count(densities, "densities", MOST_VECTORS)
    one = isinstance(body[places], list) and isinstance(body[places][0], int | float)
    return body, 1 if one else count, densities


def _share(service: Service, size: int, places: int, densities: int | None) -> int:
    """Of the memory limit. Loads have no densities. Fields may take half of it, so that products go on."""
    answer = 16 * places * (densities or size)
    half = service.registry.residents.limit // 2
    if answer > service.settings.max_body and densities != 1:
        raise ProblemError(413, "The answer would be more than --max-body. Ask for less at a time.")
    varying = 4 * answer + _A_POINT * places + 100 * size * ((densities or 1) - 1)
    if varying > max(half, _FREE) and places * (densities or 1) > 1:
        raise ProblemError(
            413, f"This needs about {memory.describe(varying)}, over half the memory limit. Ask for less at a time."
        )
    whole = varying + _AN_UNKNOWN * size if densities else varying
    return min(whole, half) if whole > _FREE else 0


async def _answer(
    method: str, schema: dict[str, Any], most: int, name: str, request: Request, service: Service, dtype: str
) -> Response:
    """These need no matrix, so no build."""
    entry = service.registry.used(name)
    loads = "derivative" in schema["properties"]

    def evaluate(body: dict[str, Any]) -> tuple[Array, list[str]]:
        fields = StoredFields(*service.store.read_request(entry.key), service.choice.backend())
        values = getattr(fields, method)(**body)
        several = any(np.ndim(body.get(layer, 0)) == 2 for layer in ("single_layer", "double_layer"))
        return np.atleast_2d(values) if several else np.atleast_1d(values), fields.warnings

    async def answer(text: json_text.Text) -> Response:
        async with service.loading if loads else service.evaluating:
            body, places, densities = await in_thread(lambda: _keywords(text, schema, most))
            share = _share(service, max(entry.shape), places, None if loads else densities)
            async with service.registry.residents.holding(share) if share else contextlib.nullcontext():
                values, warnings = await in_thread(lambda: evaluate(body))
                response = await Encoding.accepted(request, dtype, values.ndim == 1).response(np.atleast_2d(values.T))
        for each in warnings:
            response.headers.append("DH2-Warning", each)
        return response

    async with bodies.on_disk(request, service) as text:
        return await while_wanted(request, answer(text))


@router.post("/v1/operators/{id}/plane-wave", **schemas.route(schemas.VECTORS, schemas.PLANE_WAVE))
async def plane_wave(name: Name, request: Request, service: Served, dtype: Precision = "complex128") -> Response:
    """The load vector of exp(iκ d·x), or of its normal derivative, for each direction."""
    return await _answer("plane_wave", schemas.PLANE_WAVE, MOST_VECTORS, name, request, service, dtype)


@router.post("/v1/operators/{id}/point-source", **schemas.route(schemas.VECTORS, schemas.POINT_SOURCE))
async def point_source(name: Name, request: Request, service: Served, dtype: Precision = "complex128") -> Response:
    """The load vector of g(x, position), or of its normal derivative, for each position."""
    return await _answer("point_source", schemas.POINT_SOURCE, MOST_VECTORS, name, request, service, dtype)


@router.post("/v1/operators/{id}/potential", **schemas.route(schemas.VECTORS, schemas.POTENTIAL))
async def potential(name: Name, request: Request, service: Served, dtype: Precision = "complex128") -> Response:
    """The sum of the densities' layer potentials, at each point."""
    return await _answer("potential", schemas.POTENTIAL, MOST_POINTS, name, request, service, dtype)


@router.post("/v1/operators/{id}/far-field", **schemas.route(schemas.VECTORS, schemas.FAR_FIELD))
async def far_field(name: Name, request: Request, service: Served, dtype: Precision = "complex128") -> Response:
    """The far-field pattern of that sum, in each direction."""
    return await _answer("far_field", schemas.FAR_FIELD, MOST_DIRECTIONS, name, request, service, dtype)
