"""What is wrong or doubtful about a model's surfaces, and about points among them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dh2._arrays import Array
from dh2._errors import InputError
from dh2._mesh.report import intersecting_elements
from dh2._mesh.topology import facets_of
from dh2.acoustics._model.boundary import DRIVEN, FLUID, HARD, MOUTHS, OPEN, REST, SCREEN, SOFT, TRANSMITTING
from dh2.acoustics._model.filling import SOLID
from dh2.acoustics._model.geometry import Geometry
from dh2.acoustics._model.leaks import check_leaks
from dh2.acoustics._model.locating import Located
from dh2.acoustics._model.regions import WALL


def check_surfaces(geometry: Geometry) -> list[str]:
    """Refuse a model that cannot be solved rightly. Returns the warnings."""
    _check_recesses_are_closed(geometry)
    _check_soft_mirrors(geometry)
    _check_conditions_face_fluid(geometry)
    _check_passages(geometry)
    if geometry.regions.lying.all():
        return []
    return _hidden_elements(geometry) + _intersections(geometry) + check_leaks(geometry)


def _check_recesses_are_closed(geometry: Geometry) -> None:
    regions = geometry.regions
    for bit, plane in enumerate(geometry.mirrors.planes):
        is_in_wall = (regions.behind == 1 << bit) & (regions.lying == 0) & (regions.of_side == WALL).all(axis=1)
        is_mouthless = is_in_wall & np.isin(regions.shell, regions.shell[is_in_wall & _touches(geometry, bit)])
        if is_mouthless.any() and not (regions.recess == 1 << bit).any():
            raise InputError(
                f"The surface behind {plane} encloses no recess, near {regions.place_of(int(is_mouthless.argmax()))}. "
                "It must be closed but for its mouth: give a horn its throat, and a pipe its far end."
            )


def _touches(geometry: Geometry, bit: int) -> Array:
    """Which elements have a corner in that mirror."""
    plane = geometry.mirrors.planes[bit]
    return np.asarray((geometry.vertices[geometry.cells, plane._index] == plane.at).any(axis=1))


def _check_soft_mirrors(geometry: Geometry) -> None:
    regions = geometry.regions
    in_soft = geometry.in_mirror & (geometry.domain != SOLID) & (regions.lying & geometry.mirrors.soft > 0)[:, None]
    is_contradicted = (geometry.group > MOUTHS) & ~geometry.having(SOFT) | geometry.having(*TRANSMITTING)
    sides = geometry.own_sides(in_soft & is_contradicted)
    if len(sides):
        element, side = divmod(int(sides[0]), 2)
        raise InputError(
            f"Some of {geometry.groups.name_at(element, side)} lies in a soft mirror, near "
            f"{regions.place_of(element)}, where the pressure is 0 and can have no other condition."
        )


def _check_conditions_face_fluid(geometry: Geometry) -> None:
    groups = geometry.groups
    is_wet = geometry.domain[: geometry.count] != SOLID
    is_between_fluids = is_wet & is_wet[:, ::-1]
    counts = np.where(groups.having(*TRANSMITTING), is_between_fluids, is_wet)
    for group in np.setdiff1d(groups.of_side, [REST, MOUTHS, *np.unique(groups.of_side[counts])]).tolist():
        name = groups.names[group]
        place = geometry.regions.place_of(int((groups.of_side == group).any(axis=1).argmax()))
        if groups.kinds[group] == FLUID:
            raise InputError(
                f"The condition of {name} is a fluid, and needs a closed surface, but near {place} has none."
            )
        if groups.kinds[group] != HARD:
            side = "one side of " if is_wet[groups.of_side == group].any() else ""
            effect = "drives nothing" if groups.kinds[group] in DRIVEN else "does nothing"
            raise InputError(
                f"No fluid touches {side}{name}, near {place}, so its condition {effect}: it faces the inside of a "
                "body, the outside of a room, or the back of a mirror. If that space is hollow, give it a `fill`."
            )


def _check_passages(geometry: Geometry) -> None:
    """A room's wall cannot let sound through, since there is nothing beyond it."""
    is_wet = geometry.domain[: geometry.count] != SOLID
    stands = geometry.regions.lying[: geometry.count] == 0
    blind = np.flatnonzero(geometry.groups.having(OPEN, SCREEN)[:, 0] & stands & (is_wet[:, 0] != is_wet[:, 1]))
    blind = blind[(geometry.regions.of_side[blind] != WALL).all(axis=1)]
    if len(blind):
        raise InputError(
            f"No fluid touches one side of {geometry.groups.name_at(blind[0])}, near "
            f"{geometry.regions.place_of(blind[0])}, so no sound can pass there. Give a room's wall an impedance."
        )


def _hidden_elements(geometry: Geometry) -> list[str]:
    is_hidden = (geometry.domain == SOLID).all(axis=1) & (geometry.regions.lying == 0)
    count = int(is_hidden[: geometry.count].sum())
    if not count:
        return []
    where = "outside the room, or inside a body" if geometry.interior else "inside a body"
    if geometry.regions.behind[is_hidden].any():
        where += ", or behind a mirror"
    return [f"{count} elements lie {where}, where no sound reaches them. They are left out."]


def _intersections(geometry: Geometry) -> list[str]:
    mesh = geometry.mesh
    if mesh.report.get("intersections") == 0:
        return []
    pairs, _ = intersecting_elements(mesh.vertices, mesh.elements, mesh.nodes, facets_of(mesh.elements))
    if not len(pairs):
        return []
    place = geometry.regions.place_of(int(pairs[0, 0]))
    return [f"{len(pairs)} pairs of elements intersect, first near {place}, so the solution may be wrong. Unite them."]


class PointNames(NamedTuple):
    """How a message speaks of some points."""

    plural: str
    own: Sequence[str] = ()  # if they have names

    def of(self, number: int) -> str:
        return repr(self.own[number]) if self.own else f"number {number}"


def misplaced(geometry: Geometry, located: Located, names: PointNames) -> list[str]:
    """Warnings about points where the model has no sound."""
    in_solid = "lie outside the room or inside a body" if geometry.interior else "lie inside a body"
    return _some(located.domain == SOLID, names, in_solid) + behind_mirrors(located, names)


def behind_mirrors(located: Located, names: PointNames) -> list[str]:
    return _some(located.behind, names, "lie behind a mirror, and stand for their images in front of it")


def _some(which: Array, names: PointNames, cause: str) -> list[str]:
    if not which.any():
        return []
    first = names.of(int(which.argmax()))
    return [f"{which.sum()} of the {names.plural} {cause}; the first is {first}. Check their units."]
