"""Routes for right-hand sides and fields. They answer in the encoding that Accept names."""

import asyncio
from typing import Any

import numpy as np
from fastapi import APIRouter, Request, Response

from dh2._arrays import Array
from dh2._operator.fields import StoredFields
from dh2_server.http import bodies, schemas, vectors
from dh2_server.http.common import Name, Precision, Served
from dh2_server.http.vectors import Encoding
from dh2_server.problems import ProblemError
from dh2_server.service import Service
from dh2_server.settings import MOST_DIRECTIONS, MOST_POINTS, MOST_VECTORS

router = APIRouter()


async def _answer(
    method: str, schema: dict[str, Any], most: int, name: str, request: Request, service: Service, dtype: str
) -> Response:
    """The body's members are the keywords of the library's method. These need no matrix, so no build."""
    entry, [places] = service.registry.find(name), schema["required"]

    def evaluate(body: dict[str, Any]) -> Array:
        if hasattr(body[places], "__len__"):
            vectors.check_count(len(body[places]), f"entries in {places}", most)
            if (
                "derivative" in schema["properties"]
                and 16 * entry.shape[0] * len(body[places]) > service.settings.max_body
            ):
                raise ProblemError(413, "These load vectors would be more than --max-body. Ask for fewer at a time.")
        if not isinstance(body.get("derivative", False), bool):
            raise ProblemError(422, "derivative must be true or false.")
        densities = {
            layer: vectors.from_json(body[layer], layer) for layer in ("single_layer", "double_layer") if layer in body
        }
        for values in densities.values():
            count = values.shape[1] if values.ndim == 2 else 1
            vectors.check_count(count, "densities", MOST_VECTORS)
            if (
                count > 1
                and hasattr(body[places], "__len__")
                and 16 * count * len(body[places]) > service.settings.max_body
            ):
                raise ProblemError(413, "These fields would be more than --max-body. Ask for fewer at a time.")
        fields = StoredFields(*service.store.read_request(entry.key), service.choice.card())
        values = getattr(fields, method)(**body | densities)
        several = any(each.ndim == 2 for each in densities.values())
        return np.atleast_2d(values) if several else np.atleast_1d(values)

    async with bodies.json_object(request, service, schema, service.evaluating) as body:
        values = await asyncio.to_thread(evaluate, body)
    return await Encoding.accepted(request, dtype, values.ndim == 1).response(np.atleast_2d(values.T))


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
