"""The universal file of I-DEAS, NX, Salome and Gmsh. Groups are parts, and physical properties are tags."""

import re
from collections import Counter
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
    Numbering,
    numbered_nodes,
    record_starts,
    rows_at,
)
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
_ELEMENT_MEMBER, _LAST_BEAM = 8, 32
# Nodes run round a face, the middle ones among the corners. By the number of nodes: the corners, and the order.
_FACES = {3: (3, 1), 4: (4, 1), 6: (3, 2), 8: (4, 2), 9: (3, 3), 12: (4, 3)}
_SOLIDS = {
    111: (TETRA, (0, 1, 2, 3), 1),
    118: (TETRA, (0, 2, 4, 9), 2),
    **dict.fromkeys((101, 112), (WEDGE, (0, 1, 2, 3, 4, 5), 1)),
    113: (WEDGE, (0, 2, 4, 9, 11, 13), 2),
    **dict.fromkeys((104, 115), (HEXAHEDRON, (0, 1, 2, 3, 4, 5, 6, 7), 1)),
    116: (HEXAHEDRON, (0, 2, 4, 6, 12, 14, 16, 18), 2),
    312: (PYRAMID, (0, 1, 2, 3, 4), 1),
}
_UNITS = {1.0: "meter", 100.0: "centimeter", 1000.0: "millimeter", 1e6: "micron", 39.37: "inch", 3.281: "foot"}


def _datasets(text: bytes) -> Iterator[tuple[int, Words]]:
    """Each stands between two lines of -1."""
    marks = list(re.finditer(rb"\n {0,8}-1[ \t]*(?=\n|\Z)", text := b"\n" + text))
    if not marks:
        raise InputError("it does not begin as that format does, with a line of -1")
    if len(marks) % 2 or text[marks[-1].end() :].strip():
        raise InputError("it is truncated: its last dataset does not end with -1")
    for start, end in zip(marks[::2], marks[1::2], strict=True):
        number = re.match(rb"\s*(\d{1,6})[^\n]*", body := text[start.end() : end.start()])
        if not number:
            raise InputError("it is damaged: a dataset does not begin with its number")
        if int(number[1]) in (*_ELEMENTS, *_GROUPS, 2411, 781, 15, 164):
            yield int(number[1]), Words(body[number.end() :], text.count(b"\n", 0, start.end() + number.end()) - 1)


def read(source: Source) -> Content:
    none = np.zeros(0, np.int64)
    labels, points, numbers, tags = [none], [np.zeros((0, 3))], [none], [none]
    blocks, named, skipped, units = list[Block](), list[tuple[str, Array]](), Counter[str](), None
    for dataset, words in _datasets(source.text):
        if dataset in _ELEMENTS:
            values, record = words.integers(np.arange(len(words))), _ELEMENTS[dataset]
            starts = _element_starts(values, record)
            blocks += _cells(values, starts, record, sum(map(len, tags)), skipped)
            numbers.append(values[starts[:-1]])
            tags.append(values[starts[:-1] + record.physical])
        elif dataset in _GROUPS:
            named += _groups(words, _GROUPS[dataset])
        elif dataset == 164:
            factor = float(f"{words.reals(words.first[1:2]).sum():.4g}")
            units = _UNITS.get(factor, f"1/{factor:g} meter")
        else:
            table = words.table(0, -(-len(words) // 7), 7)
            labels.append(words.integers(table[:, 0], "Node"))
            points.append(words.reals(table[:, 4:], "Node"))
    nodes, elements = numbered_nodes(np.concatenate(labels), np.concatenate(points)), Numbering(np.concatenate(numbers))
    parts = Parts.of((name, (found := elements.find(members))[found >= 0]) for name, members in named)
    blocks = [block._replace(corners=nodes(block.corners)) for block in blocks]
    joined = np.concatenate(tags)
    return Content(np.concatenate(points), blocks, joined, parts or Parts.of_tags(joined), skipped, units=units)


def _element_starts(values: Array, record: _Record) -> Array:
    padded, size = np.pad(values, (0, record.length)), len(values)
    nodes, is_beam = padded[record.length - 1 :][:size], padded[record.descriptor :][:size] <= _LAST_BEAM
    starts = record_starts(np.where(nodes > 0, record.length + record.beam * is_beam + nodes, 0))
    if starts[-1] != size:
        raise InputError("its elements do not have the nodes that they count, so it is truncated or damaged")
    return starts


def _cells(values: Array, starts: Array, record: _Record, first: int, skipped: Counter[str]) -> Iterator[Block]:
    descriptors, sizes = values[starts[:-1] + record.descriptor], values[starts[:-1] + record.length - 1]
    for _, chosen in groups(np.clip(descriptors, 0, 9999) * (len(values) + 1) + sizes):
        descriptor, size = int(descriptors[chosen[0]]), int(sizes[chosen[0]])
        corners: tuple[int, ...] | range
        if descriptor <= _LAST_BEAM:
            kind, corners, order = LINE, (0, size - 1), size - 1
        elif descriptor < 100 and size in _FACES:
            kind, corners, order = FACE, range(0, size, _FACES[size][1]), _FACES[size][1]
        elif 120 < descriptor < 200:  # springs, masses and rigid links
            kind, corners, order = POINT, (0,), 1
        else:
            kind, corners, order = _SOLIDS.get(descriptor, ("", (size,), 1))
        if max(corners) >= size:
            skipped[f"elements of the type {descriptor}"] += len(chosen)
        else:
            yield Block(kind, rows_at(values, starts[chosen + 1] - size, corners), first + chosen, order)


def _groups(words: Words, width: int) -> Iterator[tuple[str, Array]]:
    """A line that ends with the count of members, a line with the name, and the members."""
    at = 0
    while at < len(words):
        line = int(np.searchsorted(words.first, at))
        last = at + int(words.counts[line]) - 1
        count, number = words.count(last), name_of(words.word(at))
        name = words.text[words.ends[last] : words.ends[last] + 400].partition(b"\n")[2].partition(b"\n")[0]
        at = last + 1 + len(name.split())
        members, at = words.integers(words.table(at, count, width)), at + count * width
        yield name_of(name) or number, members[members[:, 0] == _ELEMENT_MEMBER, 1]
