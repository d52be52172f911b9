"""The sections of a Gmsh file, each as a stream of numbers that hides whether it is text or binary."""

import functools
import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from dh2._arrays import Array
from dh2._errors import InputError
from dh2._mesh.formats.source import Source
from dh2._mesh.formats.words import Words, raw

_FORMAT = re.compile(rb"\$MeshFormat\s+(\d(?:\.\d)?)\S*\s+([01])\s+([48])[ \t]*\r?\n")
_SECTION = re.compile(rb"\$(\w+)[ \t]*\r?\n")
_NEEDED = ("Nodes", "ParametricNodes", "Elements", "Entities", "PartitionedEntities", "PhysicalNames")
_MISMATCH = "its section ${} does not hold as much as it counts, so it is truncated or damaged"


class _Encoding(NamedTuple):
    version: float
    binary: bool
    order: str
    size_type: str


class Stream:
    def __init__(self, name: str, body: bytes, encoding: _Encoding, lines_before: int) -> None:
        self._name = name
        self._body = body
        self._lines_before = lines_before
        self._at = 0  # a byte, or in text a number
        self.version, self.binary, self.order, self.size_type = encoding

    @functools.cached_property
    def _values(self) -> Array:
        words = Words(self._body, self._lines_before)
        return (words.integers if self._name == "Elements" else words.reals)(np.arange(len(words)))

    def text(self) -> bytes:
        return self._body

    def take(self, count: int, dtype: str) -> Array:
        """As int64 or float64."""
        if self.binary:
            values = raw(self._body, self._at, count, self.order + dtype)
        else:
            values = self._values[self._at : self._at + count]
        self._at += values.nbytes if self.binary else count
        if len(values) != count or (dtype != "f8" and values.dtype.kind == "f" and (values % 1).any()):
            raise InputError(_MISMATCH.format(self._name))
        return values.astype(float if dtype == "f8" else np.int64)

    def size(self) -> int:
        value = int(self.take(1, self.size_type)[0])
        if not 0 <= value <= len(self._body):
            raise InputError(_MISMATCH.format(self._name))
        return value

    def count_line(self) -> int:
        """MSH 2 counts in text even where the rest is binary."""
        if not self.binary:
            return self.size()
        found = re.match(rb"\s*(\d{1,12})[ \t]*\r?\n", self._body)
        if not found:
            raise InputError(_MISMATCH.format(self._name))
        self._at = found.end()
        return int(found[1])

    def numbered_rows(self, count: int, width: int) -> tuple[Array, Array]:
        """Each a whole number and `width` reals."""
        if not self.binary:
            table = self.take(count * (1 + width), "f8").reshape(count, 1 + width)
            return table[:, 0].astype(np.int64), table[:, 1:]
        rows = raw(self._body, self._at, count, [("number", self.order + "i4"), ("values", self.order + "f8", width)])
        self._at += rows.nbytes
        return rows["number"].astype(np.int64), rows["values"].astype(float)

    def rest(self, dtype: str) -> Array:
        left = (len(self._body) - self._at) // np.dtype(dtype).itemsize if self.binary else len(self._values) - self._at
        return self.take(left, dtype)

    def end(self) -> None:
        if self._body[self._at :].strip() if self.binary else self._at != len(self._values):
            raise InputError(_MISMATCH.format(self._name))


def _encoding_of(data: bytes) -> _Encoding:
    found = _FORMAT.search(data, 0, 65536)
    if not found:
        raise InputError("it does not begin with $MeshFormat, as Gmsh's formats 2 and 4 do. Fluent's .msh is not read")
    version = float(found[1])
    if int(version) not in (2, 4):
        raise InputError(f"Gmsh's format {version:g} is not supported. Save it as 4.1 or 2.2")
    order = ">" if data.startswith(b"\0\0\0\1", found.end()) else "<"
    return _Encoding(version, found[2] == b"1", order, f"u{int(found[3])}")


def sections(source: Source) -> Iterator[tuple[str, Stream]]:
    found = _FORMAT.search(source.data, 0, 65536)
    data = source.data if found and found[2] == b"1" else source.text
    encoding = _encoding_of(data)

    at = 0
    lines = 0  # up to the byte `counted`
    counted = 0
    while section := _SECTION.search(data, at):
        name = section[1].decode()
        ending = b"$End" + section[1]
        end = data.find(ending, section.end())
        if end < 0:
            if name in _NEEDED:
                raise InputError(f"it is truncated, with no $End{name}")
            return
        lines += data.count(b"\n", counted, section.end())
        counted = section.end()
        yield name, Stream(name, data[section.end() : end], encoding, lines)
        at = end + len(ending)
