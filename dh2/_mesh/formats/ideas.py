"""The universal file of I-DEAS, NX, Salome and Gmsh. Groups are parts, and physical properties are tags."""

import math
import re
from collections import Counter
from collections.abc import Iterator, Sequence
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
    cells_of,
    record_starts,
    rows_at,
)
from dh2._mesh.formats.numbering import Numbering, numbered_nodes
from dh2._mesh.formats.source import Source, name_of
from dh2._mesh.formats.words import Words
from dh2._mesh.parts import Parts


class _Record(NamedTuple):
    """An element's first record: its length, and where its values stand. A beam has a second one."""

    length: int
    descriptor: int
    physical: int
    beam: int


_ELEMENTS = {2412: _Record(6, 1, 2, 3), 780: _Record(8, 1, 3, 5), 71: _Record(7, 2, 3, 0)}
_GROUPS = {2435: 4, 2452: 4, 2467: 4, 2477: 4, 2417: 2, 2429: 2, 2430: 2, 2432: 2, 752: 2}  # numbers for a member
_NODES = (2411, 781, 15)
_UNIT = 164
_ELEMENT_MEMBER = 8  # the type of a group's member
_LAST_BEAM = 32  # of the descriptors of elements
# Nodes run round a face, the middle ones among the corners. By the number of nodes: the order.
_FACES = {3: 1, 4: 1, 6: 2, 8: 2, 9: 3, 12: 3}
_SOLIDS = {
    111: (TETRA, (0, 1, 2, 3)),
    118: (TETRA, (0, 2, 4, 9)),
    **dict.fromkeys((101, 112), (WEDGE, (0, 1, 2, 3, 4, 5))),
    113: (WEDGE, (0, 2, 4, 9, 11, 13)),
    **dict.fromkeys((104, 115), (HEXAHEDRON, (0, 1, 2, 3, 4, 5, 6, 7))),
    116: (HEXAHEDRON, (0, 2, 4, 6, 12, 14, 16, 18)),
    312: (PYRAMID, (0, 1, 2, 3, 4)),
}
_UNITS = {1.0: "meter", 100.0: "centimeter", 1000.0: "millimeter", 1e6: "micron", 39.37: "inch", 3.281: "foot"}


def _datasets(text: bytes) -> Iterator[tuple[int, Words]]:
    """Each stands between two lines of -1."""
    text = b"\n" + text
    marks = list(re.finditer(rb"\n {0,8}-1[ \t]*(?=\n|\Z)", text))
    if not marks:
        raise InputError("it does not begin as that format does, with a line of -1")
    if len(marks) % 2 or text[marks[-1].end() :].strip():
        raise InputError("it is truncated: its last dataset does not end with -1")
    for start, end in zip(marks[::2], marks[1::2], strict=True):
        body = text[start.end() : end.start()]
        number = re.match(rb"\s*(\d{1,6})[^\n]*", body)
        if not number:
            raise InputError("it is damaged: a dataset does not begin with its number")
        if int(number[1]) in (*_ELEMENTS, *_GROUPS, *_NODES, _UNIT):
            yield int(number[1]), Words(body[number.end() :], text.count(b"\n", 0, start.end() + number.end()) - 1)


