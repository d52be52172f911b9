"""COMSOL's text mesh, in the versions 1 to 8. Entity numbers are tags and parts; selections name them."""

import re
from typing import NamedTuple

import numpy as np

from dh2._arrays import Array
from dh2._errors import InputError
from dh2._mesh.formats.content import FACE, HEXAHEDRON, LINE, POINT, PYRAMID, TETRA, WEDGE, Content, cells_of
from dh2._mesh.formats.scene import Scene
from dh2._mesh.formats.source import Source, name_of
from dh2._mesh.formats.words import Words, key, without_comments
from dh2._mesh.parts import Parts

# The kind, its dimension and its corners, which COMSOL lists row by row and not round a face.
_CELLS = {
    b"vtx": (POINT, 0, (0,)),
    b"edg": (LINE, 1, (0, 1)),
    b"tri": (FACE, 2, (0, 1, 2)),
    b"quad": (FACE, 2, (0, 1, 3, 2)),
    b"tet": (TETRA, 3, (0, 1, 2, 3)),
    b"pyr": (PYRAMID, 3, (0, 1, 3, 2, 4)),
    b"prism": (WEDGE, 3, (0, 1, 2, 3, 4, 5)),
    b"hex": (HEXAHEDRON, 3, (0, 1, 3, 2, 4, 5, 7, 6)),
}
_GAP = rb"(?:\s|#[^\n]*\n)++"
_OBJECT = re.compile(rb"\n[ \t]*0[ \t]+0[ \t]+1" + _GAP + rb"\d+ ([A-Z]\w+)")
_LABEL = re.compile(_GAP + rb"\d+" + _GAP + rb"(\d{1,4}) ([^\n]*)")


class _Mesh(NamedTuple):
    content: Content
    dimensions: Array  # of the cell at each place


class _Selection(NamedTuple):
    owner: bytes  # the tag of its mesh
    name: str
    dimension: int
    entities: Array


def read(source: Source) -> Content:
    text = source.text
    objects = list(_OBJECT.finditer(text))
    if not any(found[1] == b"Mesh" for found in objects):
        raise InputError("it holds no object of the class Mesh. Export the mesh, not the geometry")
    head = Words(without_comments(text[: objects[0].start()], b"#"))
    tags = [head.word(at) for at in range(4, len(head), 2)]  # after the version and their count, each with its length
    if head.count(2) > len(objects):
        raise InputError(f"it announces {head.count(2)} objects but holds {len(objects)}, so it is truncated")

    meshes = []
    selections = []
    ends = [*(later.start() for later in objects[1:]), len(text)]
    for number, (found, end) in enumerate(zip(objects, ends, strict=True)):
        body = text[found.end() : end]
        lines_before = text.count(b"\n", 0, found.end())
        if found[1] == b"Mesh":
            tag = tags[number] if number < len(tags) else b""
            meshes.append((tag, _mesh(Words(without_comments(body, b"#"), lines_before))))
        elif found[1] == b"Selection" and (label := _LABEL.match(body)):
            words = Words(without_comments(body[label.end() :], b"#"), lines_before)
            entities = words.integers(words.table(4, words.count(3), 1)[:, 0])
            selections.append(_Selection(words.word(1), name_of(label[2])[: int(label[1])], words.count(2), entities))

    scene = Scene()
    is_alone = len(meshes) == 1
    for tag, mesh in meshes:
        mesh.content.parts = _parts(mesh, [each for each in selections if is_alone or each.owner == tag])
        scene.add(mesh.content, names=[] if is_alone else [name_of(tag)])
    return scene.content()


def _parts(mesh: _Mesh, selections: list[_Selection]) -> Parts:
    """Entities that no selection names keep their numbers."""
    tags = mesh.content.tags
    named = []
    is_nameless = np.ones(len(tags), bool)
    for _, name, dimension, entities in selections:
        places = np.flatnonzero((mesh.dimensions == dimension) & np.isin(tags, entities))
        named.append((name, places))
        is_nameless[places] = False
    return Parts.of([*named, *Parts.numbered(tags, among=is_nameless).items()])


def _mesh(words: Words) -> _Mesh:
    is_type = np.isin(words.keys(slice(None)), [key(name + order) for name in _CELLS for order in (b"", b"2")])
    if not is_type.any():
        raise InputError("it has no elements, so it is truncated, or its mesh is empty")
    version = int(words.word(0)[:2])
    at = int(is_type.argmax()) - 2  # the count of types, before the length of the first one's name
    points, lowest = _vertices(words, version, at)

    content = Content(points, [], np.zeros(0, np.int64))
    dimensions = [np.zeros(0, np.int64)]
    cursor = _Cursor(words, at + 1, version)
    for _ in range(words.count(at)):
        name, table, entities = cursor.cells()
        count, nodes = table.shape
        kind, dimension, corners = _CELLS.get(name.removesuffix(b"2"), ("", 0, (nodes,)))
        if max(corners) >= nodes:
            content.skipped[f"elements of the type {name_of(name)!r:.40}"] += count
            continue
        places = len(content.tags) + np.arange(count)
        content.blocks.append(cells_of(kind, table - lowest, corners, places))
        content.tags = np.append(content.tags, entities if len(entities) == count else np.zeros(count, np.int64))
        dimensions.append(np.full(count, dimension))
    return _Mesh(content, np.concatenate(dimensions))


def _vertices(words: Words, version: int, end: int) -> tuple[Array, int]:
    """Their coordinates, which end before that word; and the number of the first."""
    dimension = words.count(1)
    if dimension not in (2, 3):
        raise InputError(f"its mesh has the dimension {dimension}")
    if version < 8:
        count = words.count(2)
        lowest = words.count(3)
        first = end - count * dimension
        fits = first == 4
    else:  # a description of the geometry comes first, so go back from the end to the count
        line = int(np.searchsorted(words.first, end))
        count = line - 1 - int(np.flatnonzero(words.counts[:line] != dimension).max(initial=0))
        lowest = 0
        first = end - count * dimension
        fits = first >= 3 and words.count(first - 1) == count
    if not fits:
        raise InputError("its count of vertices does not match their coordinates, so it is damaged")
    return words.reals(words.table(first, count, dimension), "Vertex"), lowest


class _Cursor:
    """Reads one type of cells after another."""

    def __init__(self, words: Words, at: int, version: int) -> None:
        self._words = words
        self._at = at
        self._is_early = version < 3

    def cells(self) -> tuple[bytes, Array, Array]:
        """The type's name, each cell's nodes, and their entities."""
        words = self._words
        name = words.word(self._at + 1)
        nodes = words.count(self._at + 2)
        self._at += 3
        table = self._counted(nodes)
        if self._is_early:  # the parameters, a line each
            line = int(np.searchsorted(words.first, self._at + 2)) + words.count(self._at + 1)
            self._at = int(words.first[line]) if line < len(words.first) else len(words)
        entities = self._counted(1)[:, 0]
        if self._is_early:  # the domains on either side
            self._at += 1 + 2 * words.count(self._at)
        return name, table, entities

    def _counted(self, width: int) -> Array:
        """A count, and so many rows."""
        count = self._words.count(self._at)
        table = self._words.integers(self._words.table(self._at + 1, count, width))
        self._at += 1 + count * width
        return table
