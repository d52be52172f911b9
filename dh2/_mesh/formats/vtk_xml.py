"""VTK's XML polydata and unstructured grids: text, base64 or appended, and plain, zlib or LZMA."""

import binascii
import lzma
import re
import zlib
from xml.etree.ElementTree import Element, TreeBuilder

import numpy as np

from dh2._arrays import Array
from dh2._errors import InputError
from dh2._mesh.formats import markup, vtk_cells
from dh2._mesh.formats.content import Content
from dh2._mesh.formats.scene import Scene
from dh2._mesh.formats.source import Source, plain_text
from dh2._mesh.formats.vtk_cells import Cells, checked_cells
from dh2._mesh.formats.words import Words, raw

_TYPES = {f"{name}{bits}": f"{name[0].lower()}{bits // 8}" for name in ("Int", "UInt") for bits in (8, 16, 32, 64)}
_TYPES |= {"Float32": "f4", "Float64": "f8"}
_APPENDED = re.compile(rb"<AppendedData\b[^>]*?encoding=.(raw|base64).[^>]*>\s*_")
_POLYDATA = dict(zip(("Verts", "Lines", "Polys", "Strips"), vtk_cells.POLYDATA, strict=True))


def _whole(element: Element, name: str) -> int:
    text = element.get(name, "0").strip()
    if not (text.isascii() and text.isdigit() and len(text) < 19):
        raise InputError(f"its {name} is {text!r:.40}, which is not a count")
    return int(text)


def _from_base64(text: bytes) -> bytes:
    """A header and its data may be encoded apart, with padding between."""
    try:
        return b"".join(binascii.a2b_base64(piece + b"==") for piece in text.split(b"=") if piece.strip())
    except binascii.Error:
        raise InputError("an array's base64 is truncated or damaged") from None


class _File:
    def __init__(self, source: Source) -> None:
        self._source = source
        data = source.data if _APPENDED.search(source.data) else source.text
        self._appended = b""
        self._is_raw = True
        if found := _APPENDED.search(data):  # which need not be XML
            self._appended = data[found.end() :]
            self._is_raw = found[1] == b"raw"
            data = plain_text(data[: found.start()]) + b"</VTKFile>"

        builder = TreeBuilder()
        markup.parse(data, builder.start, builder.end, builder.data)
        self.root = builder.close()
        self._offsets = sorted({_whole(each, "offset") for each in self.root.iter("DataArray")})
        self._order = ">" if self.root.get("byte_order") == "BigEndian" else "<"
        self._size = np.dtype(self._order + ("u8" if self.root.get("header_type") == "UInt64" else "u4"))

    def array(self, element: Element | None, what: str) -> Array:
        if element is None or element.get("type") not in _TYPES:
            raise InputError(f"it has no array of numbers for its {what}")
        dtype = np.dtype(_TYPES[element.attrib["type"]])
        if element.get("format", "ascii") == "ascii":
            words = Words((element.text or "").encode())
            index = np.arange(len(words))
            try:
                return words.reals(index).astype(dtype) if dtype.kind == "f" else words.integers(index)
            except InputError as error:
                raise InputError(f"within the array of its {what}, {error}") from None
        data = self._unpacked(self._bytes(element))
        values = raw(data, 0, len(data) // dtype.itemsize, self._order + dtype.str[1:])
        return values.astype(dtype if dtype.kind == "f" else np.int64)

    def _bytes(self, element: Element) -> bytes:
        if element.get("format") != "appended":
            return _from_base64((element.text or "").encode())
        start = _whole(element, "offset")
        piece = self._appended[start : next((each for each in self._offsets if each > start), None)]
        self._source.spend(len(piece))
        return piece if self._is_raw else _from_base64(piece.partition(b"<")[0])

    def _unpacked(self, data: bytes) -> bytes:
        """Plain data follow their length. Packed ones follow their count of blocks, two sizes, and each packed size."""
        compressor = self.root.get("compressor")
        count = int(raw(data, 0, 1, self._size)[0]) if data else 0
        if not compressor or not count:
            return raw(data, self._size.itemsize, count, "u1").tobytes() if count else b""
        if compressor not in ("vtkZLibDataCompressor", "vtkLZMADataCompressor"):
            raise InputError(f"its compression, {compressor!r:.40}, is not supported. Save it with zlib or none")
        _, full, last, *sizes = raw(data, 0, 3 + count, self._size).tolist()
        self._source.spend(full * (count - 1) + (last or full))
        at = (3 + count) * self._size.itemsize
        blocks = []
        for number, size in enumerate(sizes, 1):
            unpacker = zlib.decompressobj() if "ZLib" in compressor else lzma.LZMADecompressor(memlimit=1 << 28)
            length = last if last and number == count else full
            try:
                blocks.append(unpacker.decompress(data[at : at + size], length + 1))
            except (zlib.error, lzma.LZMAError):
                blocks.append(b"")
            if len(blocks[-1]) != length or not unpacker.eof:
                raise InputError("a compressed array is truncated or damaged")
            at += size
        return b"".join(blocks)

    def cells(self, piece: Element, section: str, number: int | None) -> Cells:
        connectivity, ends = (
            self.array(piece.find(f"{section}/DataArray[@Name='{name}']"), name) for name in ("connectivity", "offsets")
        )
        if len(ends) != _whole(piece, f"NumberOf{section}"):
            raise InputError(f"its {section} are not as many as it counts, so it is damaged")
        types = number or self.array(piece.find(f"{section}/DataArray[@Name='types']"), "types")
        sizes = np.diff(ends.astype(np.int64), prepend=0)
        return checked_cells(connectivity, ends.astype(np.int64) - sizes, sizes, types)


def read(source: Source) -> Content:
    file = _File(source)
    kind = file.root.get("type")
    if file.root.tag != "VTKFile" or kind not in ("PolyData", "UnstructuredGrid"):
        raise InputError(f"it holds {kind or file.root.tag!r:.40}, and not VTK's PolyData or UnstructuredGrid")
    sections: dict[str, int | None] = {**_POLYDATA} if kind == "PolyData" else {"Cells": None}

    scene = Scene()
    for piece in file.root.iterfind(f"{kind}/Piece"):
        if _whole(piece, "NumberOfPoints"):
            scene.add(_content_of(file, piece, sections))
    return scene.content()


def _content_of(file: _File, piece: Element, sections: dict[str, int | None]) -> Content:
    """`sections` has the type of each one's cells, unless they say their own."""
    count = _whole(piece, "NumberOfPoints")
    points = file.array(piece.find("Points/DataArray"), "points")
    if len(points) not in (2 * count, 3 * count) or len(points) != count * _width(piece):
        raise InputError("its points are not as many as it counts, so it is damaged")
    lists = [file.cells(piece, name, number) for name, number in sections.items() if _whole(piece, f"NumberOf{name}")]
    arrays = {each.get("Name", ""): each for each in piece.iterfind("CellData/DataArray")}
    labels = {name: file.array(each, "labels") for name, each in arrays.items() if vtk_cells.is_label(name)}
    return vtk_cells.content_of(points.reshape(count, -1), lists, labels)


def _width(piece: Element) -> int:
    return _whole(next(piece.iterfind("Points/DataArray")), "NumberOfComponents") or 3
