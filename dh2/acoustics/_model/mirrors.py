"""Infinite planes, and the mesh with its images in them. An image is a number with a bit for each plane."""

import math
import numbers
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from dh2._arrays import Array, across, first_equal
from dh2._element import geometry
from dh2._element.flat.geometry import degenerate, edge_lengths
from dh2._element.shape_functions import lattice
from dh2._errors import InputError
from dh2._mesh.mesh import Mesh
from dh2._mesh.tables import place_of

# A vertex lies in a plane within the rounding of five digits, but for tiny elements.
_IN_OF_SIZE = 1e-5
_IN_OF_EDGE = 1e-2
_BULGE_OF_EDGE = 0.1  # the most by which a curved edge is pressed into the plane that its ends lie in


@dataclass(frozen=True)
class Mirror:
    """An infinite plane: a floor, a baffle, a water surface, or a plane of symmetry.

    Sources have their images too.

    Parameters
    ----------
    axis : {"x", "y", "z"}
        The plane's normal.
    at : float
        That coordinate's value on the plane, in metres.
    soft : bool
        Whether the pressure vanishes on it. Otherwise it is hard.
    fluid : {"above", "below"}, optional
        Which side of that coordinate has the fluid. The mesh may then reach behind the plane, as a horn in a wall does,
        and the model closes its mouth. Otherwise it is the mesh's side, or above if the mesh lies in the plane.

    Raises
    ------
    InputError
        If the axis or the side is none of those, or the place is not finite.

    Examples
    --------
    A sphere whose centre is 2 m above a hard floor:

    >>> model = ac.Model(dh2.shapes.sphere(2), mirrors=ac.Mirror("z", at=-2))
    >>> print(model.mirrors[0])
    the mirror z = -2
    """

    axis: str | int
    at: float = 0.0
    soft: bool = False
    fluid: str | None = None

    def __post_init__(self) -> None:
        if self.axis not in ("x", "y", "z", "X", "Y", "Z", 0, 1, 2):
            raise InputError(f"A mirror's axis must be 'x', 'y' or 'z', not {self.axis!r:.60}.")
        if not isinstance(self.at, numbers.Real) or not math.isfinite(self.at):
            raise InputError(f"A mirror's place must be a finite number, not {self.at!r:.60}.")
        if self.fluid not in (None, "above", "below"):
            raise InputError(f"A mirror's fluid must be 'above' or 'below', not {self.fluid!r:.60}.")

    @property
    def _index(self) -> int:
        return "xyz".index(self.axis.lower()) if isinstance(self.axis, str) else int(self.axis)

    def __str__(self) -> str:
        return f"the mirror {'xyz'[self._index]} = {self.at:g}"


class Unfolded(NamedTuple):
    """The mesh's own elements come first. One that lies in a plane, or behind it, has no image in that plane."""

    vertices: Array
    cells: Array  # with the corners in their parent's order
    nodes: Array  # likewise
    parent: Array
    image: Array
    lying: Array  # the bit of the plane that each lies in, or 0
    behind: Array  # likewise


class Folded(NamedTuple):
    points: Array  # the images on the mesh's side
    sign: Array  # the field at each point over that at its image
    behind: Array  # the bits of the planes that each lies behind


def checked_planes(given: Any, dimension: int) -> list[Mirror]:
    planes = [given] if isinstance(given, Mirror) else list(given or ())
    for number, plane in enumerate(planes):
        if not isinstance(plane, Mirror):
            raise InputError(f"The mirrors must be Mirror objects, such as Mirror('z'), not {plane!r:.60}.")
        if plane._index >= dimension:
            raise InputError(f"A curve in the plane can have mirrors on x and y, but not {plane}.")
        for earlier in planes[:number]:
            if earlier._index == plane._index:
                raise InputError(f"Only one mirror can stand on each axis, but {earlier} is parallel to {plane}.")
    return planes


