"""Receive a body, never more of it than the limit, however it is chunked or compressed."""

import asyncio
import contextlib
import mmap
import tempfile
import zlib
from collections.abc import AsyncIterator, Callable
from typing import Any

from fastapi import Request

from dh2_server.http import json_text
from dh2_server.problems import ProblemError
from dh2_server.service import Service

_SILENCE = 60  # seconds without a byte
_PIECE = 1 << 20


def _too_large(limit: int, cure: str) -> ProblemError:
    return ProblemError(413, f"The body is too large: the limit here is {limit} bytes. {cure}")


async def _received(request: Request, limit: int, cure: str) -> AsyncIterator[bytes]:
    if int(request.headers.get("content-length", 0)) > limit:
        raise _too_large(limit, cure)
    stream = request.stream()
    size = 0
    while True:
        try:
            async with asyncio.timeout(_SILENCE):
                piece = await anext(stream, None)
        except TimeoutError:
            raise ProblemError(408, f"The body stopped arriving for {_SILENCE} seconds.") from None
        if piece is None:
            return
        size += len(piece)
        if size > limit:
            raise _too_large(limit, cure)
        yield piece


async def _inflated(pieces: AsyncIterator[bytes], limit: int, cure: str) -> AsyncIterator[bytes]:
    inflater = zlib.decompressobj(32 + zlib.MAX_WBITS)  # gzip or zlib, by its header
    size = 0
    async for piece in pieces:
        pending = piece
        while True:
            try:
                plain = await asyncio.to_thread(inflater.decompress, pending, _PIECE)
            except zlib.error as error:
                raise ProblemError(400, f"The body is not compressed as its Content-Encoding says ({error}).") from None
            size += len(plain)
            pending = inflater.unconsumed_tail
            if size > limit:
                raise _too_large(limit, f"That counts it decompressed. {cure}")
            if inflater.unused_data:
                raise ProblemError(400, "The body goes on after its compressed stream has ended.")
            yield plain
            if len(plain) < _PIECE:
                break
    if not inflater.eof:
        raise ProblemError(400, "The compressed body is truncated.")


def _pieces(request: Request, limit: int, cure: str) -> AsyncIterator[bytes]:
    encoding = request.headers.get("content-encoding", "identity").strip().lower()
    if encoding not in ("identity", "gzip", "deflate"):
        raise ProblemError(415, f"The Content-Encoding {encoding!r:.40} is not supported. Use gzip, deflate or none.")
    received = _received(request, limit, cure)
    return received if encoding == "identity" else _inflated(received, limit, cure)


async def in_memory(request: Request, limit: int, cure: str, account: Callable[[int], None]) -> bytes:
    pieces = []
    async for piece in _pieces(request, limit, cure):
        account(len(piece))
        pieces.append(piece)
    return b"".join(pieces) if len(pieces) < 64 else await asyncio.to_thread(b"".join, pieces)


@contextlib.asynccontextmanager
async def on_disk(request: Request, service: Service) -> AsyncIterator[json_text.Text]:
    """A large body goes to a nameless file in the data directory, so that uploads take no memory."""
    with service.uploads.share(), tempfile.SpooledTemporaryFile(dir=str(service.store.root)) as file:
        async for piece in _pieces(request, service.settings.max_body, "Send a binary mesh file, or raise --max-body."):
            if file.tell() + len(piece) <= _PIECE:
                file.write(piece)
            else:
                file.rollover()
                await asyncio.to_thread(file.write, piece)
        size = file.tell()
        file.seek(0)
        if size <= _PIECE:
            yield file.read()
        else:
            with mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as mapped:
                yield mapped


@contextlib.asynccontextmanager
async def json_object(
    request: Request, service: Service, schema: dict[str, Any], turn: asyncio.Semaphore
) -> AsyncIterator[dict[str, Any]]:
    """The body's members. The block runs in its `turn`, which bounds the memory of parsed bodies."""
    async with on_disk(request, service) as text, turn:
        yield json_text.members(await asyncio.to_thread(json_text.parse, text), schema, "The body")
