"""The mesh: vertices and flat elements, checked once and never changed."""

import math
import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dh2._arrays import Array, first_equal
from dh2._element.flat.geometry import degenerate, edge_lengths
from dh2._errors import InputError
from dh2._mesh import refinement
from dh2._mesh.parts import Parts, checked_parts
from dh2._mesh.report import History, report_of
from dh2._mesh.topology import facets_of, repeated


class Mesh:
    """Flat triangles in space, or segments in the plane, numbered as given. It never changes.

    Parameters
    ----------
    vertices : (n, 3) or (n, 2) array_like
    triangles : (m, 3) array_like of int, in 3D
        Indices of vertices, from 0. The normal follows their order by the right-hand rule.
    segments : (m, 2) array_like of int, in 2D
        The normal points to the right of the way from the first to the second.
    tags : (m,) array_like of int, optional
        A label for each element.
    parts : mapping from str to array_like, optional
        The indices of each part's elements, or a mask. Unless given, each tag is a part with its number as the name.

    Attributes
    ----------
    vertices, elements, tags : ndarray
        Read-only.
    parts : mapping from str to ndarray
    report : dict
        What `read_mesh` found and repaired. It is empty for a mesh that was made from arrays.

    Raises
    ------
    InputError
        If a coordinate is not finite, an index is out of range, or an element is repeated or has no area.

    Examples
    --------
    >>> corners = [[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0]]
    >>> square = dh2.Mesh(corners, [[0, 1, 2], [0, 2, 3]], parts={"lower": [0]})
    >>> square, square.parts["lower"]
    (<Mesh of 4 vertices and 2 triangles>, array([0]))
    """

    def __init__(
        self,
        vertices: ArrayLike,
        triangles: ArrayLike | None = None,
        *,
        segments: ArrayLike | None = None,
        tags: ArrayLike | None = None,
        parts: Mapping[str, ArrayLike] | None = None,
    ) -> None:
        if (triangles is None) == (segments is None):
            raise InputError("A mesh needs either triangles (3D) or segments (2D), and not both.")
        self.vertices: Array = point_table(vertices, "vertices", "Vertex")
        if segments is not None and self.dimension != 2:
            raise InputError("Segments need vertices with 2 coordinates, but these have 3.")
        self.elements: Array = _element_table(segments if triangles is None else triangles, self.vertices)
        self.tags: Array = np.zeros(len(self.elements), np.int64) if tags is None else np.array(tags)
        if self.tags.shape != (len(self.elements),) or self.tags.dtype.kind not in "iu":
            raise InputError(f"The tags must be {len(self.elements)} whole numbers, one an element.")
        self.parts: Parts = Parts.of() if tags is None else Parts.numbered(self.tags)
        if parts is not None:
            self.parts = checked_parts(parts, len(self.elements))
        self.report: dict[str, Any] = {}
        _check_geometry(self.vertices, self.elements)
        self._freeze()

    @classmethod
    def _trusted(cls, vertices: Array, elements: Array, tags: Array, parts: Parts, report: dict[str, Any]) -> "Mesh":
        """From arrays that were checked before they were stored."""
        mesh = cls.__new__(cls)
        mesh.vertices = vertices
        mesh.elements = elements
        mesh.tags = tags
        mesh.parts = parts
        mesh.report = report
        mesh._freeze()
        return mesh

    def _freeze(self) -> None:
        for array in (self.vertices, self.elements, self.tags):
            array.flags.writeable = False

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        if "parts" not in state:  # pickled by a release that had only tags
            self.parts = Parts.of_tags(self.tags)
        self._freeze()

    def refined(self, max_edge: float) -> "Mesh":
        """Cut the elements, without moving the surface.

        Parameters
        ----------
        max_edge : float
            The longest edge that may remain.

        Returns
        -------
        Mesh
            A conforming one with the same parts. The old vertices come first.

        Raises
        ------
        InputError
            If the length is not positive, or would make more than 50 million elements.

        Examples
        --------
        >>> dh2.shapes.circle(4).refined(0.5)
        <Mesh of 12 vertices and 12 segments>
        """
        if not isinstance(max_edge, numbers.Real) or isinstance(max_edge, bool) or not 0 < max_edge <= math.inf:
            raise InputError(f"max_edge must be a positive length, not {max_edge!r:.60}.")
        if edge_lengths(self.vertices[self.elements]).max() <= max_edge:
            return self
        vertices, elements, parents = refinement.refined(self.vertices, self.elements, float(max_edge))
        tags = self.tags[parents]
        parts = self.parts.carried(parents, np.arange(len(parents)))
        report = {}
        if self.report:
            added = self.report["changes"].get("added_elements", 0) + len(elements) - len(self.elements)
            history = History.of(self.report, added_elements=added)
            report = report_of(vertices, elements, facets_of(elements), tags, history)
        return Mesh._trusted(vertices, elements, tags, parts, report)

    @property
    def nbytes(self) -> int:
        """The bytes of its vertices, elements and tags.

        Examples
        --------
        >>> dh2.shapes.cube(1).nbytes
        576
        """
        return self.vertices.nbytes + self.elements.nbytes + self.tags.nbytes

    @property
    def dimension(self) -> int:
        """Of the space that it lies in: 3 or 2.

        Examples
        --------
        >>> dh2.shapes.circle(8).dimension
        2
        """
        return int(self.vertices.shape[1])

    @property
    def triangles(self) -> Array:
        """Its `elements`, in 3D. A curve has no such attribute.

        Examples
        --------
        >>> dh2.shapes.cube(1).triangles.shape
        (12, 3)
        """
        if self.dimension != 3:
            raise AttributeError("A 2D mesh has segments, not triangles.")
        return self.elements

    @property
    def segments(self) -> Array:
        """Its `elements`, in 2D. A surface has no such attribute.

        Examples
        --------
        >>> dh2.shapes.circle(3).segments.tolist()
        [[0, 1], [1, 2], [2, 0]]
        """
        if self.dimension != 2:
            raise AttributeError("A 3D mesh has triangles, not segments.")
        return self.elements

    def __repr__(self) -> str:
        return f"<Mesh of {len(self.vertices)} vertices and {len(self.elements)} {element_name(self.dimension)}s>"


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


def _element_table(values: Any, vertices: Array) -> Array:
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


def _check_geometry(vertices: Array, elements: Array) -> None:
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
