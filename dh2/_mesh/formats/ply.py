"""Stanford PLY, as text or in binary of either byte order. A face's `tag` gives its part."""

import re
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from dh2._arrays import Array, expand, starts_of
from dh2._errors import InputError
from dh2._mesh.formats.content import LINE, Block, Content, polygons, record_starts, strips
from dh2._mesh.formats.source import Source, name_of
from dh2._mesh.formats.words import Words, anywhere, raw
from dh2._mesh.parts import Parts

_TYPES = {
    "char": "i1", "uchar": "u1", "short": "i2", "ushort": "u2", "int": "i4", "uint": "u4",
    **{f"{name}{bits}": f"{name[0]}{bits // 8}" for name in ("int", "uint") for bits in (8, 16, 32, 64)},
    "float": "f4", "double": "f8", "float32": "f4", "float64": "f8",
}  # fmt: skip
_CORNERS = ("vertex_indices", "vertex_index")
_LABELS = ("tag", "material_index", "label", "region")
_WANTED = {"vertex": ("x", "y", "z"), "face": _CORNERS + _LABELS, "tristrips": _CORNERS, "edge": ("vertex1", "vertex2")}


class _Property(NamedTuple):
    name: str
    dtype: str
    counter: str | None  # a list's type of length


class _Element(NamedTuple):
    name: str
    size: int
    properties: list[_Property]


class _Column(NamedTuple):
    """A property's values."""

    values: Array  # end to end
    sizes: Array  # how many each record has


Columns = dict[str, _Column]
_NO_VALUES = _Column(np.zeros(0, np.int64), np.zeros(0, np.int64))


def read(source: Source) -> Content:
    binary = re.search(rb"\nformat\s+binary_(little|big)_endian", source.data[:65536])
    data = source.data if binary else source.text
    if not re.match(rb"\s*ply\s", data):
        raise InputError("it does not begin as that format does, with ply")
    end = re.search(rb"[\r\n][ \t]*end_header[ \t]*(?:\r?\n|\r)", data)
    if not end:
        raise InputError("it is truncated, with no end_header")
    header = data[: end.end()]
    body = data[end.end() :]

    elements = _elements(header, ">" if binary and binary[1] == b"big" else "<")
    skipped = Counter[str]()
    if binary:
        columns = list(_from_binary(body, elements, skipped))
    else:
        columns = list(_from_text(Words(body, header.count(b"\n")), elements, skipped))
    found = dict(zip([element.name for element in elements], columns, strict=True))
    if not {"x", "y"} <= found.get("vertex", {}).keys():
        raise InputError("it has no element vertex with the properties x, y and z")
    for element in elements:
        has_faces = element.name in ("face", "tristrips") or any(each.name in _CORNERS for each in element.properties)
        if has_faces and not found[element.name].keys() & set(_CORNERS):
            skipped[f"records of the element {element.name!r:.40}"] += element.size

    points = np.column_stack([found["vertex"][axis].values for axis in "xyz" if axis in found["vertex"]])
    content = _cells(points, found)
    content.skipped = skipped
    if units := re.search(rb"(?im)^(?:comment|obj_info)\s+units?[\s:=]+(?:are\s+|in\s+)?([a-z]+)", header):
        content.units = name_of(units[1])
    return content


def _corners_in(columns: Columns) -> _Column:
    return next((columns[name] for name in _CORNERS if name in columns), _NO_VALUES)


def _cells(points: Array, found: dict[str, Columns]) -> Content:
    """Each face has a place. Then all strips have one, and all edges another."""
    of_faces = found.get("face", {})
    corners, sizes = _corners_in(of_faces)
    count = len(sizes)
    blocks = polygons(corners, starts_of(sizes)[:-1], sizes, np.arange(count))
    blocks.append(_strips(_corners_in(found.get("tristrips", {})), count))
    if len(found.get("edge", {})) == 2:
        ends = np.column_stack([column.values for column in found["edge"].values()])
        blocks.append(Block(LINE, ends, np.full(len(ends), count + 1)))

    content = Content(points, blocks, np.zeros(count + 2, np.int64))
    name = next((name for name in _LABELS if len(of_faces.get(name, _NO_VALUES).values) == count > 0), None)
    if name:
        labels = np.maximum(of_faces[name].values, 0).astype(np.int64)
        content.parts = Parts.of_tags(labels)
        if name == "tag":
            content.tags[:count] = labels
    return content


