"""Infinite planes, and the mesh with its images in them. An image is a number with a bit for each plane."""

import math
import numbers
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from dh2._arrays import Array, across, first_equal
from dh2._errors import InputError
from dh2._mesh.geometry import degenerate, edge_lengths
from dh2._mesh.mesh import Mesh

# A vertex lies in a plane within the rounding of five digits, but for tiny elements.
_IN_OF_SIZE, _IN_OF_EDGE = 1e-5, 1e-2


@dataclass(frozen=True)
class Mirror:
    """The plane where the coordinate `axis` ("x", "y" or "z") is `at`: hard, or if `soft` free of pressure."""

    axis: str | int
    at: float = 0.0
    soft: bool = False

    def __post_init__(self) -> None:
        if self.axis not in ("x", "y", "z", "X", "Y", "Z", 0, 1, 2):
            raise InputError(f"A mirror's axis must be 'x', 'y' or 'z', not {self.axis!r:.60}.")
        if not isinstance(self.at, numbers.Real) or not math.isfinite(self.at):
            raise InputError(f"A mirror's place must be a finite number, not {self.at!r:.60}.")

    @property
    def _index(self) -> int:
        return "xyz".index(self.axis.lower()) if isinstance(self.axis, str) else int(self.axis)

    def __str__(self) -> str:
        return f"the mirror {'xyz'[self._index]} = {self.at:g}"


class Unfolded(NamedTuple):
    """The mesh's own elements come first. An element that lies in a plane is its own image there, and stands once."""

    vertices: Array
    cells: Array  # with the corners in their parent's order
    parent: Array
    image: Array
    lying: Array  # of the mesh's own elements: the bit of the plane that each lies in, or 0


def place(point: Array) -> str:
    return "(" + ", ".join(f"{value + 0:.4g}" for value in point) + ")"


class Mirrors:
    """The fluid is on the mesh's side of each plane. If the mesh lies in it, that is the positive side."""

    def __init__(self, given: Any, mesh: Mesh) -> None:
        self.planes: list[Mirror] = [given] if isinstance(given, Mirror) else list(given or ())
        for number, plane in enumerate(self.planes):
            if not isinstance(plane, Mirror):
                raise InputError(f"The mirrors must be Mirror objects, such as Mirror('z'), not {plane!r:.60}.")
            if plane._index >= mesh.dimension:
                raise InputError(f"A curve in the plane can have mirrors on x and y, but not {plane}.")
            if other := [each for each in self.planes[:number] if each._index == plane._index]:
                raise InputError(f"Only one mirror can stand on each axis, but {other[0]} is parallel to {plane}.")
        self.images = range(1 << len(self.planes))
        self.soft = sum(1 << bit for bit, plane in enumerate(self.planes) if plane.soft)
        self.signs = np.array([(-1) ** (image & self.soft).bit_count() for image in self.images])
        self.reversing = np.array([image.bit_count() % 2 == 1 for image in self.images])
        self._vertices, self._on, self._sides = mesh.vertices.copy(), np.zeros(len(mesh.vertices), np.int64), []
        corners, longest = mesh.vertices[mesh.elements], np.zeros(len(mesh.vertices))
        np.maximum.at(longest, mesh.elements, across(np.maximum, edge_lengths(corners))[:, None])
        self._near = _IN_OF_SIZE * max(np.ptp(corners, axis=(0, 1)).max(), 0.1 * np.abs(corners).max())
        for bit, plane in enumerate(self.planes):
            height = mesh.vertices[:, plane._index] - plane.at
            on = np.abs(height) <= np.minimum(self._near, _IN_OF_EDGE * longest)
            self._vertices[on, plane._index], self._on = plane.at, self._on | on << bit
            off = height[~on & (longest > 0)]
            if len(off) and off.min() < 0 < off.max():
                raise InputError(
                    f"The mesh crosses {plane}: it reaches from {off.min() + plane.at:.4g} to "
                    f"{off.max() + plane.at:.4g}. Give only what is on one side of it."
                )
            self._sides.append(np.sign(off[0]) if len(off) else 0)
        if len(flat := np.flatnonzero(degenerate(self._vertices[mesh.elements]))):
            raise InputError(f"The element {flat[0]} is so near a mirror that it has no height. Refine or move it.")

    def reflect(self, points: Array, image: int, directions: bool = False) -> Array:
        moved = np.array(points, float)
        for bit, plane in enumerate(self.planes):
            if image >> bit & 1:
                moved[..., plane._index] = (0 if directions else 2 * plane.at) - moved[..., plane._index]
        return moved

    def fold(self, points: Array) -> tuple[Array, Array, Array]:
        """The points' images on the mesh's side, the field's sign at each, and which lie behind a mirror."""
        folded, sign, behind = points.copy(), np.ones(len(points)), np.zeros(len(points), bool)
        for plane, side in zip(self.planes, self._sides, strict=True):
            height = (points[:, plane._index] - plane.at) * (side or 1)
            folded[:, plane._index] = np.where(
                height < 0, 2 * plane.at - points[:, plane._index], points[:, plane._index]
            )
            sign, behind = np.where((height < 0) & plane.soft, -sign, sign), behind | (height < -self._near)
        return folded, sign, behind

    def unfolded(self, mesh: Mesh) -> Unfolded:
        cells, count = first_equal(self._vertices)[mesh.elements], len(self._vertices)
        lying = across(np.bitwise_and, self._on[cells])
        image, parent = np.nonzero(np.array(self.images)[:, None] & lying == 0)
        vertices = np.concatenate([self.reflect(self._vertices, each) for each in self.images])
        return Unfolded(
            vertices, cells[parent] + count * (image[:, None] & ~self._on[cells[parent]]), parent, image, lying
        )
