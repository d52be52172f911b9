"""Gmsh's MSH 2, 4.0 and 4.1, as text or in binary. Physical groups are parts, and an element's first is its tag."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from dh2._arrays import Array, groups
from dh2._errors import InputError
from dh2._mesh.formats.content import (
    FACE,
    HEXAHEDRON,
    LINE,
    POINT,
    PYRAMID,
    TETRA,
    WEDGE,
    Block,
    Content,
    numbered_nodes,
    record_starts,
    rows_at,
)
from dh2._mesh.formats.gmsh_stream import Stream, sections
from dh2._mesh.formats.source import Source, name_of
from dh2._mesh.parts import Parts

# For each shape its kind, dimension and corners, and the number of nodes of each type: linear, then quadratic.
_SHAPES = [
    (POINT, 0, 1, {15: 1}),
    (LINE, 1, 2, {1: 2, 8: 3, 26: 4, 27: 5, 28: 6, 62: 7, 63: 8, 64: 9, 65: 10, 66: 11}),
    (FACE, 2, 3, {2: 3, 9: 6, 20: 9, 21: 10, 22: 12, 23: 15, 24: 15, 25: 21, 42: 28, 43: 36, 44: 45, 45: 55, 46: 66,
                  52: 18, 53: 21, 54: 24, 55: 27, 56: 30}),
    (FACE, 2, 4, {3: 4, 10: 9, 16: 8, 36: 16, 37: 25, 38: 36, 39: 12, 40: 16, 41: 20, 47: 49, 48: 64, 49: 81, 50: 100,
                  51: 121, 57: 24, 58: 28, 59: 32, 60: 36, 61: 40}),
    (TETRA, 3, 4, {4: 4, 11: 10, 29: 20, 30: 35, 31: 56, 32: 22, 33: 28, 71: 84, 72: 120, 73: 165, 74: 220, 75: 286,
                   79: 34, 80: 40, 81: 46, 82: 52, 83: 58, 137: 16}),
    (HEXAHEDRON, 3, 8, {5: 8, 12: 27, 17: 20, 92: 64, 93: 125, 94: 216, 95: 343, 96: 512, 97: 729, 98: 1000, 99: 32,
                        100: 44, 101: 56, 102: 68, 103: 80, 104: 92, 105: 104}),
    (WEDGE, 3, 6, {6: 6, 13: 18, 18: 15, 90: 40, 91: 75, 106: 126, 111: 24, 112: 33, 113: 42}),
    (PYRAMID, 3, 5, {7: 5, 14: 14, 19: 13, 118: 30, 119: 55, 120: 91, 121: 140, 125: 21, 126: 29, 127: 37, 128: 45}),
]  # fmt: skip
_QUADRATIC = range(8, 20)


class _Type(NamedTuple):
    kind: str
    dimension: int
    corners: int
    nodes: int


_TYPES = {number: _Type(*shape[:3], nodes) for shape in _SHAPES for number, nodes in shape[3].items()}
_NODES = np.array([_TYPES[number].nodes if number in _TYPES else 0 for number in range(max(_TYPES) + 2)])


class _Cells(NamedTuple):
    """Of one type. `physicals` is (cells, groups), with 0 for none."""

    number: int
    corners: Array
    places: Array
    physicals: Array


def read(source: Source) -> Content:
    labels, points, cells = [np.zeros(0, np.int64)], [np.zeros((0, 3))], list[_Cells]()
    names, physicals, ended = dict[tuple[int, int], str](), dict[tuple[int, int], Array](), False
    for name, stream in sections(source):
        first = sum(len(each.places) for each in cells) if name == "Elements" else 0
        if name == "PhysicalNames":
            found = re.findall(rb'(?m)^[ \t]*(\d)[ \t]+(-?\d{1,12})[ \t]+"(.*)"', stream.text())
            names |= {(int(dimension), abs(int(tag))): name_of(text) for dimension, tag, text in found}
        elif name in ("Entities", "PartitionedEntities"):
            physicals |= _entities(stream, name != "Entities")
        elif name in ("Nodes", "ParametricNodes"):
            for numbers, places in _nodes(stream) if stream.version >= 4 else [_old_nodes(stream, name != "Nodes")]:
                labels.append(numbers)
                points.append(places)
        elif name == "Elements":
            cells += _elements(stream, physicals, first) if stream.version >= 4 else _old_elements(stream, first)
            ended = True
    if not ended:
        raise InputError("it is truncated, with no $Elements")
    nodes = numbered_nodes(np.concatenate(labels), np.concatenate(points))
    blocks, parts, tags = [], [], np.zeros(sum(len(each.places) for each in cells), np.int64)
    for number, corners, places, tagged in cells:
        kind, dimension = _TYPES[number][:2]
        order = 1 if _TYPES[number].nodes == corners.shape[1] else 2 if number in _QUADRATIC else 3
        blocks.append(Block(kind, nodes(corners), places, order))
        tags[places] = tagged[:, 0] if tagged.size else 0
        for column in tagged.T:
            parts += [(names.get((dimension, tag)) or str(tag), places[at]) for tag, at in groups(column) if tag]
    return Content(np.concatenate(points), blocks, tags, Parts.of(parts))


def _type(number: int) -> _Type:
    if number not in _TYPES:
        raise InputError(f"elements of the type {number} are not supported. Export triangles, quads or tetrahedra")
    return _TYPES[number]


def _entities(stream: Stream, partitioned: bool) -> dict[tuple[int, int], Array]:
    """The physical groups of each entity, by its dimension and tag. A negative one only says that it is reversed."""
    found = {}
    if partitioned:
        stream.size()
        stream.take(2 * stream.size(), "i4")
    for dimension, count in enumerate([stream.size() for _ in range(4)]):
        for _ in range(count):
            tag, parent = int(stream.take(1, "i4")[0]), dimension
            if partitioned:
                parent = int(stream.take(2, "i4")[0])
                stream.take(stream.size(), "i4")
            stream.take(6 if dimension or stream.version < 4.1 else 3, "f8")
            groups = np.abs(stream.take(stream.size(), "i4"))
            found[dimension, tag] = groups if parent == dimension else groups[:0]  # else it lies between partitions
            if dimension:
                stream.take(stream.size(), "i4")
    stream.end()
    return found


def _blocks(stream: Stream) -> Iterator[tuple[int, int, int, int]]:
    """Of nodes or elements in MSH 4: the entity's dimension and tag, a third number, and the count."""
    count, new = stream.size(), stream.version >= 4.1
    stream.take(3 if new else 1, stream.size_type)
    for _ in range(count):
        a, b, third = stream.take(3, "i4").tolist()
        yield *((a, b) if new else (b, a)), third, stream.size()
    stream.end()