def _strips(column: _Column, place: int) -> Block:
    """A strip ends with its record, or at a negative index."""
    breaks = np.union1d(starts_of(column.sizes), np.flatnonzero(column.values < 0) + 1)
    sizes = np.diff(breaks) - (column.values[breaks[1:] - 1] < 0)
    return strips(column.values.astype(np.int64), breaks[:-1], sizes, np.full(len(sizes), place))


def _elements(header: bytes, order: str) -> list[_Element]:
    elements: list[_Element] = []
    for line in header.splitlines():
        match name_of(line).split():
            case ["element", name, size] if size.isascii() and size.isdigit() and len(size) < 19:
                elements.append(_Element(name, int(size), []))
            case ["property", "list", counter, kind, name] if elements and {counter, kind} <= _TYPES.keys():
                elements[-1].properties.append(_Property(name, order + _TYPES[kind], order + _TYPES[counter]))
            case ["property", kind, name] if elements and kind in _TYPES:
                elements[-1].properties.append(_Property(name, order + _TYPES[kind], None))
            case ["element" | "property", *_]:
                raise InputError(f"the line {name_of(line)!r:.80} of its header is malformed")
    return [element for element in elements if element.properties]


def _from_text(words: Words, elements: list[_Element], skipped: Counter[str]) -> Iterator[Columns]:
    first = 0
    for element in elements:
        if first + element.size > len(words.first):
            raise InputError(f"it ends before its {element.size} records of {element.name!r:.40}, so it is truncated")
        yield _text_columns(words, np.arange(first, first + element.size), element)
        first += element.size
    skipped["lines after those that the header counts"] = int((words.counts[first:] > 3).sum())


def _text_columns(words: Words, lines: Array, element: _Element) -> Columns:
    what = element.name.capitalize()
    used = np.zeros(element.size, np.int64)  # words of each line
    columns = {}
    for each in element.properties:
        sizes = np.ones(element.size, np.int64)
        if each.counter:
            words.need(lines, used + 1, what)
            sizes = np.maximum(words.integers(words.first[lines] + used, what), 0)
            used += 1
        words.need(lines, used + sizes, what)
        if each.name in _WANTED.get(element.name, ()):
            at, _ = expand(words.first[lines] + used, sizes)
            label = "" if each.counter else what  # a list's entries are not numbered as the records are
            values = words.reals(at, label).astype(each.dtype) if "f" in each.dtype else words.integers(at, label)
            columns[each.name] = _Column(values, sizes)
        used += sizes
    return columns


def _layout(body: bytes, starts: Array, properties: list[_Property]) -> tuple[list[tuple[Array, Array]], Array]:
    """For records at `starts`: where each property's values begin and how many they are; and where the records end."""
    places = []
    at = starts
    for each in properties:
        sizes = np.broadcast_to(1, len(starts))
        if each.counter:
            counters = anywhere(body.ljust(8), each.counter)
            sizes = np.clip(counters[np.minimum(at, len(counters) - 1)].astype(np.int64), 0, len(body))
            at = at + counters.itemsize
        places.append((at, sizes))
        at = at + sizes * np.dtype(each.dtype).itemsize
    return places, at


def _record_starts(body: bytes, element: _Element) -> Array:
    """Most often all records are as long as the first."""
    if element.size > len(body):
        raise InputError(f"it ends before its {element.size} records of {element.name!r:.40}, so it is truncated")
    starts = np.arange(element.size + 1) * _layout(body, np.zeros(1, np.int64), element.properties)[1][0]
    if not np.array_equal(_layout(body, starts[:-1], element.properties)[1], starts[1:]):
        every = np.arange(len(body))
        starts = record_starts(_layout(body, every, element.properties)[1] - every)[: element.size + 1]
    raw(body, 0, int(starts[-1]) if len(starts) > element.size else -1, np.uint8)
    return np.asarray(starts)


def _from_binary(body: bytes, elements: list[_Element], skipped: Counter[str]) -> Iterator[Columns]:
    for element in elements:
        starts = _record_starts(body, element)
        places, _ = _layout(body, starts[:-1], element.properties)
        columns = {}
        for each, (at, sizes) in zip(element.properties, places, strict=True):
            if each.name in _WANTED.get(element.name, ()):
                number, record = expand(0 * sizes, sizes)
                values = anywhere(body, each.dtype)[at[record] + number * np.dtype(each.dtype).itemsize]
                columns[each.name] = _Column(values.astype(values.dtype.newbyteorder("=")), np.array(sizes))
        body = body[starts[-1] :]
        yield columns
    skipped["bytes after those that the header counts"] = len(body.strip(b"\0\r\n \t"))
