"""Check the arrays that a mesh is made of."""

from typing import Any

import numpy as np

from dh2._arrays import Array, first_equal, lengths_of
from dh2._element import geometry
from dh2._element.flat.geometry import degenerate
from dh2._element.shape_functions import HIGHEST_ORDER, shape_count
from dh2._errors import InputError
from dh2._mesh.nodes import conforming
from dh2._mesh.topology import repeated

# Two nodes are one within this share of their element's longest edge, or within the rounding of single precision.
_SAME_OF_EDGE = 1e-5
_SAME_OF_COORDINATE = 2e-7


def place_of(point: Array) -> str:
    """As a message gives it."""
    return "(" + ", ".join(f"{value + 0:.4g}" for value in point) + ")"


def element_name(dimension: int) -> str:
    return "triangle" if dimension == 3 else "segment"


def _table(values: Any, name: str) -> Array:
    try:
        table = np.array(values)
    except (ValueError, OverflowError):
        raise InputError(f"The rows of the {name} differ in length.") from None
    if table.size == 0:
        raise InputError(f"There are no {name}.")
    if table.dtype.kind not in "iuf":
        raise InputError(f"The {name} must be real numbers.")
    return table


def point_table(values: Any, name: str, singular: str) -> Array:
    """Finite coordinates, a row a point."""
    table = np.ascontiguousarray(_table(values, name), dtype=np.float64)
    if table.ndim != 2 or table.shape[1] not in (2, 3):
        raise InputError(f"The {name} must have shape (n, 3), or (n, 2) in 2D, not {table.shape}.")
    bad = np.flatnonzero(~(np.abs(table) < 1e50).all(axis=1))
    if len(bad):
        raise InputError(
            f"{singular} {bad[0]} is {table[bad[0]].tolist()}: coordinates must be finite "
            "(no NaN or infinity) and below 1e50."
        )
    return table


def element_table(values: Any, vertices: Array) -> Array:
    count, dimension = vertices.shape
    name = element_name(dimension)
    table = _table(values, f"{name}s")
    if table.ndim != 2 or table.shape[1] != dimension:
        raise InputError(
            f"Vertices with {dimension} coordinates need {name}s of shape (n, {dimension}), not {table.shape}."
        )
    return index_table(table, count, name)


def index_table(table: Array, count: int, name: str) -> Array:
    """Rows of indices into `count` vertices."""
    if table.dtype.kind not in "iuf":
        raise InputError(f"The {name}s must be whole numbers.")
    if table.dtype.kind != "f" and table.min(initial=0) >= 0 and table.max(initial=0) < count:
        return np.ascontiguousarray(table, dtype=np.int64)
    bad = np.flatnonzero((table != np.floor(table)).any(axis=1))
    if len(bad):
        raise InputError(f"{name.title()} {bad[0]} is {table[bad[0]].tolist()}: indices must be whole numbers.")
    bad = np.flatnonzero(((table < 0) | (table >= count)).any(axis=1))
    if len(bad):
        from_one = table.min() == 1 and table.max() == count
        raise InputError(
            f"{name.title()} {bad[0]} is {table[bad[0]].tolist()}, with an index out of range: "
            f"the {count} vertices are numbered 0 to {count - 1}."
            + (" The indices seem to start at 1: subtract 1 from each." if from_one else "")
        )
    return np.ascontiguousarray(table, dtype=np.int64)


def check_geometry(vertices: Array, elements: Array) -> None:
    name = element_name(vertices.shape[1])
    bad = np.flatnonzero(degenerate(vertices[elements]))
    if len(bad):
        size = "area" if name == "triangle" else "length"
        raise InputError(
            f"{name.title()} {bad[0]}, {elements[bad[0]].tolist()}, has zero {size}. "
            "Remove it, or load the mesh from a file, which repairs it."
        )
    first = repeated(first_equal(vertices)[elements])
    bad = np.flatnonzero(first != np.arange(len(elements)))
    if len(bad):
        raise InputError(
            f"{name.title()} {bad[0]} is repeated: it has the corners of {name} {first[bad[0]]}. "
            "Remove it, or load the mesh from a file, which repairs it."
        )


def node_table(values: Any, vertices: Array, elements: Array) -> Array:
    """The nodes of curved elements, which must begin with their corners and agree along their edges."""
    count, dimension = elements.shape
    name = element_name(dimension)
    nodes = _table(values, "nodes").astype(np.float64)
    counts = [shape_count(order, dimension) for order in range(1, HIGHEST_ORDER + 1)]
    if nodes.shape not in [(count, each, dimension) for each in counts]:
        raise InputError(
            f"The nodes must have shape ({count}, n, {dimension}), where n is one of {counts} for {name}s of order 1 "
            f"to {HIGHEST_ORDER}, not {nodes.shape}."
        )
    bad = np.flatnonzero(~(np.abs(nodes) < 1e50).all(axis=(1, 2)))
    if len(bad):
        raise InputError(f"A node of {name} {bad[0]} is not finite: coordinates must be below 1e50, and no NaN.")

    corners = vertices[elements]
    near = _SAME_OF_EDGE * geometry.longest_edges(corners) + _SAME_OF_COORDINATE * np.abs(corners).max(axis=(1, 2))
    bad = np.flatnonzero(lengths_of(geometry.corners_of(nodes) - corners).max(axis=1) > near)
    if len(bad):
        raise InputError(
            f"The nodes of {name} {bad[0]} do not begin with its corners, {corners[bad[0]].tolist()}. They must be in "
            "Gmsh's order: the corners, then those on each side from one corner to the next, and then the inner ones."
        )
    agreed = conforming(vertices, elements, nodes)
    bad = np.flatnonzero(lengths_of(agreed - nodes).max(axis=1) > near)
    if len(bad):
        raise InputError(
            f"{name.title()} {bad[0]}, near {place_of(corners[bad[0]].mean(axis=0))}, has other nodes on an edge than "
            "its neighbour has, so there is a gap between them. Check that the nodes are in Gmsh's order."
        )
    check_unfolded(agreed, "Move its nodes nearer to their places on the flat element, or use a finer mesh there.")
    return agreed


def check_unfolded(nodes: Array, cure: str) -> None:
    bad = np.flatnonzero(geometry.folded(nodes))
    if len(bad):
        name = element_name(nodes.shape[2])
        place = place_of(geometry.corners_of(nodes)[bad[0]].mean(axis=0))
        others = f", as do {len(bad) - 1} more" if len(bad) > 1 else ""
        raise InputError(f"The curved {name} {bad[0]}, near {place}, folds over{others}. {cure}")
