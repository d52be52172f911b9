"""COMSOL's text mesh, in the versions 1 to 8. Entity numbers are tags and parts; selections name them."""

import re
from collections import Counter

import numpy as np

from dh2._arrays import Array
from dh2._errors import InputError
from dh2._mesh.formats.content import FACE, HEXAHEDRON, LINE, POINT, PYRAMID, TETRA, WEDGE, Block, Content, Scene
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


def read(source: Source) -> Content:
    text = source.text
    objects = list(_OBJECT.finditer(text))
    if not any(found[1] == b"Mesh" for found in objects):
        raise InputError("it holds no object of the class Mesh. Export the mesh, not the geometry")
    head = Words(without_comments(text[: objects[0].start()], b"#"))
    tags = [head.word(at) for at in range(4, len(head), 2)]  # after the version and their count, each with its length
    if head.count(2) > len(objects):
        raise InputError(f"it announces {head.count(2)} objects but holds {len(objects)}, so it is truncated")
    meshes: list[tuple[bytes, Content, Array]] = []
    selections: list[tuple[bytes, str, int, Array]] = []
    for number, found in enumerate(objects):
        body = text[found.end() : objects[number + 1].start() if number + 1 < len(objects) else None]
        before = text.count(b"\n", 0, found.end())
        if found[1] == b"Mesh":
            meshes.append((b"".join(tags[number : number + 1]), *_mesh(Words(without_comments(body, b"#"), before))))
        elif found[1] == b"Selection" and (label := _LABEL.match(body)):
            words = Words(without_comments(body[label.end() :], b"#"), before)
            entities = words.integers(words.table(4, words.count(3), 1)[:, 0])
            selections.append((words.word(1), name_of(label[2])[: int(label[1])], words.count(2), entities))
    scene = Scene()
    for tag, content, dimensions in meshes:
        named = [
            (name, np.flatnonzero((dimensions == dimension) & np.isin(content.tags, entities)))
            for owner, name, dimension, entities in selections
            if owner == tag or len(meshes) == 1
        ]
        nameless = np.ones(len(dimensions), bool)
        nameless[Parts.of(named).members] = False
        content.parts = Parts.of([*named, *Parts.numbered(content.tags, among=nameless).items()])
        scene.add(content, names=[name_of(tag)] * (len(meshes) > 1))
    return scene.content()


def _mesh(words: Words) -> tuple[Content, Array]:
    """The content, and the dimension of the cell at each place."""
    is_type = np.isin(words.keys(slice(None)), [key(name + order) for name in _CELLS for order in (b"", b"2")])
    if not is_type.any():
        raise InputError("it has no elements, so it is truncated, or its mesh is empty")
    version, dimension, at = (int(words.word(0)[:2]), words.count(1), int(is_type.argmax()) - 2)
    if dimension not in (2, 3):
        raise InputError(f"its mesh has the dimension {dimension}")
    if version < 8:
        count, lowest = words.count(2), words.count(3)
    else:  # a description of the geometry comes first, so go back from the types to the count of vertices
        line = int(np.searchsorted(words.first, at))
        count, lowest = line - 1 - int(np.flatnonzero(words.counts[:line] != dimension).max(initial=0)), 0
    first = at - count * dimension
    if first < 3 or (first != 4 if version < 8 else words.count(first - 1) != count):
        raise InputError("its count of vertices does not match their coordinates, so it is damaged")
    points, types, at = words.reals(words.table(first, count, dimension), "Vertex"), words.count(at), at + 1
    blocks, tags, dimensions, skipped = [], list[Array](), [], Counter[str]()
    for _ in range(types):
        name, nodes, count = words.word(at + 1), words.count(at + 2), words.count(at + 3)
        table, at = words.integers(words.table(at + 4, count, nodes)) - lowest, at + 4 + count * nodes
        if version < 3:  # the parameters, a line each
            line = int(np.searchsorted(words.first, at + 2)) + words.count(at + 1)
            at = int(words.first[line]) if line < len(words.first) else len(words)
        entities, at = words.integers(words.table(at + 1, words.count(at), 1)[:, 0]), at + 1 + words.count(at)
        if version < 3:  # the domains on either side
            at += 1 + 2 * words.count(at)
        kind, size, corners = _CELLS.get(name.removesuffix(b"2"), ("", 0, (nodes,)))
        if max(corners) >= nodes:
            skipped[f"elements of the type {name_of(name)!r:.40}"] += count
            continue
        places = sum(map(len, tags)) + np.arange(count)
        blocks.append(Block(kind, table[:, corners], places, 1 + name.endswith(b"2")))
        tags.append(entities if len(entities) == count else np.zeros(count, np.int64))
        dimensions.append(np.full(count, size))
    none = np.zeros(0, np.int64)
    return Content(points, blocks, np.concatenate([none, *tags]), skipped=skipped), np.concatenate([none, *dimensions])
