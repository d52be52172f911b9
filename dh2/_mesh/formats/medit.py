"""Medit's .mesh, as text. Reference numbers are tags and parts."""

import numpy as np

from dh2._arrays import Array
from dh2._errors import InputError
from dh2._mesh.formats.content import FACE, HEXAHEDRON, LINE, PYRAMID, TETRA, WEDGE, Content, cells_of, may_be_cut
from dh2._mesh.formats.source import Source, name_of
from dh2._mesh.formats.words import Words, without_comments
from dh2._mesh.parts import Parts

# The kind, the corners, and the nodes at the orders 1, 2, 3 and 4.
_CELLS = {
    "edges": (LINE, 2, (2, 3, 4, 5)),
    "triangles": (FACE, 3, (3, 6, 10, 15)),
    "quadrilaterals": (FACE, 4, (4, 9, 16, 25)),
    "quadrangles": (FACE, 4, (4, 9, 16, 25)),
    "tetrahedra": (TETRA, 4, (4, 10, 20, 35)),
    "pyramids": (PYRAMID, 5, (5, 14, 30, 55)),
    "prisms": (WEDGE, 6, (6, 18, 40, 75)),
    "pentahedra": (WEDGE, 6, (6, 18, 40, 75)),
    "hexahedra": (HEXAHEDRON, 8, (8, 27, 64, 125)),
    "hexaedra": (HEXAHEDRON, 8, (8, 27, 64, 125)),
}
_INCOMPLETE = {4: (8,), 5: (13,), 6: (15,), 8: (20,)}  # quadratic, by corners
_ORDERS = {letter + str(order): order for letter in "pq" for order in range(1, 5)}
_HARMLESS = ("meshversion", "corner", "ridge", "required", "normal", "tangent", "identifier", "geometry", "subdomain")


def read(source: Source) -> Content:
    words = Words(without_comments(source.text, b"#"))
    if not words.word(0).lower().startswith(b"meshversionformatted"):
        raise InputError("it does not begin as that format does, with MeshVersionFormatted")
    initials = words.bytes[words.starts] | 0x20
    keywords = np.flatnonzero((initials >= ord("a")) & (initials <= ord("z"))).tolist()

    dimension = 3
    content = Content(np.zeros((0, 3)), [], np.zeros(0, np.int64))
    for at, end in zip(keywords, [*keywords[1:], len(words)], strict=True):
        name = name_of(words.word(at)).lower()
        stem, order = (name[:-2], _ORDERS[name[-2:]]) if name[-2:] in _ORDERS else (name, 1)
        if name == "end":
            break
        if name == "dimension":
            dimension = int(words.integers(np.array([at + 1]))[0])
            if dimension not in (2, 3):
                raise InputError(f"its dimension is {dimension}")
        elif name == "vertices":
            content.points = words.reals(_table(words, at, end, dimension + 1)[:, :-1], "Vertex")
        elif stem in _CELLS:
            _add_cells(content, words, (at, end), stem, order)
        elif end > at + 2 and not name.startswith(_HARMLESS) and not name.endswith("ordering"):
            content.skipped[f"records of {name!r:.40}"] += words.count(at + 1)
    else:
        content.notes.append(may_be_cut("End"))
    content.parts = Parts.of_tags(content.tags)
    return content


def _add_cells(content: Content, words: Words, section: tuple[int, int], stem: str, order: int) -> None:
    """Gmsh gives any order the plain keyword, so the rows' width decides if that fits one."""
    at, end = section
    kind, corners, nodes = _CELLS[stem]
    width = (end - at - 2) // max(words.count(at + 1), 1) - 1
    if width not in (*nodes, *_INCOMPLETE.get(corners, ())):
        width = nodes[order - 1]

    table = words.integers(_table(words, at, end, width + 1))
    content.blocks.append(cells_of(kind, table[:, :-1] - 1, range(corners), len(content.tags) + np.arange(len(table))))
    content.tags = np.concatenate([content.tags, table[:, -1]])


def _table(words: Words, at: int, end: int, width: int) -> Array:
    count = words.count(at + 1)
    if end - at - 2 != count * width:
        raise InputError(
            f"its {name_of(words.word(at))} on line {words.line_of(words.starts[at])} should have {count} rows of "
            f"{width} numbers, but have {end - at - 2} numbers in all, so it is truncated or damaged"
        )
    return words.table(at + 2, count, width)