def _side_of(plane: Mirror, heights: Array) -> float:
    """±1, from the heights of the vertices that are not in it."""
    if plane.fluid:
        return 1.0 if plane.fluid == "above" else -1.0
    if not len(heights):
        return 1.0
    if heights.min() < 0 < heights.max():
        raise InputError(
            f"The mesh crosses {plane}: it reaches from {heights.min() + plane.at:.4g} to "
            f"{heights.max() + plane.at:.4g}. Give only what is on one side of it; or for a recess, say which side "
            "has the mirror's `fluid`."
        )
    return float(np.sign(heights[0]))


def _rounding_of(mesh: Mesh) -> float:
    corners = mesh.vertices[mesh.elements]
    return float(_IN_OF_SIZE * max(np.ptp(corners, axis=(0, 1)).max(), 0.1 * np.abs(corners).max()))


def heights_over(planes: Sequence[Mirror], mesh: Mesh) -> Array:
    """(planes, vertices): along each one's axis. That is 0 for vertices that are nearly in it, or are not used."""
    if not planes:
        return np.zeros((0, len(mesh.vertices)))
    longest_edge = np.zeros(len(mesh.vertices))
    np.maximum.at(longest_edge, mesh.elements, across(np.maximum, edge_lengths(mesh.vertices[mesh.elements]))[:, None])
    heights = np.array([mesh.vertices[:, plane._index] - plane.at for plane in planes])
    is_on = np.abs(heights) <= np.minimum(_rounding_of(mesh), _IN_OF_EDGE * longest_edge)
    return np.where(is_on | (longest_edge == 0), 0.0, heights)