def _nodes(stream: Stream) -> Iterator[tuple[Array, Array]]:
    for dimension, _, parametric, count in _blocks(stream):
        width = 3 + (min(max(dimension, 0), 3) if parametric else 0)
        if stream.version >= 4.1:
            yield stream.take(count, stream.size_type), stream.take(count * width, "f8").reshape(count, width)[:, :3]
        else:
            numbers, values = stream.numbered_rows(count, width)
            yield numbers, values[:, :3]


def _elements(stream: Stream, physicals: dict[tuple[int, int], Array], first: int) -> Iterator[_Cells]:
    for dimension, tag, number, count in _blocks(stream):
        _, _, corners, nodes = _type(number)
        table = stream.take(count * (1 + nodes), stream.size_type if stream.version >= 4.1 else "i4")
        tagged = physicals.get((dimension, tag), np.zeros(0, np.int64))
        table, tagged = table.reshape(count, 1 + nodes), np.broadcast_to(tagged, (count, len(tagged)))
        yield _Cells(number, table[:, 1 : 1 + corners], first + np.arange(count), tagged)
        first += count


def _old_nodes(stream: Stream, parametric: bool) -> tuple[Array, Array]:
    """A parametric node goes on with its entity's dimension and tag, and a parameter for each dimension up to 2."""
    count = stream.count_line()
    if not parametric:
        found = stream.numbered_rows(count, 3)
        stream.end()
        return found
    values = stream.rest("i4" if stream.binary else "f8")
    head, real = (7, 2) if stream.binary else (4, 1)
    dimension = np.pad(values, (0, head))[head:]
    starts = _whole(record_starts(head + 2 + real * np.where(dimension == 2, 2, dimension == 1)), count, len(values))
    if not stream.binary:
        return values[starts].astype(np.int64), rows_at(values, starts, (1, 2, 3))
    halves = rows_at(values, starts, range(1, 7)).astype(stream.order + "i4")
    return values[starts], halves.view(stream.order + "f8").astype(float)


def _whole(starts: Array, count: int, size: int) -> Array:
    if starts[-1] != size or len(starts) - 1 != count:
        raise InputError("its nodes or elements are not as many as it counts, so it is truncated or damaged")
    return starts[:-1]


def _old_elements(stream: Stream, first: int) -> Iterator[_Cells]:
    """As text an element is its number, type, count of tags, tags and nodes. In binary, runs share the middle two."""
    count, values = stream.count_line(), stream.rest("i4")
    a, b, c = (np.pad(values, (0, 2))[k : k + len(values)] for k in range(3))
    nodes = _NODES[np.clip(a if stream.binary else b, 0, len(_NODES) - 1)]
    lengths = 3 + b * (1 + c + nodes) if stream.binary else 3 + c + nodes
    starts = record_starts(np.where((nodes > 0) & (b > 0) & (c >= 0), lengths, 0))
    if starts[-1] < len(values):
        _type(int((a if stream.binary else b)[starts[-1]]))
    if stream.binary:
        runs = _whole(starts, len(starts) - 1, len(values))
        _whole(np.array([0, b[runs].sum()]), 1, count)
        run = np.repeat(runs, b[runs])
        within = np.arange(count) - np.repeat(np.cumsum(b[runs]) - b[runs], b[runs])
        types, tags, at = a[run], c[run], run + 4 + within * (1 + c[run] + nodes[run])
    else:
        starts = _whole(starts, count, len(values))
        types, tags, at = b[starts], c[starts], starts + 3
    physical = np.where(tags > 0, np.abs(values[at]), 0)
    for number, chosen in groups(types):
        corners = rows_at(values, (at + tags)[chosen], range(_TYPES[number].corners))
        yield _Cells(number, corners, first + chosen, physical[chosen, None])