class _File:
    """What the datasets have said so far. Cells and groups go by the file's numbers."""

    def __init__(self) -> None:
        none = np.zeros(0, np.int64)
        self._labels = [none]  # of the nodes
        self._points = [np.zeros((0, 3))]
        self._numbers = [none]  # of the elements
        self._tags = [none]
        self._blocks: list[Block] = []
        self._groups: list[tuple[str, Array]] = []
        self._skipped = Counter[str]()
        self._units: str | None = None

    def take(self, dataset: int, words: Words) -> None:
        if dataset in _ELEMENTS:
            self._add_elements(words.integers(np.arange(len(words))), _ELEMENTS[dataset])
        elif dataset in _GROUPS:
            self._groups += _groups(words, _GROUPS[dataset])
        elif dataset == _UNIT:
            factor = float(f"{words.reals(words.first[1:2]).sum():.4g}")
            self._units = _UNITS.get(factor, f"1/{factor:g} meter")
        else:  # a label, three other numbers, and the coordinates
            table = words.table(0, math.ceil(len(words) / 7), 7)
            self._labels.append(words.integers(table[:, 0], "Node"))
            self._points.append(words.reals(table[:, 4:], "Node"))

    def _add_elements(self, values: Array, record: _Record) -> None:
        starts = _element_starts(values, record)
        self._blocks += _cells(values, starts, record, sum(map(len, self._tags)), self._skipped)
        self._numbers.append(values[starts[:-1]])
        self._tags.append(values[starts[:-1] + record.physical])

    def content(self) -> Content:
        points = np.concatenate(self._points)
        nodes = numbered_nodes(np.concatenate(self._labels), points)
        blocks = [block.renumbered(nodes, nodes.find) for block in self._blocks]
        tags = np.concatenate(self._tags)

        elements = Numbering(np.concatenate(self._numbers))
        found = [(name, elements.find(members)) for name, members in self._groups]
        parts = Parts.of((name, places[places >= 0]) for name, places in found)
        return Content(points, blocks, tags, parts or Parts.of_tags(tags), self._skipped, units=self._units)


def read(source: Source) -> Content:
    file = _File()
    for dataset, words in _datasets(source.text):
        file.take(dataset, words)
    return file.content()


def _element_starts(values: Array, record: _Record) -> Array:
    size = len(values)
    padded = np.pad(values, (0, record.length))
    nodes = padded[record.length - 1 :][:size]
    is_beam = padded[record.descriptor :][:size] <= _LAST_BEAM
    starts = record_starts(np.where(nodes > 0, record.length + record.beam * is_beam + nodes, 0))
    if starts[-1] != size:
        raise InputError("its elements do not have the nodes that they count, so it is truncated or damaged")
    return starts


def _shape(descriptor: int, size: int) -> tuple[str, Sequence[int]] | None:
    """The kind of an element with so many nodes, and which of those are its corners."""
    if descriptor <= _LAST_BEAM:
        return LINE, (0, size - 1)
    if descriptor < 100 and size in _FACES:
        return FACE, range(0, size, _FACES[size])
    if 120 < descriptor < 200:  # springs, masses and rigid links
        return POINT, (0,)
    solid = _SOLIDS.get(descriptor)
    return solid if solid and max(solid[1]) < size else None


def _cells(values: Array, starts: Array, record: _Record, first: int, skipped: Counter[str]) -> Iterator[Block]:
    descriptors = values[starts[:-1] + record.descriptor]
    sizes = values[starts[:-1] + record.length - 1]
    for _, chosen in groups(np.clip(descriptors, 0, 9999) * (len(values) + 1) + sizes):
        descriptor = int(descriptors[chosen[0]])
        size = int(sizes[chosen[0]])
        if shape := _shape(descriptor, size):
            kind, corners = shape
            nodes = rows_at(values, starts[chosen + 1] - size, range(1 if kind == POINT else size))
            yield cells_of(kind, nodes, corners, first + chosen, sides_first=True)
        else:
            skipped[f"elements of the type {descriptor}"] += len(chosen)


def _groups(words: Words, width: int) -> Iterator[tuple[str, Array]]:
    """A line that ends with the count of members, a line with the name, and the members."""
    at = 0
    while at < len(words):
        line = int(np.searchsorted(words.first, at))
        last = at + int(words.counts[line]) - 1
        count = words.count(last)
        number = name_of(words.word(at))
        name = words.text[words.ends[last] : words.ends[last] + 400].partition(b"\n")[2].partition(b"\n")[0]
        at = last + 1 + len(name.split())
        members = words.integers(words.table(at, count, width))
        at += count * width
        yield name_of(name) or number, members[members[:, 0] == _ELEMENT_MEMBER, 1]
