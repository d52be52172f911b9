"""The mesh: vertices and elements, flat or curved, checked once and never changed."""

import functools
import math
import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dh2._arrays import Array
from dh2._element import geometry
from dh2._element.flat.geometry import edge_lengths
from dh2._errors import InputError
from dh2._mesh import curving, refinement, stitching
from dh2._mesh.curving import Projection
from dh2._mesh.nodes import Numbering, conforming, nodes_of_pieces, numbering
from dh2._mesh.parts import Parts, checked_parts
from dh2._mesh.refinement import Refined
from dh2._mesh.report import History, report_of
from dh2._mesh.tables import check_geometry, element_name, element_table, node_table, point_table
from dh2._mesh.topology import facets_of


class Mesh:
    """Triangles in space, or segments in the plane, flat or curved, and numbered as given. It never changes.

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
    nodes : (m, points, dimension) array_like, optional
        The points through which each curved element passes, in Gmsh's order: its corners, then those on each side from
        one corner to the next, and then the inner ones. A triangle has 6, 10 or 15, and a segment 3, 4 or 5.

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
        If a coordinate is not finite, an index is out of range, or an element is repeated, has no area, or folds over.

    Examples
    --------
    >>> corners = [[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0]]
    >>> square = dh2.Mesh(corners, [[0, 1, 2], [0, 2, 3]], parts={"lower": [0]})
    >>> square, square.parts["lower"]
    (<Mesh of 4 vertices and 2 triangles>, array([0]))
    """

    _curved_nodes: Array | None = None  # unless it is flat
    _projection: Projection | None = None  # onto the true surface, if `curved` was given one
    _gap: float | None = None  # the widest that may be closed, if `stitched` was given one

    def __init__(
        self,
        vertices: ArrayLike,
        triangles: ArrayLike | None = None,
        *,
        segments: ArrayLike | None = None,
        tags: ArrayLike | None = None,
        parts: Mapping[str, ArrayLike] | None = None,
        nodes: ArrayLike | None = None,
    ) -> None:
        if (triangles is None) == (segments is None):
            raise InputError("A mesh needs either triangles (3D) or segments (2D), and not both.")
        self.vertices: Array = point_table(vertices, "vertices", "Vertex")
        if segments is not None and self.dimension != 2:
            raise InputError("Segments need vertices with 2 coordinates, but these have 3.")
        self.elements: Array = element_table(segments if triangles is None else triangles, self.vertices)
        self.tags: Array = np.zeros(len(self.elements), np.int64) if tags is None else np.array(tags)
        if self.tags.shape != (len(self.elements),) or self.tags.dtype.kind not in "iu":
            raise InputError(f"The tags must be {len(self.elements)} whole numbers, one an element.")
        self.parts: Parts = Parts.of() if tags is None else Parts.numbered(self.tags)
        if parts is not None:
            self.parts = checked_parts(parts, len(self.elements))
        self.report: dict[str, Any] = {}
        check_geometry(self.vertices, self.elements)
        self._curved_nodes = _unless_flat(None if nodes is None else node_table(nodes, self.vertices, self.elements))
        self._freeze()

    @classmethod
    def _trusted(
        cls, vertices: Array, elements: Array, tags: Array, parts: Parts, report: dict[str, Any], nodes: Array | None
    ) -> "Mesh":
        """From arrays that were checked before they were stored."""
        mesh = cls.__new__(cls)
        mesh.vertices = vertices
        mesh.elements = elements
        mesh.tags = tags
        mesh.parts = parts
        mesh.report = report
        mesh._curved_nodes = _unless_flat(nodes)
        mesh._freeze()
        return mesh

    def _freeze(self) -> None:
        for array in (self.vertices, self.elements, self.tags, self._curved_nodes):
            if array is not None:
                array.flags.writeable = False

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name not in ("_numberings", "_projection")}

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
            The longest edge that may remain, measured straight from end to end.

        Returns
        -------
        Mesh
            A conforming one with the same parts and order. The old vertices come first.

        Raises
        ------
        InputError
            If the length is not positive, or would make more than 50 million elements.

        Examples
        --------
        >>> dh2.shapes.circle(4).refined(0.5)
        <Mesh of 12 vertices and 12 segments>
        """
        max_edge = checked_max_edge(max_edge)
        if max_edge == math.inf or edge_lengths(self.vertices[self.elements]).max() <= max_edge:
            return self
        return self._in_pieces(self._pieces_within(max_edge))

    def _pieces_within(self, max_edge: float) -> Refined:
        """On the chords. Pieces of curved elements grow on their way out to the surface, so they must be shorter."""
        goal = max_edge
        while True:
            pieces = refinement.refined(self.vertices, self.elements, goal)
            if self.order == 1:
                return pieces
            nodes = nodes_of_pieces(self.nodes[pieces.parents], pieces.vertices[pieces.elements])
            longest = geometry.longest_edges(nodes).max()
            if longest <= max_edge * (1 - 1e-12):
                return pieces
            goal *= 0.99 * max_edge / longest

    def _in_pieces(self, pieces: Refined) -> "Mesh":
        """The same surface, in pieces of its elements that are given on their chords."""
        vertices, elements, parents = pieces
        nodes = None
        if self.order > 1:
            nodes = nodes_of_pieces(self.nodes[parents], vertices[elements])
            vertices = vertices.copy()
            vertices[elements] = geometry.corners_of(nodes)
            vertices[: len(self.vertices)] = self.vertices
            nodes = conforming(vertices, elements, nodes)
        tags = self.tags[parents]
        parts = self.parts.carried(parents, np.arange(len(parents)))
        report = {}
        if self.report:
            added = self.report["changes"].get("added_elements", 0) + len(elements) - len(self.elements)
            history = History.of(self.report, added_elements=added)
            report = report_of(vertices, elements, nodes, facets_of(elements), tags, history)
        mesh = self._like(vertices, elements, tags, parts, report, nodes)
        mesh._projection = self._projection
        return mesh

    def _like(
        self, vertices: Array, elements: Array, tags: Array, parts: Parts, report: dict[str, Any], nodes: Array | None
    ) -> "Mesh":
        """Another mesh, whose slits are meant as this one's are."""
        mesh = Mesh._trusted(vertices, elements, tags, parts, report, nodes)
        mesh._gap = self._gap
        return mesh

    def stitched(self, gap: float | None = None) -> "Mesh":
        """Join surfaces that were meshed apart, wherever a rim lies on another surface or nearly so.

        A `Model` does this by itself, and warns of what it joined.

        Parameters
        ----------
        gap : float, optional
            The widest that is closed. A model then keeps any wider one as a slit, so 0 keeps them all. Unless given it
            is a twentieth of the rim's edge, and more where the facets of a curved surface explain that.

        Returns
        -------
        Mesh
            A conforming one with the same parts. The vertices that remain come first, in their order.

        Raises
        ------
        InputError
            If the gap is negative.

        Examples
        --------
        A fin whose end stands on the middle of a segment:

        >>> dh2.Mesh([[0, 0], [2, 0], [1, 0.001], [1, 1]], segments=[[0, 1], [2, 3]]).stitched().segments.tolist()
        [[0, 2], [2, 1], [2, 3]]
        """
        is_length = isinstance(gap, numbers.Real) and not isinstance(gap, bool) and 0 <= float(gap) < math.inf
        if gap is not None and not is_length:
            raise InputError(f"The gap must be a length of at least 0, not {gap!r:.60}.")
        gap = self._gap if gap is None else float(gap)

        def any_rim(corners: Array, _: Array) -> Array:
            return np.ones(corners.shape[:2], bool)

        rank = np.zeros(len(self.elements))
        stitched = stitching.stitched(self.vertices, self.elements, self.nodes, gap, any_rim, rank)
        return self._from_stitched(stitched)._with_gap(gap)

    def _with_gap(self, gap: float | None) -> "Mesh":
        mesh = self._with_parts(self.tags, self.parts, self.report)
        mesh._gap = gap
        return mesh

    def _from_stitched(self, stitched: stitching.Stitched) -> "Mesh":
        vertices, elements, nodes, parents = stitched[:4]
        tags = self.tags[parents]
        report = {}
        if self.report:
            before = self.report["changes"]
            changes = {"welded_vertices": stitched.welded, "repeated_elements": stitched.repeated}
            changes["stitched_rims"] = stitched.joins.rims if stitched.joins else 0
            history = History.of(self.report, **{name: before.get(name, 0) + more for name, more in changes.items()})
            report = report_of(vertices, elements, nodes, facets_of(elements), tags, history)
        mesh = self._like(vertices, elements, tags, self.parts.carried(parents, np.arange(len(parents))), report, nodes)
        mesh._projection = None if stitched.joins else self._projection
        return mesh

    def curved(self, order: int = 2, *, crease: float = 30, project: Projection | None = None) -> "Mesh":
        """Make a smooth surface through the vertices, which keeps its creases and its flat faces.

        Parameters
        ----------
        order : {1, 2, 3, 4}
            The degree of the new elements.
        crease : float
            In degrees. An edge at which the surface bends by more stays sharp, as does such a corner of a curve.
        project : callable, optional
            Takes (n, dimension) points to the nearest ones of the true surface, if that is known. It then decides
            alone. A vertex is moved only if it lies off that surface.

        Returns
        -------
        Mesh
            With the same elements and parts. One that is curved already keeps its surface, unless it is projected.

        Raises
        ------
        InputError
            If an argument is out of range, or the projection moves points far or folds an element over.

        Examples
        --------
        >>> ball = dh2.shapes.sphere(6)
        >>> round(ball.area, 2), round(ball.curved().area, 2), round(4 * np.pi, 2)
        (12.28, 12.56, 12.57)
        >>> round(dh2.shapes.cube(2).curved().area, 12)
        24.0
        """
        vertices, nodes = curving.curved(self.vertices, self.elements, self.nodes, order, crease, project)
        mesh = self._with_geometry(vertices, nodes)
        mesh._projection = project or self._projection
        return mesh

    def flat(self) -> "Mesh":
        """Keep the corners alone.

        Returns
        -------
        Mesh
            Of order 1, with the same vertices, elements and parts.

        Examples
        --------
        >>> dh2.shapes.sphere(4).curved().flat().order
        1
        """
        return self if self.order == 1 else self._with_geometry(self.vertices, None)

    def _with_parts(self, tags: Array, parts: Parts, report: dict[str, Any]) -> "Mesh":
        mesh = self._like(self.vertices, self.elements, tags, parts, report, self._curved_nodes)
        mesh._projection = self._projection
        return mesh

    def _with_geometry(self, vertices: Array, nodes: Array | None) -> "Mesh":
        report = {}
        if self.report:
            history = History.of(self.report)
            report = report_of(vertices, self.elements, nodes, facets_of(self.elements), self.tags, history)
        return self._like(vertices, self.elements, self.tags, self.parts, report, nodes)

    @property
    def order(self) -> int:
        """The degree of its geometry, from 1 (flat) to 4.

        Examples
        --------
        >>> dh2.shapes.circle(16).curved(3).order
        3
        """
        return 1 if self._curved_nodes is None else geometry.order_of(self._curved_nodes)

    @property
    def nodes(self) -> Array:
        """Each element's points, of shape (elements, points, dimension), in Gmsh's order. The corners come first.

        Examples
        --------
        >>> dh2.shapes.sphere(4).curved().nodes.shape
        (128, 6, 3)
        """
        return np.asarray(self.vertices[self.elements]) if self._curved_nodes is None else self._curved_nodes

    @property
    def area(self) -> float:
        """That of the surface, curved as it is. In 2D it is the curve's length.

        Examples
        --------
        >>> dh2.shapes.cube(1).area
        24.0
        """
        return float(geometry.measures(self.nodes).sum())

    def _numbering(self, degree: int) -> Numbering:
        """Of the nodes of that degree."""
        if degree not in self._numberings:
            self._numberings[degree] = numbering(self.elements, len(self.vertices), degree)
        return self._numberings[degree]

    @functools.cached_property
    def _numberings(self) -> dict[int, Numbering]:
        return {}

    @property
    def nbytes(self) -> int:
        """The bytes of its vertices, elements and tags, and of its nodes if it is curved.

        Examples
        --------
        >>> dh2.shapes.cube(1).nbytes
        576
        """
        of_nodes = 0 if self._curved_nodes is None else self._curved_nodes.nbytes
        return self.vertices.nbytes + self.elements.nbytes + self.tags.nbytes + of_nodes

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
        elements = f"{len(self.elements)} {element_name(self.dimension)}s"
        order = f" of order {self.order}" if self.order > 1 else ""
        return f"<Mesh of {len(self.vertices)} vertices and {elements}{order}>"


def checked_max_edge(given: Any) -> float:
    if not isinstance(given, numbers.Real) or isinstance(given, bool) or not 0 < float(given) <= math.inf:
        raise InputError(f"max_edge must be a positive length, not {given!r:.60}.")
    return float(given)


def _unless_flat(nodes: Array | None) -> Array | None:
    return None if nodes is None or geometry.order_of(nodes) == 1 else nodes
