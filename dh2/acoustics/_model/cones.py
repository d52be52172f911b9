"""Where a model's drivers lie: their sides, and how many images of those make a whole one."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from dh2._arrays import Array
from dh2._element.flat.geometry import scaled_normals
from dh2._errors import InputError
from dh2.acoustics._model.drivers import Driver
from dh2.acoustics._model.geometry import Geometry

_ALONG = 1e-3  # radians: a direction that is no further out of a mirror lies in it
_LIKE_AREAS = 1.15  # the ratio up to which a cone's area agrees with its datasheet's


class Cone(NamedTuple):
    sides: Array  # of the mesh's own, which face a fluid
    copies: int


def cones_of(geometry: Geometry) -> list[Cone]:
    """In the order of the drivers. A mirror cuts one that has an edge in it, and moves along it."""
    cones = []
    driver_of_side = geometry.groups.drivers[geometry.group]
    for number in range(geometry.groups.driver_count):
        sides = geometry.own_sides((driver_of_side == number) & geometry.is_active)
        cones.append(Cone(sides, 2 ** _cuts(geometry, sides).bit_count()))
    return cones


def _cuts(geometry: Geometry, sides: Array) -> int:
    """The bits of the mirrors that cut the cone with these sides."""
    corners = geometry.own_corners[sides // 2]
    directions = geometry.groups.directions[geometry.group.flat[sides]]
    bits = 0
    for bit, plane in enumerate(geometry.mirrors.planes):
        corners_in_it = (corners[:, :, plane._index] == plane.at).sum(axis=1)
        is_cut = (corners_in_it == geometry.mesh.dimension - 1) & (np.abs(directions[:, plane._index]) < _ALONG)
        bits |= bool(is_cut.any()) << bit
    return bits


def check_cones(geometry: Geometry, drivers: Mapping[str, Driver]) -> list[str]:
    """Returns the warnings."""
    notes = []
    for (name, driver), cone in zip(drivers.items(), cones_of(geometry), strict=True):
        if _cuts(geometry, cone.sides) & geometry.mirrors.soft:
            raise InputError(
                f"A soft mirror cuts the driver {name!r}, whose halves would then move against each other."
            )
        swept, whole = _areas(geometry, cone)
        if swept < _ALONG * whole:
            raise InputError(
                f"The driver {name!r} moves along its own surface, and so moves no air. Check its direction."
            )
        if driver.sd and not 1 / _LIKE_AREAS < swept / driver.sd < _LIKE_AREAS:
            notes.append(
                f"The driver {name!r} has the sd {driver.sd:.3g} m², but its parts move {swept:.3g} m² of the mesh, "
                "with their shares and images. Its level and its load are those of the mesh."
            )
    return notes


def _areas(geometry: Geometry, cone: Cone) -> tuple[float, float]:
    """That which a whole cone sweeps on one side, and its parts' own."""
    shown = cone.sides[geometry.is_shown.flat[cone.sides]]
    groups = geometry.group.flat[shown]
    normals = scaled_normals(geometry.own_corners[shown // 2])
    across = np.abs((normals * geometry.groups.directions[groups]).sum(axis=1) * geometry.groups.shares[groups])
    return cone.copies * float(across.sum()), cone.copies * float(np.linalg.norm(normals, axis=1).sum())
