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
_CORNERS, _LABELS = ("vertex_indices", "vertex_index"), ("tag", "material_index", "label", "region")
_WANTED = {"vertex": ("x", "y", "z"), "face": _CORNERS + _LABELS, "tristrips": _CORNERS, "edge": ("vertex1", "vertex2")}


class _Property(NamedTuple):
    name: str
    dtype: str
    counter: str | None  # a list's type of length


class _Element(NamedTuple):
    name: str
    size: int
    properties: list[_Property]


Columns = dict[str, tuple[Array, Array]]  # a property's values end to end, and how many each record has


def read(source: Source) -> Content:
    binary = re.search(rb"\nformat\s+binary_(little|big)_endian", source.data[:65536])
    data = source.data if binary else source.text
    if not re.match(rb"\s*ply\s", data):
        raise InputError("it does not begin as that format does, with ply")
    end = re.search(rb"[\r\n][ \t]*end_header[ \t]*(?:\r?\n|\r)", data)
    if not end:
        raise InputError("it is truncated, with no end_header")
    header, body = data[: end.end()], data[end.end() :]
    elements, skipped = _elements(header, ">" if binary and binary[1] == b"big" else "<"), Counter[str]()
    columns = (
        _from_binary(body, elements, skipped)
        if binary
        else _from_text(Words(body, header.count(b"\n")), elements, skipped)
    )
    found = dict(zip([element.name for element in elements], list(columns), strict=True))
    if not {"x", "y"} <= found.get("vertex", {}).keys():
        raise InputError("it has no element vertex with the properties x, y and z")
    for element in elements:
        faces = element.name in ("face", "tristrips") or any(each.name in _CORNERS for each in element.properties)
        if faces and not found[element.name].keys() & set(_CORNERS):
            skipped[f"records of the element {element.name!r:.40}"] += element.size
    points = np.column_stack([found["vertex"][axis][0] for axis in "xyz" if axis in found["vertex"]])
    content = _cells(points, found)
    content.skipped = skipped
    if units := re.search(rb"(?im)^(?:comment|obj_info)\s+units?[\s:=]+(?:are\s+|in\s+)?([a-z]+)", header):
        content.units = name_of(units[1])
    return content


def _cells(points: Array, found: dict[str, Columns]) -> Content:
    none = np.zeros(0, np.int64)
    faces, joined = (
        next((found[name][each] for each in _CORNERS if each in found.get(name, {})), (none, none))
        for name in ("face", "tristrips")
    )
    count, tags, parts = len(faces[1]), np.zeros(len(faces[1]) + 2, np.int64), Parts.of()
    blocks = polygons(faces[0], starts_of(faces[1])[:-1], faces[1], np.arange(count))
    breaks = np.union1d(starts_of(joined[1]), np.flatnonzero(joined[0] < 0) + 1)
    sizes = np.diff(breaks) - (joined[0][breaks[1:] - 1] < 0)
    blocks.append(strips(joined[0].astype(np.int64), breaks[:-1], sizes, np.full(len(sizes), count)))
    if len(found.get("edge", {})) == 2:
        ends = np.column_stack([values for values, _ in found["edge"].values()])
        blocks.append(Block(LINE, ends, np.full(len(ends), count + 1)))
    for name in [name for name in _LABELS if len(found.get("face", {}).get(name, (none,))[0]) == count > 0][:1]:
        labels = np.maximum(found["face"][name][0], 0).astype(np.int64)
        tags[:count], parts = labels if name == "tag" else 0, Parts.of_tags(labels)
    return Content(points, blocks, tags, parts)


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
        lines, what, columns = np.arange(first, first + element.size), element.name.capitalize(), {}
        first, used = first + element.size, np.zeros(element.size, np.int64)
        for each in element.properties:
            sizes = np.ones(element.size, np.int64)
            if each.counter:
                words.need(lines, used + 1, what)
                sizes, used = np.maximum(words.integers(words.first[lines] + used, what), 0), used + 1
            words.need(lines, used + sizes, what)
            if each.name in _WANTED.get(element.name, ()):
                at, label = expand(words.first[lines] + used, sizes)[0], "" if each.counter else what
                values = words.reals(at, label).astype(each.dtype) if "f" in each.dtype else words.integers(at, label)
                columns[each.name] = values, sizes
            used = used + sizes
        yield columns
    skipped["lines after those that the header counts"] = int((words.counts[first:] > 3).sum())


def _layout(body: bytes, starts: Array, properties: list[_Property]) -> tuple[list[tuple[Array, Array]], Array]:
    """For records at `starts`: where each property's values begin and how many they are; and where the records end."""
    places, at = [], starts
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
        starts, columns = _record_starts(body, element), {}
        for each, (at, sizes) in zip(
            element.properties, _layout(body, starts[:-1], element.properties)[0], strict=True
        ):
            if each.name in _WANTED.get(element.name, ()):
                number, record = expand(0 * sizes, sizes)
                values = anywhere(body, each.dtype)[at[record] + number * np.dtype(each.dtype).itemsize]
                columns[each.name] = values.astype(values.dtype.newbyteorder("=")), np.array(sizes)
        body = body[starts[-1] :]
        yield columns
    skipped["bytes after those that the header counts"] = len(body.strip(b"\0\r\n \t"))
