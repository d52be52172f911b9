"""The one file format: a JSON header and raw arrays, each with a checksum. No code is ever loaded.

8 bytes   b"\\x89DH2\\r\\n\\x1a\\n"
3 × u32   format version, the header's length, the header's CRC-32 (little-endian)
header    {"format": the version again, under the checksum, "content": …, "arrays": [[dtype, shape, CRC-32], …]}
arrays    end to end, in C order
"""

import json
import math
import os
import secrets
import struct
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

import numpy as np

from dh2._arrays import Array, aligned_zeros
from dh2._errors import InputError

FORMAT = 2  # the latest. A file has the earliest that can hold it, so that older releases read what they can.
PARTIAL = ".partial"  # the suffix of a file that is still being written
_MAGIC = b"\x89DH2\r\n\x1a\n"
_PREFIX = struct.Struct("<8sIII")


class DamagedFileError(InputError):
    pass


class LaterFormatError(InputError):
    pass


def _refusal(name: str, version: int) -> LaterFormatError:
    return LaterFormatError(
        f"{name} has format version {version}, and this dh2 reads up to {FORMAT}, so it is left alone. Upgrade dh2."
    )


def check_ours(path: Path) -> None:
    """Before a file is replaced or removed."""
    with suppress(OSError, DamagedFileError):
        if path.is_file():
            with reading(path):
                pass


def sync_folder(folder: Path) -> None:
    """Make the creation, renaming or removal of the folder's files durable."""
    if os.name == "posix":
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def _bytes_of(array: Array) -> memoryview:
    return np.ascontiguousarray(array).reshape(-1).view(np.uint8).data


def dump(file: IO[bytes], content: Any, arrays: Sequence[Array] = (), version: int = 1) -> None:
    listed = [[array.dtype.str, array.shape, zlib.crc32(_bytes_of(array))] for array in arrays]
    header = json.dumps({"format": version, "content": content, "arrays": listed}).encode()
    file.write(_PREFIX.pack(_MAGIC, version, len(header), zlib.crc32(header)) + header)
    for array in arrays:
        file.write(_bytes_of(array))
    file.flush()


def _nameless(folder: Path) -> int | None:
    """A file that goes with its process, however that ends, where the system has such."""
    with suppress(OSError, AttributeError):
        if Path("/proc/self/fd").is_dir():
            return os.open(folder, os.O_TMPFILE | os.O_WRONLY, 0o666)
    return None


def _name(descriptor: int, path: Path) -> None:
    folder = os.open(path.parent, os.O_RDONLY)
    try:
        os.link(f"/proc/self/fd/{descriptor}", path.name, dst_dir_fd=folder)
    finally:
        os.close(folder)


def write(path: Path, content: Any, arrays: Sequence[Array] = (), version: int = 1) -> None:
    """Whatever happens, the path holds either what it held before or the whole new file."""
    check_ours(path)
    partial = path.with_name(f".{path.name[:44]}.{secrets.token_hex(8)}{PARTIAL}")
    try:
        nameless = _nameless(path.parent)
        with partial.open("wb") if nameless is None else os.fdopen(nameless, "wb") as file:
            dump(file, content, arrays, version)
            os.fsync(file.fileno())
            if nameless is not None:
                _name(nameless, partial)
        partial.replace(path)
    except OSError as error:
        raise type(error)(error.errno, error.strerror, str(path)) from None
    finally:
        partial.unlink(missing_ok=True)
    sync_folder(path.parent)


class Reader:
    """An open file, whose header has been checked. Arrays are read and checked when they are asked for."""

    def __init__(self, file: IO[bytes], name: str) -> None:
        self._file = file
        self._name = name
        self._size = os.fstat(file.fileno()).st_size

        header = self._header()
        self.content: Any = header["content"]
        self._listed = header["arrays"]
        self._starts = [file.tell()]
        for dtype, shape, _ in self._listed:
            self._starts.append(self._starts[-1] + math.prod(shape) * np.dtype(dtype).itemsize)

    def _header(self) -> Any:
        name = self._name
        magic, version, length, checksum = _PREFIX.unpack(self._file.read(_PREFIX.size).ljust(_PREFIX.size))
        if magic != _MAGIC:
            raise DamagedFileError(f"{name} is not a dh2 file, or its beginning is damaged.")
        if version > FORMAT:
            raise _refusal(name, version)

        text = self._file.read(min(length, self._size))
        if zlib.crc32(text) != checksum or not text:
            raise DamagedFileError(f"{name} is damaged: its header is cut short or fails its checksum.")
        header = json.loads(text)
        if header.get("format", 1) > FORMAT:
            raise _refusal(name, header["format"])
        if header.get("format", 1) != version:
            raise DamagedFileError(f"{name} is damaged: its header and its beginning differ on the format version.")
        return header

    def array(self, number: int) -> Array:
        dtype, shape, checksum = self._listed[number]
        if self._starts[number + 1] > self._size or np.dtype(dtype).kind not in "iufc":
            raise DamagedFileError(f"{self._name} is damaged: it is cut short.")
        array = aligned_zeros(math.prod(shape), dtype)
        self._file.seek(self._starts[number])
        self._file.readinto(_bytes_of(array))  # type: ignore[attr-defined]
        if zlib.crc32(_bytes_of(array)) != checksum:
            raise DamagedFileError(f"{self._name} is damaged: an array fails its checksum.")
        return array.reshape(shape)


@contextmanager
def reading(path: Path) -> Iterator[Reader]:
    with path.open("rb") as file:
        yield Reader(file, path.name)
