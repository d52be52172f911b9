"""Set surfaces of revolution into a face of a box, as cones, ports and waveguides are set into a cabinet."""

import itertools
import math
from collections.abc import Mapping

import numpy as np
from scipy.spatial import Delaunay

from dh2._arrays import Array, first_equal, lengths_of, unit
from dh2._element.flat.geometry import degenerate, measures, nearest_points, scaled_normals
from dh2._errors import InputError
from dh2._mesh.mesh import Mesh
from dh2._mesh.parts import Parts
from dh2._mesh.tables import place_of
from dh2._mesh.topology import facets_of

BOX = "box"  # the part that the insets are set into

_FLAT = 1e-6  # of the radius
_SIDE = 0.7  # of the longest edge, which is a diagonal
_CLEARANCE = 0.3  # longest edges round a hole, within which the face is meshed anew
_FEWEST_A_QUARTER = 3  # edges of a ring


def with_inset(mesh: Mesh, centre: Array, profiles: Mapping[str, Array], max_edge: float, sides: Array) -> Mesh:
    """Cut a round hole, and turn each profile about its axis into a part of that name.

    A profile is points of a radius and a height over the face. The largest radius at the height 0 is the hole's.
    One that runs towards the axis faces as the face did.
    `sides` has 1 or -1 for each axis along which only that side of the origin is meshed, and else 0.
    """
    radius = max((point[0] for profile in profiles.values() for point in profile if point[1] == 0), default=0)
    if not radius > 0:
        raise InputError(f"The inset at {place_of(centre)} needs a point with the height 0, where it meets the face.")
    corners = mesh.vertices[mesh.elements]
    of_box = mesh.parts[BOX]
    distances = lengths_of(nearest_points(corners[of_box], centre) - centre)
    lathe = _Lathe(centre, unit(scaled_normals(corners[of_box])[distances.argmin()]), max_edge, sides)
    is_in_the_face = (np.abs((corners[of_box] - centre) @ lathe.axis) <= _FLAT * radius).all(axis=1)
    removed = of_box[is_in_the_face & (distances < radius + lathe.clearance)]

    kept = np.setdiff1d(np.arange(len(corners)), removed)
    new = [(BOX, _round_the_hole(corners[removed], lathe, radius))]
    new += [(name, lathe.turned(profile)) for name, profile in profiles.items()]
    pieces = [corners[kept], *(each for _, each in new)]
    bounds = itertools.pairwise(np.cumsum([len(each) for each in pieces]))
    parts = [*mesh.parts.carried(kept, np.arange(len(kept))).items()]
    parts += [(name, np.arange(*each)) for (name, _), each in zip(new, bounds, strict=True)]

    points = np.concatenate(pieces).reshape(-1, 3)
    used, cells = np.unique(first_equal(points), return_inverse=True)
    whole = Mesh(points[used], cells.reshape(-1, 3))
    return whole._with_parts(whole.tags, Parts.of(parts), {})


class _Lathe:
    """Its rings have a vertex at each quarter turn, so that mirrors cut along edges."""

    def __init__(self, centre: Array, axis: Array, max_edge: float, sides: Array) -> None:
        first = np.roll(axis, 1)
        self.centre = centre
        self.axis = axis
        self.across = np.array([first, np.cross(axis, first)])
        self.clearance = _CLEARANCE * max_edge
        self._side = _SIDE * max_edge
        self._sides = np.where((axis == 0) & (centre == 0), sides, 0)  # of the mirrors that hold the axis

    def ring(self, radius: float, height: float) -> Array:
        """Anticlockwise. It encloses the circle's area."""
        count = 4 * max(math.ceil(math.pi / 2 * radius / self._side), _FEWEST_A_QUARTER)
        step = 2 * math.pi / count
        angles = step * np.arange(count)
        circle = np.round(np.column_stack([np.cos(angles), np.sin(angles)]), 14)
        widened = radius * math.sqrt(step / math.sin(step))
        return np.asarray(self.centre + widened * circle @ self.across + height * self.axis)

    def is_meshed(self, points: Array) -> Array:
        return np.asarray((points * self._sides >= 0).all(axis=1))

    def is_on_a_mirror(self, points: Array) -> Array:
        return np.asarray((points[:, self._sides != 0] == 0).any(axis=1))

    @property
    def share_meshed(self) -> float:
        return float(0.5 ** np.count_nonzero(self._sides))

    def turned(self, profile: Array) -> Array:
        """The corners of its triangles."""
        pieces = [
            np.linspace(start, end, math.ceil(lengths_of(end - start) / self._side) + 1)[:-1]
            for start, end in itertools.pairwise(profile)
        ]
        rings = [self.ring(radius, height) for radius, height in np.concatenate([*pieces, profile[-1:]])]
        corners = np.concatenate([_band(one, other) for one, other in itertools.pairwise(rings)])
        return np.asarray(corners[~degenerate(corners) & self.is_meshed(corners.mean(axis=1))])


def _band(outer: Array, inner: Array) -> Array:
    """A triangle for each edge of two rings, to the other ring's vertex that is nearest round the axis."""
    middles = np.concatenate([(np.arange(len(ring)) + 0.5) / len(ring) for ring in (outer, inner)])
    is_outer = middles.argsort(kind="stable") < len(outer)
    on_outer = np.r_[0, np.cumsum(is_outer)] % len(outer)
    on_inner = np.r_[0, np.cumsum(~is_outer)] % len(inner)
    ahead = np.where(is_outer[:, None], outer[on_outer[1:]], inner[on_inner[1:]])
    return np.stack([outer[on_outer[:-1]], ahead, inner[on_inner[:-1]]], axis=1)


def _round_the_hole(removed: Array, lathe: _Lathe, radius: float) -> Array:
    """Triangles that cover the removed ones, but for the hole."""
    no_room = InputError(
        f"The inset at {place_of(lathe.centre)} must lie in a flat face, with all of its radius {radius:g}, "
        "and clear of the others."
    )
    if not len(removed):
        raise no_room
    rim = lathe.ring(radius, 0)
    rim = rim[lathe.is_meshed(rim)]
    outline = _outline(removed)
    is_near = lengths_of(outline - lathe.centre) < radius + lathe.clearance
    outline = outline[~(is_near & lathe.is_on_a_mirror(outline))]
    if len(outline) < 2:
        raise no_room

    points = np.concatenate([rim, outline])
    cells = Delaunay((points - lathe.centre) @ lathe.across.T).simplices  # anticlockwise
    corners = points[cells[(cells >= len(rim)).any(axis=1)]]
    middles = corners.mean(axis=1)
    pairs = np.repeat(removed, len(middles), axis=0), np.tile(middles, (len(removed), 1))
    gaps = lengths_of(nearest_points(*pairs) - pairs[1]).reshape(len(removed), -1).min(axis=0)
    corners = corners[(gaps <= _FLAT * radius) & ~degenerate(corners)]

    hole = lathe.share_meshed * math.pi * radius**2
    if not math.isclose(measures(corners).sum() + hole, measures(removed).sum()):
        raise no_room
    return np.asarray(corners)


def _outline(corners: Array) -> Array:
    """The vertices on the border of some triangles."""
    points = corners.reshape(-1, 3)
    facets = facets_of(first_equal(points).reshape(-1, 3))
    return np.asarray(points[np.unique(facets.vertices[facets.uses == 1])])
