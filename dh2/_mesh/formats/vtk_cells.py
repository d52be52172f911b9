"""What VTK's legacy and XML formats share: the types of cells, and the arrays that label them."""

from collections import Counter
from collections.abc import Iterator, Mapping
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
    polygons,
    polylines,
    rows_at,
    strips,
)
from dh2._mesh.parts import Parts

PART_PREFIX = "part:"  # of an array that is 1 on a part
_TAGS = ("gmsh:physical", "nastran:ref", "obj:group_ids", "tag")
_NUMBERED = ("CellEntityIds", "medit:ref", "ModelFaceID", "MaterialIds", "MaterialIDs", "RegionId", "PartId")

# Some types of cell
VERTEX = 1
POLY_VERTEX = 2
SEGMENT = 3
POLY_LINE = 4
STRIP = 6
POLYGON = 7
QUAD = 9
BRICK = 12
_QUADRATIC_POLYGON = 36

POLYDATA = (POLY_VERTEX, POLY_LINE, POLYGON, STRIP)  # in the order in which its cells are numbered
# The kind, the corners, and the types that are linear, quadratic and of any order.
_SHAPES = [
    (POINT, (0,), [1, 2], [], []),
    (LINE, (0, 1), [3], [21], [35, 68, 75]),
    (FACE, (0, 1, 2), [5], [22, 34], [69, 76]),
    (FACE, (0, 1, 2, 3), [9], [23, 28, 30], [70, 77]),
    (FACE, (0, 1, 3, 2), [8], [], []),
    (TETRA, (0, 1, 2, 3), [10], [24], [71, 78]),
    (HEXAHEDRON, (0, 1, 3, 2, 4, 5, 7, 6), [11], [], []),
    (HEXAHEDRON, (0, 1, 2, 3, 4, 5, 6, 7), [12], [25, 29, 33], [72, 79]),
    (WEDGE, (0, 2, 1, 3, 5, 4), [13], [], []),
    (WEDGE, (0, 1, 2, 3, 4, 5), [], [26, 31, 32], [73, 80]),
    (PYRAMID, (0, 1, 2, 3, 4), [14], [27, 37], [74, 81]),
]
_TYPES = {
    number: (kind, corners, order)
    for kind, corners, *by_order in _SHAPES
    for order, numbers in enumerate(by_order, 1)
    for number in numbers
}
_SIDES_FIRST = (21, 22, 23, 28, 34, 35, 68, 69)
_BEZIER = range(75, 82)  # whose other points do not lie on them
_NAMES = {15: "pentagonal prisms", 16: "hexagonal prisms", 41: "convex point sets", 42: "polyhedra"}


class Cells(NamedTuple):
    """Cell i has the points `connectivity[starts[i]:][:sizes[i]]`."""

    connectivity: Array
    starts: Array
    sizes: Array
    types: Array


def is_label(name: str) -> bool:
    return name in _TAGS + _NUMBERED or name.startswith(PART_PREFIX)


def checked_cells(connectivity: Array, starts: Array, sizes: Array, types: Array | int) -> Cells:
    if np.ndim(types) and np.size(types) != len(sizes):
        raise InputError(f"it has {len(sizes)} cells but {np.size(types)} types, so it is truncated or damaged")
    if ((sizes < 0) | (starts < 0) | (starts + sizes > len(connectivity))).any():
        raise InputError("its cells do not match their offsets, so it is truncated or damaged")
    return Cells(connectivity, starts, sizes, np.broadcast_to(types, len(sizes)))


def _blocks(cells: Cells, first: int, skipped: Counter[str]) -> Iterator[Block]:
    for number, chosen in groups(cells.types):
        values = cells.connectivity
        starts = cells.starts[chosen]
        sizes = cells.sizes[chosen]
        places = first + chosen
        if number == POLYGON:
            yield from polygons(values, starts, sizes, places)
        elif number == _QUADRATIC_POLYGON:
            for size, alike in groups(sizes):
                nodes = rows_at(values, starts[alike], range(size))
                yield cells_of(FACE, nodes, range(size // 2), places[alike], sides_first=True)
        elif number == STRIP:
            yield strips(values, starts, sizes, places)
        elif number == POLY_LINE:
            yield polylines(values, starts, sizes, places)
        elif number in _TYPES:
            kind, corners, order = _TYPES[number]
            if sizes.min() < len(corners) or (order == 1 and kind != POINT and sizes.max() > len(corners)):
                raise InputError(f"a cell of the type {number} has too few or too many points, so it is damaged")
            if order == 1 or number in _BEZIER:
                yield Block(kind, rows_at(values, starts, corners), places)
            else:
                for size, alike in groups(sizes):
                    nodes = rows_at(values, starts[alike], range(size))
                    yield cells_of(kind, nodes, corners, places[alike], sides_first=number in _SIDES_FIRST)
        elif number:
            skipped[_NAMES.get(number, f"cells of the type {number}")] += len(chosen)


def content_of(points: Array, lists: list[Cells], labels: Mapping[str, Array]) -> Content:
    blocks: list[Block] = []
    skipped = Counter[str]()
    count = 0
    for cells in lists:
        blocks += _blocks(cells, count, skipped)
        count += len(cells.sizes)

    labels = {
        name: np.maximum(values.ravel(), 0).astype(np.int64) for name, values in labels.items() if values.size == count
    }
    tags = next((labels[name] for name in _TAGS if name in labels), np.zeros(count, np.int64))
    numbers = next((labels[name] for name in _TAGS + _NUMBERED if name in labels), tags)
    named = [
        (name.removeprefix(PART_PREFIX), np.flatnonzero(labels[name]))
        for name in labels
        if name.startswith(PART_PREFIX)
    ]
    bezier_count = sum(int(np.isin(cells.types, _BEZIER).sum()) for cells in lists)
    notes = [f"{bezier_count} Bézier cells were reduced to their corners, and are flat."] if bezier_count else []
    return Content(points, blocks, tags, Parts.of(named) or Parts.of_tags(numbers), skipped, notes)
