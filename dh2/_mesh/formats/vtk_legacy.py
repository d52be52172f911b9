"""VTK's legacy format up to 5.1, as text or in binary: polydata, and unstructured and structured grids."""

import math
import re
from urllib.parse import unquote

import numpy as np

from dh2._arrays import Array
from dh2._errors import InputError
from dh2._mesh.formats import vtk_cells
from dh2._mesh.formats.content import Content, record_starts
from dh2._mesh.formats.source import Source, name_of
from dh2._mesh.formats.vtk_cells import Cells, checked_cells
from dh2._mesh.formats.words import Words, raw

_TYPES = {
    "char": "i1", "signed_char": "i1", "unsigned_char": "u1", "short": "i2", "unsigned_short": "u2", "int": "i4",
    "unsigned_int": "u4", "long": "i8", "unsigned_long": "u8", "vtkidtype": "i4", "float": "f4", "double": "f8",
    **{f"vtktype{name}{bits}": f"{name[0]}{bits // 8}" for name in ("int", "uint") for bits in (8, 16, 32, 64)},
}  # fmt: skip
_POLYDATA = dict(zip(("VERTICES", "LINES", "POLYGONS", "TRIANGLE_STRIPS"), vtk_cells.POLYDATA, strict=True))
_WIDTHS = {"VECTORS": 3, "NORMALS": 3, "TENSORS": 9, "TENSORS6": 6, "GLOBAL_IDS": 1, "PEDIGREE_IDS": 1, "EDGE_FLAGS": 1}
_HEADER = re.compile(rb"(?i)\s*# vtk DataFile[^\n]*\n[^\n]*\n\s*(ASCII|BINARY)\s")
_LINE = re.compile(rb"\s*([^\n]{1,2000})\n?")
_WORD = re.compile(rb"\s*(\S+)")
_BLANK_LINE = re.compile(rb"\n\s*?\n|\Z")
_GRID_CELLS = (vtk_cells.VERTEX, vtk_cells.SEGMENT, vtk_cells.QUAD, vtk_cells.BRICK)  # by dimension


class _File:
    """Lines of keywords, with arrays between them."""

    def __init__(self, source: Source) -> None:
        header = _HEADER.match(source.data)
        self.binary = bool(header and header[1].upper() == b"BINARY")
        self._data = source.data if self.binary else source.text
        if not (header := _HEADER.match(self._data)):
            raise InputError("it does not begin as that format does, with `# vtk DataFile`, a title and the encoding")
        self._at = header.end()
        self._words = Words(b"" if self.binary else self._data)

    def ahead(self) -> bytes:
        found = _WORD.match(self._data, self._at, self._at + 2000)
        return found[1].upper() if found else b""

    def line(self) -> list[str]:
        while found := _LINE.match(self._data, self._at):
            self._at = found.end()
            if found[1].strip().upper() != b"METADATA":
                return name_of(found[1]).split()
            self._at = next(_BLANK_LINE.finditer(self._data, self._at - 1)).end()
        return []

    def array(self, count: int, kind: str, wanted: bool = True) -> Array:
        if kind.lower() == "string" and not self.binary:
            self._at = re.compile(rb"(?:[^\n]*\n){0,%d}" % count).match(self._data, self._at).end()  # type: ignore[union-attr]
            return np.zeros(0)
        if kind.lower() == "string":
            return self._strings(count)
        if kind.lower() == "bit":
            return self.array(math.ceil(count / 8) if self.binary else count, "char", wanted=False)
        if kind.lower() not in _TYPES:
            raise InputError(f"arrays of the type {kind!r:.40} are not supported")
        dtype = np.dtype(_TYPES[kind.lower()])
        if self.binary:
            values = raw(self._data, self._at, count, dtype.newbyteorder(">"))
            self._at += values.nbytes
            return values.astype(dtype if dtype.kind == "f" else np.int64) if wanted else values[:0]
        index = self._words.table(int(np.searchsorted(self._words.starts, self._at)), count, 1)[:, 0]
        self._at = int(self._words.ends[index[-1]]) if count else self._at
        index = index if wanted else index[:0]
        return self._words.reals(index).astype(dtype) if dtype.kind == "f" else self._words.integers(index)

    def _strings(self, count: int) -> Array:
        """The first two bits of each say how many bytes its length takes."""
        for _ in range(count):
            width = 8 >> (int(raw(self._data, self._at, 1, "u1")[0]) >> 6)
            self._at += width + int(raw(self._data, self._at, 1, f">u{width}")[0]) % (1 << 8 * width - 2)
        return np.zeros(0)


def _count(word: str) -> int:
    if not (word.isascii() and word.isdigit() and len(word) < 10):
        raise InputError(f"it has {word!r:.40} where a count should stand")
    return int(word)


def _cell_list(file: _File, first: int, second: int) -> tuple[Array, Array, Array]:
    if file.ahead() == b"OFFSETS":
        offsets = file.array(first, file.line()[-1]).astype(np.int64)
        return file.array(second, (file.line() or ["int"])[-1]), offsets[:-1], np.diff(offsets)
    values = file.array(second, "int")
    starts = record_starts(values + 1)
    if starts[-1] != second or len(starts) - 1 != first:
        raise InputError("its cells are not as many or as long as it counts, so it is damaged")
    return values, starts[:-1] + 1, values[starts[:-1]]


