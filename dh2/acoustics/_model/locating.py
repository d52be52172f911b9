"""Which domain of a model each of some points lies in."""

from typing import NamedTuple

import numpy as np

from dh2._arrays import Array
from dh2._mesh.spaces import OUTSIDE
from dh2.acoustics._model.filling import SOLID
from dh2.acoustics._model.geometry import Geometry
from dh2.acoustics._model.regions import Sector

_NUDGE = 1e-6  # of an edge: how far a point on a surface is moved into the fluid,
_OFF_A_JUNCTION = 100  # and so many times further towards the middle of its element, if another stands on that
_MANY_POINTS = 1000  # of more, only those in the bodies' box are looked at


class Located(NamedTuple):
    """Points on the mesh's side of the mirrors, and off the surfaces."""

    points: Array
    sign: Array  # of the field at the points as given
    behind: Array  # whether they were given behind a mirror, and not in a recess
    domain: Array
    element: Array  # the nearest of the unfolded mesh, or -1 if it is far
    clearance: Array  # in that element's longest edges


def locate(geometry: Geometry, given: Array) -> Located:
    """A point on a surface is moved into the fluid, and to the side that is shown if both have one."""
    located = _in_sector(geometry, 0, given)
    behind = located.behind.copy()
    for recess in geometry.regions.sectors:
        chosen = np.flatnonzero(behind & recess)
        if len(chosen):
            within = _in_sector(geometry, recess, given[chosen])
            is_wet = within.domain != SOLID
            for whole, part in zip(located, within, strict=True):
                whole[chosen[is_wet]] = part[is_wet]
    return located._replace(behind=located.behind > 0)


def _in_sector(geometry: Geometry, recess: int, given: Array) -> Located:
    """With the bits of the mirrors as `behind`."""
    points, sign, behind = geometry.mirrors.fold(given, recess)
    domain = np.full(len(points), SOLID if recess else geometry.domain_of_region[OUTSIDE])
    element = np.full(len(points), -1)
    clearance = np.full(len(points), np.inf)

    close = np.arange(len(points))
    if len(points) > _MANY_POINTS:
        margin = 1e-3 * geometry.size + geometry.slack.max()
        lowest, highest = geometry.nodes.min(axis=(0, 1)) - margin, geometry.nodes.max(axis=(0, 1)) + margin
        close = np.flatnonzero(((points > lowest) & (points < highest)).all(axis=1))
    if len(close) and recess in geometry.regions.sectors:
        found = _among_surfaces(geometry, geometry.regions.sectors[recess], points[close])
        points[close], domain[close], element[close], clearance[close] = found
    return Located(points, sign, behind, domain, element, clearance)


def _among_surfaces(geometry: Geometry, sector: Sector, points: Array) -> tuple[Array, Array, Array, Array]:
    """The points, their domains, their nearest elements and their clearances."""
    spaces = sector.spaces
    space, feet = spaces.at(points)
    element = sector.elements[feet.element]
    edge = spaces.longest_edges[feet.element]
    distance = np.abs(feet.height)
    domain_of_space = geometry.domain_of_region[sector.regions]

    # The side that each lies on, or is meant to
    prevailing = spaces.prevailing[feet.element]
    rounding = 1e-9 * edge + 1e-14 * np.abs(feet.foot).max(axis=1)
    side = np.where(distance <= rounding, geometry.shown[element], prevailing ^ (feet.height < 0))
    is_just_within = (domain_of_space[space] == SOLID) & (distance < geometry.slack[geometry.parent[element]])
    on_surface = feet.on_surface | is_just_within
    side ^= domain_of_space[spaces.of_side[feet.element, side]] == SOLID

    nudge = _NUDGE * edge + 10 * rounding
    moved = feet.foot + np.where(side == prevailing, nudge, -nudge)[:, None] * feet.normal
    at_junctions = np.flatnonzero(on_surface & spaces.touches_junction[feet.element])
    if len(at_junctions):
        inward = spaces.middles(feet.element[at_junctions]) - moved[at_junctions]
        inward -= feet.normal[at_junctions] * (inward * feet.normal[at_junctions]).sum(axis=1, keepdims=True)
        moved[at_junctions] += _OFF_A_JUNCTION * _NUDGE * inward

    domain = domain_of_space[np.where(on_surface, spaces.of_side[feet.element, side], space)]
    return np.where(on_surface[:, None], moved, points), domain, element, np.where(on_surface, 0, distance / edge)