class Mirrors:
    """The planes round a mesh, none of whose elements may cross one.

    Attributes
    ----------
    images : their numbers; 0 is the mesh itself
    sides : for each plane, ±1 for the side that has the fluid
    soft : the bits of the soft planes,
    recessed : and of those that some of the mesh lies behind
    signs : for each image, the field there over that at the mesh,
    reversing : and whether it turns a surface inside out
    """

    def __init__(self, planes: Sequence[Mirror], mesh: Mesh) -> None:
        self.planes = list(planes)
        self.images = range(1 << len(self.planes))
        self.soft = sum(1 << bit for bit, plane in enumerate(self.planes) if plane.soft)
        self.signs = np.array([(-1) ** (image & self.soft).bit_count() for image in self.images])
        self.reversing = np.array([image.bit_count() % 2 == 1 for image in self.images])
        self._snap(mesh)

    def _snap(self, mesh: Mesh) -> None:
        """Move the vertices that are nearly in a plane into it, and find the fluid's side of each."""
        self._near = _rounding_of(mesh)
        self._vertices = mesh.vertices.copy()
        self._on = np.zeros(len(mesh.vertices), np.int64)  # the bits of the planes that each vertex lies in,
        self._behind = np.zeros(len(mesh.elements), np.int64)  # and that each element lies behind
        self.sides = []
        for bit, (plane, heights) in enumerate(zip(self.planes, heights_over(self.planes, mesh), strict=True)):
            self._vertices[heights == 0, plane._index] = plane.at
            self._on[heights == 0] |= 1 << bit
            self.sides.append(_side_of(plane, heights[heights != 0]))
            self._behind[across(np.minimum, self.sides[bit] * heights[mesh.elements]) < 0] |= 1 << bit
        self.recessed = int(np.bitwise_or.reduce(self._behind))

        behind_two = np.flatnonzero(self._behind & (self._behind - 1))
        if len(behind_two):
            place = place_of(mesh.nodes[behind_two[0]].mean(axis=0))
            raise InputError(f"The mesh lies behind two mirrors near {place}. A recess may lie behind only one.")
        flattened = np.flatnonzero(degenerate(self._vertices[mesh.elements]))
        if len(flattened):
            raise InputError(
                f"The element {flattened[0]} is so near a mirror that it has no height. Refine or move it."
            )
        self._nodes = self._vertices[mesh.elements] if mesh.order == 1 else self._snapped_nodes(mesh)

    def _snapped_nodes(self, mesh: Mesh) -> Array:
        nodes = geometry.bulged(self._vertices[mesh.elements], geometry.bulges_of(mesh.nodes))
        must_lie = self._must_lie(mesh.elements, mesh.order)
        for plane, lies, is_astray in zip(self.planes, must_lie, self.astray(mesh.elements, nodes), strict=True):
            if is_astray.any():
                raise InputError(
                    f"The curved surface bulges {'out of' if lies[is_astray][0] else 'through'} {plane} near "
                    f"{place_of(nodes[is_astray][0])}. Move the mesh, refine it there, or leave it flat."
                )
            nodes[lies, plane._index] = plane.at
        return nodes

    def _must_lie(self, cells: Array, order: int) -> Array:
        """(planes, elements, nodes): an edge or an element whose corners lie in a plane is its own image there."""
        corner_count = cells.shape[1]
        depends = lattice(order, corner_count)[:, :corner_count] > 0  # each node's place, on each corner's
        bits = np.bitwise_and.reduce(np.where(depends, self._on[cells][:, None], -1), axis=2)
        return np.asarray(bits >> np.arange(len(self.planes))[:, None, None] & 1 == 1)

    def astray(self, cells: Array, nodes: Array) -> Array:
        """(planes, elements, nodes): which nodes lie across each plane, or too far from one that they must lie in."""
        is_astray = self._must_lie(cells, geometry.order_of(nodes))
        allowed = _BULGE_OF_EDGE * geometry.longest_edges(nodes)[:, None]
        for bit, (plane, side, own) in enumerate(zip(self.planes, self.sides, is_astray, strict=True)):
            own_side = np.where(self._behind >> bit & 1, -side, side)
            heights = (nodes[..., plane._index] - plane.at) * own_side[:, None]
            own[:] = np.where(own, np.abs(heights) > allowed, heights < -self._near)
        return is_astray

    def _planes_of(self, image: int) -> list[Mirror]:
        return [plane for bit, plane in enumerate(self.planes) if image >> bit & 1]

    def reflect(self, points: Array, image: int) -> Array:
        moved = np.array(points, float)
        for plane in self._planes_of(image):
            moved[..., plane._index] = 2 * plane.at - moved[..., plane._index]
        return moved

    def reflect_direction(self, direction: Array, image: int) -> Array:
        turned = np.array(direction, float)
        for plane in self._planes_of(image):
            turned[plane._index] = 0 - turned[plane._index]
        return turned

    def images_behind(self, recess: int) -> list[int]:
        """Those that a region has which lies behind the plane with that bit; for 0, all."""
        return [image for image in self.images if not image & recess]

    def fold(self, points: Array, recess: int = 0) -> Folded:
        """In all planes but the one with the bit `recess`."""
        folded = points.copy()
        sign = np.ones(len(points))
        behind = np.zeros(len(points), np.int64)
        for bit, (plane, side) in enumerate(zip(self.planes, self.sides, strict=True)):
            if recess >> bit & 1:
                continue
            height = (points[:, plane._index] - plane.at) * side
            is_across = height < 0
            folded[is_across, plane._index] = 2 * plane.at - points[is_across, plane._index]
            if plane.soft:
                sign[is_across] *= -1
            behind[height < -self._near] |= 1 << bit
        return Folded(folded, sign, behind)

    def unfolded(self, mesh: Mesh) -> Unfolded:
        own_cells = first_equal(self._vertices)[mesh.elements]
        lying = across(np.bitwise_and, self._on[own_cells])
        image, parent = np.nonzero(np.array(self.images)[:, None] & (lying | self._behind) == 0)

        # A vertex in a plane is its own image there.
        vertices = np.concatenate([self.reflect(self._vertices, each) for each in self.images])
        image_of_corner = image[:, None] & ~self._on[own_cells[parent]]
        cells = own_cells[parent] + len(self._vertices) * image_of_corner
        nodes = np.stack([self.reflect(self._nodes, each) for each in self.images])[image, parent]
        return Unfolded(vertices, cells, nodes, parent, image, lying[parent], self._behind[parent])