class _Dataset:
    """What the file's lines have said so far."""

    def __init__(self, file: _File) -> None:
        self._file = file
        self._points = np.zeros((0, 3))
        self._lists: dict[str, tuple[Array, Array, Array]] = {}  # of cells, by keyword
        self._types = np.zeros(0, np.int64)
        self._grid: dict[str, Array] = {}
        self._labels: dict[str, Array] = {}
        self._rows = 0  # of the attributes that follow,
        self._on_cells = False  # and where they are

    def take(self, words: list[str]) -> None:
        """A line, with the array that follows it."""
        file = self._file
        match words[0].upper(), *words[1:]:
            case "POINTS", count, kind:
                self._points = file.array(3 * _count(count), kind).reshape(-1, 3)
            case keyword, first, second if keyword in (*_POLYDATA, "CELLS"):
                self._lists[keyword] = _cell_list(file, _count(first), _count(second))
            case "CELL_TYPES", count:
                self._types = file.array(_count(count), "int")
            case "DIMENSIONS" | "ORIGIN" | "SPACING" | "ASPECT_RATIO" as keyword, *three if len(three) == 3:
                values = Words(" ".join(three).encode()).reals(np.arange(3))
                self._grid[keyword.replace("ASPECT_RATIO", "SPACING")] = values
            case "X_COORDINATES" | "Y_COORDINATES" | "Z_COORDINATES" as keyword, count, kind:
                self._grid[keyword[0]] = file.array(_count(count), kind)
            case "CELL_DATA" | "POINT_DATA" as keyword, count:
                self._rows = _count(count)
                self._on_cells = keyword == "CELL_DATA"
            case "SCALARS", name, kind, *width:
                if file.ahead() == b"LOOKUP_TABLE":
                    file.line()
                self._attribute(name, self._rows * _count(width[0] if width else "1"), kind)
            case keyword, name, kind if keyword in _WIDTHS:
                self._attribute(name, self._rows * _WIDTHS[keyword], kind)
            case "TEXTURE_COORDINATES", name, width, kind:
                self._attribute(name, self._rows * _count(width), kind)
            case "COLOR_SCALARS", _, count:
                file.array(_count(count) * self._rows, "unsigned_char", wanted=False)
            case "LOOKUP_TABLE", _, count:
                file.array(_count(count) * 4, "unsigned_char", wanted=False)
            case ("DATASET", _) | ("FIELD", _, _) | ("NULL_ARRAY",):
                pass
            case _, width, count, kind if width.isdigit():  # an array of a field
                self._attribute(words[0], _count(width) * _count(count), kind)
            case _:
                line = " ".join(words)
                raise InputError(f"the line {line!r:.60} is not of the format, so it is truncated or damaged")

    def content(self, source: Source) -> Content:
        if "DIMENSIONS" in self._grid:
            points, cells = _structured(source, self._grid, self._points)
            return vtk_cells.content_of(points, [cells], self._labels)
        types: dict[str, Array | int] = {**_POLYDATA, "CELLS": self._types}
        lists = [checked_cells(*self._lists[keyword], types[keyword]) for keyword in types if keyword in self._lists]
        return vtk_cells.content_of(self._points, lists, self._labels)

    def _attribute(self, name: str, count: int, kind: str) -> None:
        name = unquote(name)
        values = self._file.array(count, kind, wanted=self._on_cells and vtk_cells.is_label(name))
        if len(values):
            self._labels[name] = values


def read(source: Source) -> Content:
    file = _File(source)
    dataset = _Dataset(file)
    while words := file.line():
        dataset.take(words)
    return dataset.content(source)


def _structured(source: Source, grid: dict[str, Array], points: Array) -> tuple[Array, Cells]:
    """x runs fastest."""
    shape = [max(int(size), 1) for size in grid["DIMENSIONS"]]
    source.spend(64 * math.prod(shape))
    if not len(points):
        origin = grid.get("ORIGIN", np.zeros(3))
        spacing = grid.get("SPACING", np.ones(3))
        axes = [grid.get(name, origin[k] + spacing[k] * np.arange(shape[k])) for k, name in enumerate("XYZ")]
        if list(map(len, axes)) == shape:
            points = np.stack(np.meshgrid(*axes[::-1], indexing="ij")[::-1], axis=3).reshape(-1, 3)
    if len(points) != math.prod(shape):
        raise InputError("its points do not match its dimensions, so it is truncated or damaged")

    # A cell's corners, from its first: round a face, and then round the face above.
    steps = [step for step, size in zip((1, shape[0], shape[0] * shape[1]), shape, strict=True) if size > 1]
    first = np.arange(len(points)).reshape(shape[::-1])[tuple(slice(max(size - 1, 1)) for size in shape[::-1])]
    corners = [0, *steps[:1], *([steps[0] + steps[1], steps[1]] if len(steps) > 1 else [])]
    corners += [corner + step for step in steps[2:] for corner in corners]
    connectivity = (first.reshape(-1, 1) + corners).ravel()
    sizes = np.full(first.size, len(corners))
    return points, checked_cells(connectivity, np.arange(first.size) * sizes, sizes, _GRID_CELLS[len(steps)])
