"""Gmsh's MSH 2, 4.0 and 4.1, as text or in binary. Physical groups are parts, and an element's first is its tag."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from dh2._arrays import Array, expand, groups
from dh2._errors import InputError
from dh2._mesh.formats.content import (
    FACE,
    HEXAHEDRON,
    LINE,
    POINT,
    PYRAMID,
    TETRA,
    WEDGE,
    Content,
    cells_of,
    record_starts,
    rows_at,
)
from dh2._mesh.formats.gmsh_stream import Stream, sections
from dh2._mesh.formats.numbering import numbered_nodes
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
    nodes: Array
    places: Array
    physicals: Array


class _File:
    """What the sections have said so far."""

    def __init__(self) -> None:
        self._labels = [np.zeros(0, np.int64)]  # of the nodes
        self._points = [np.zeros((0, 3))]
        self._cells: list[_Cells] = []
        self._has_elements = False
        self._names: dict[tuple[int, int], str] = {}  # of physical groups, by dimension and tag
        self._physicals: dict[tuple[int, int], Array] = {}  # of entities, likewise

    def take(self, section: str, stream: Stream) -> None:
        match section:
            case "PhysicalNames":
                found = re.findall(rb'(?m)^[ \t]*(\d)[ \t]+(-?\d{1,12})[ \t]+"(.*)"', stream.text())
                self._names |= {(int(dimension), abs(int(tag))): name_of(text) for dimension, tag, text in found}
            case "Entities" | "PartitionedEntities":
                self._physicals |= _entities(stream, partitioned=section != "Entities")
            case "Nodes" | "ParametricNodes" if stream.version >= 4:
                for labels, points in _nodes(stream):
                    self._add_nodes(labels, points)
            case "Nodes" | "ParametricNodes":
                self._add_nodes(*_old_nodes(stream, parametric=section != "Nodes"))
            case "Elements":
                first = self._cell_count()
                is_new = stream.version >= 4
                self._cells += _elements(stream, self._physicals, first) if is_new else _old_elements(stream, first)
                self._has_elements = True

    def content(self) -> Content:
        if not self._has_elements:
            raise InputError("it is truncated, with no $Elements")
        points = np.concatenate(self._points)
        nodes = numbered_nodes(np.concatenate(self._labels), points)

        blocks = []
        parts: list[tuple[str, Array]] = []
        tags = np.zeros(self._cell_count(), np.int64)
        for cells in self._cells:
            kind, _, corners, _ = _TYPES[cells.number]
            block = cells_of(kind, cells.nodes, range(corners), cells.places, sides_first=True)
            blocks.append(block.renumbered(nodes, nodes.find))
            parts += self._groups_of(cells)
            if cells.physicals.size:
                tags[cells.places] = cells.physicals[:, 0]
        return Content(points, blocks, tags, Parts.of(parts))

    def _add_nodes(self, labels: Array, points: Array) -> None:
        self._labels.append(labels)
        self._points.append(points)

    def _cell_count(self) -> int:
        return sum(len(each.places) for each in self._cells)

    def _groups_of(self, cells: _Cells) -> Iterator[tuple[str, Array]]:
        dimension = _TYPES[cells.number].dimension
        for column in cells.physicals.T:
            for tag, chosen in groups(column):
                if tag:
                    yield self._names.get((dimension, tag)) or str(tag), cells.places[chosen]


def read(source: Source) -> Content:
    file = _File()
    for section, stream in sections(source):
        file.take(section, stream)
    return file.content()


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
            tag = int(stream.take(1, "i4")[0])
            parent = dimension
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
    count = stream.size()
    new = stream.version >= 4.1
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
        nodes = _type(number).nodes
        table = stream.take(count * (1 + nodes), stream.size_type if stream.version >= 4.1 else "i4")
        tagged = physicals.get((dimension, tag), np.zeros(0, np.int64))
        table = table.reshape(count, 1 + nodes)
        tagged = np.broadcast_to(tagged, (count, len(tagged)))
        yield _Cells(number, table[:, 1:], first + np.arange(count), tagged)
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


class _Records(NamedTuple):
    """The elements of MSH 2."""

    types: Array
    tag_counts: Array
    starts: Array  # of each one's tags, which its nodes follow


def _old_elements(stream: Stream, first: int) -> Iterator[_Cells]:
    count = stream.count_line()
    values = stream.rest("i4")
    types, tag_counts, starts = _binary_records(values, count) if stream.binary else _text_records(values, count)
    physical = np.where(tag_counts > 0, np.abs(values[starts]), 0)
    for number, chosen in groups(types):
        nodes = rows_at(values, (starts + tag_counts)[chosen], range(_TYPES[number].nodes))
        yield _Cells(number, nodes, first + chosen, physical[chosen, None])


def _heads(values: Array) -> list[Array]:
    """The first three numbers of the record that would begin at each position."""
    padded = np.pad(values, (0, 2))
    return [padded[k : k + len(values)] for k in range(3)]


def _node_counts(types: Array) -> Array:
    """0 for what is no type."""
    return np.asarray(_NODES[np.clip(types, 0, len(_NODES) - 1)])


def _text_records(values: Array, count: int) -> _Records:
    """An element is its number, type, count of tags, tags and nodes."""
    _, types, tag_counts = _heads(values)
    nodes = _node_counts(types)
    starts = record_starts(np.where((nodes > 0) & (tag_counts >= 0), 3 + tag_counts + nodes, 0))
    if starts[-1] < len(values):
        _type(int(types[starts[-1]]))  # which names an unknown one
    starts = _whole(starts, count, len(values))
    return _Records(types[starts], tag_counts[starts], starts + 3)


def _binary_records(values: Array, count: int) -> _Records:
    """A run is a type, a count of elements and a count of tags, and then each element's number, tags and nodes."""
    types, sizes, tag_counts = _heads(values)
    nodes = _node_counts(types)
    widths = 1 + tag_counts + nodes
    starts = record_starts(np.where((nodes > 0) & (sizes > 0) & (tag_counts >= 0), 3 + sizes * widths, 0))
    if starts[-1] < len(values):
        _type(int(types[starts[-1]]))  # which names an unknown one
    runs = _whole(starts, len(starts) - 1, len(values))
    _whole(np.array([0, sizes[runs].sum()]), 1, count)

    within, which = expand(np.zeros_like(runs), sizes[runs])
    run = runs[which]
    return _Records(types[run], tag_counts[run], run + 4 + within * widths[run])
