"""The three encodings of vectors."""

import asyncio
import io
import math
import tokenize
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from fastapi import Request, Response

from dh2._hosting import Array, as_rows
from dh2_server.http import bodies, json_text, schemas
from dh2_server.http.common import JSON, dumps
from dh2_server.http.schemas import NPY, RAW
from dh2_server.problems import ProblemError
from dh2_server.service import Service
from dh2_server.settings import MOST_VECTORS

_BYTES_AN_ENTRY = {RAW: 16, NPY: 16, JSON: 80}
_HEADER = 10_000


@dataclass(frozen=True)
class Encoding:
    media_type: str
    dtype: str
    single: bool  # whether it is (N,) rather than (N, k)

    @staticmethod
    def accepted(request: Request, dtype: str, single: bool) -> "Encoding":
        """By the Accept header; JSON unless that names another."""
        accept = request.headers.get("accept", "").lower()
        return Encoding(
            min((kind for kind in _BYTES_AN_ENTRY if kind in accept), key=accept.index, default=JSON), dtype, single
        )

    async def response(self, rows: Array, beside: dict[str, Any] | None = None) -> Response:
        """`beside` joins a JSON body's members, or else goes in the DH2-Solve header."""
        response = Response(await asyncio.to_thread(self._encode, rows, beside or {}), media_type=self.media_type)
        if beside and self.media_type != JSON:
            response.headers["DH2-Solve"] = dumps(beside).decode().encode("ascii", "replace").decode()
        return response

    def _encode(self, rows: Array, beside: dict[str, Any]) -> bytes | memoryview:
        with np.errstate(over="ignore"):
            rows = np.ascontiguousarray(rows, np.dtype(self.dtype).newbyteorder("<"))
        if not np.isfinite(rows.view(rows.real.dtype)).all():
            raise ProblemError(422, f"The result overflows {self.dtype}. Scale the input down.")
        if self.media_type == RAW:
            return rows.reshape(-1).view(np.uint8).data
        shaped = rows[0] if self.single else rows.T
        if self.media_type == JSON:
            return dumps(
                {"real": np.ascontiguousarray(shaped.real), "imag": np.ascontiguousarray(shaped.imag), **beside}
            )
        file = io.BytesIO()
        np.save(file, np.ascontiguousarray(shaped))
        return file.getbuffer()


def _from_raw(body: bytes, size: int, dtype: str) -> Array:
    kind = np.dtype(dtype).newbyteorder("<")
    if not body or len(body) % (size * kind.itemsize):
        raise ProblemError(
            422,
            f"The vector has the wrong length: {len(body)} bytes are "
            f"{len(body) / kind.itemsize:.12g} entries of {dtype}, "
            f"and this operator needs {size} for each vector ({size * kind.itemsize} bytes).",
        )
    rows = np.frombuffer(body, kind).reshape(-1, size)
    return rows[0] if len(rows) == 1 else rows.T


def _from_npy(body: bytes) -> Array:
    file = io.BytesIO(body[:_HEADER])
    try:
        if np.lib.format.read_magic(file) == (1, 0):
            shape, fortran, dtype = np.lib.format.read_array_header_1_0(file)
        else:
            shape, fortran, dtype = np.lib.format.read_array_header_2_0(file)
    except (ValueError, TypeError, SyntaxError, RecursionError, OverflowError, tokenize.TokenError) as error:
        raise ProblemError(400, f"The body is not an .npy file: {str(error)[:100]}.") from None
    if dtype.kind not in "biufc":
        raise ProblemError(422, f"The .npy array must hold numbers, not {dtype!s:.60}.")
    sent = len(body) - file.tell()
    if not 1 <= len(shape) <= 2 or min(shape) < 1 or math.prod(shape) * dtype.itemsize != sent:
        raise ProblemError(
            422,
            f"The .npy header claims the shape {shape!r:.60} of {dtype}, "
            f"and {sent} bytes of data were sent. It must be (N,) or (N, k), and whole.",
        )
    return np.frombuffer(body, dtype, offset=file.tell()).reshape(shape, order="F" if fortran else "C")


def from_json(value: Any, name: str) -> Array:
    given = json_text.members(value, schemas.VECTOR, name)
    try:
        parts = [np.asarray(given[part]) for part in ("real", "imag") if part in given]
    except (ValueError, OverflowError):
        parts = []
    if not parts or any(part.dtype.kind not in "iuf" for part in parts):
        raise ProblemError(
            422, f"{name}'s real and imag must be arrays of finite numbers (no null or NaN), with rows of one length."
        )
    if parts[0].shape != parts[-1].shape:
        raise ProblemError(422, f"{name}'s real and imag differ in length: {parts[0].shape} and {parts[-1].shape}.")
    vector = parts[0].astype(np.complex128)
    if len(parts) == 2:
        vector.imag = parts[1]
    return vector


def check_count(count: int, what: str, most: int = MOST_VECTORS) -> None:
    if not 1 <= count <= most:
        raise ProblemError(413 if count else 422, f"A call takes from 1 to {most} {what}, and this has {count}.")


async def receive(
    request: Request, service: Service, size: int, dtype: str, account: Callable[[int], None]
) -> tuple[Array, Encoding]:
    """The vectors as rows, and how to answer in kind."""
    media_type = request.headers.get("content-type", RAW).partition(";")[0].strip().lower()
    if media_type not in _BYTES_AN_ENTRY:
        raise ProblemError(
            415, f"The Content-Type {media_type!r:.60} is not one for vectors. Use {RAW}, {NPY} or {JSON}."
        )
    limit = min(service.settings.max_body, MOST_VECTORS * size * _BYTES_AN_ENTRY[media_type] + _HEADER)
    body = await bodies.in_memory(
        request, limit, f"A call takes at most {MOST_VECTORS} vectors of length {size}, within --max-body.", account
    )

    def decode() -> tuple[Array, Encoding]:
        if media_type == JSON:
            given = from_json(json_text.parse(body), "The vector")
        else:
            given = _from_raw(body, size, dtype) if media_type == RAW else _from_npy(body)
        if given.ndim == 2 and len(given) == size:
            check_count(given.shape[1], "vectors")
        if given.size * 16 > 2 * service.settings.max_body:
            raise ProblemError(
                413, "As complex numbers, these vectors are far beyond --max-body. Send fewer at a time."
            )
        encoding = Encoding(media_type, "complex128" if media_type == JSON else dtype, single=given.ndim == 1)
        return as_rows(given, size, keep_singles=True), encoding

    return await asyncio.to_thread(decode)
