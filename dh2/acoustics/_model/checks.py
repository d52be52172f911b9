"""What is wrong or doubtful about a model's surfaces, and about points among them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dh2._errors import InputError
from dh2._mesh.report import intersecting_elements
from dh2._mesh.topology import facets_of
from dh2.acoustics._model.boundary import DRIVEN, FLUID, HARD, SOFT
from dh2.acoustics._model.geometry import SOLID, Geometry, Located
from dh2.acoustics._model.leaks import UNRESOLVED, Gap, Rims


def check_surfaces(geometry: Geometry) -> list[str]:
    """Refuse a model that cannot be solved rightly. Returns the warnings."""
    _check_sheets_are_hard_or_soft(geometry)
    _check_driven_parts_are_wet(geometry)
    if geometry.lying.all():
        return []
    return _hidden_elements(geometry) + _intersections(geometry) + _check_leaks(geometry)


def _check_sheets_are_hard_or_soft(geometry: Geometry) -> None:
    is_open = (geometry.front != SOLID) & ~geometry.closed
    needs_a_body = np.where(geometry.lying, geometry.having(FLUID), ~geometry.having(HARD, SOFT))
    wrong = np.flatnonzero(is_open & needs_a_body)
    if len(wrong):
        raise InputError(
            f"The condition of {geometry.groups.name_at(geometry.parent[wrong[0]])} needs a closed surface, "
            f"but this one is open{geometry.opening()}, and a thin sheet can only be hard or soft. "
            "Close it; or if it is a half, a quarter or in a baffle, give the model its mirrors."
        )


def _check_driven_parts_are_wet(geometry: Geometry) -> None:
    groups = geometry.groups
    is_wet = geometry.front[: geometry.count] != SOLID
    for group in np.flatnonzero(np.isin(groups.kinds, DRIVEN)).tolist():
        members = groups.of_element == group
        if members.any() and not is_wet[members].any():
            raise InputError(
                f"No fluid touches {groups.names[group]}, so it drives nothing: it lies inside a body, "
                "outside the room, or in a mirror under a body."
            )


def _hidden_elements(geometry: Geometry) -> list[str]:
    count = int(((geometry.front == SOLID) & ~geometry.lying)[: geometry.count].sum())
    if not count:
        return []
    where = "outside the room, or inside a body" if geometry.interior else "inside a body"
    return [f"{count} elements lie {where}, where no sound reaches them. They are left out."]


def _intersections(geometry: Geometry) -> list[str]:
    mesh = geometry.mesh
    count = mesh.report.get("intersections")
    if count is None:
        count = len(intersecting_elements(mesh.vertices, mesh.elements, mesh.nodes, facets_of(mesh.elements))[0])
    if not count:
        return []
    return [f"{count} pairs of elements intersect, so the solution may be wrong. Unite the bodies."]


def _check_leaks(geometry: Geometry) -> list[str]:
    standing = np.flatnonzero(~geometry.lying)
    is_hard_sheet = (~geometry.closed & (geometry.front != SOLID) & geometry.having(HARD))[standing]
    if not is_hard_sheet.any():
        return []
    cells = geometry.cells[standing]
    rims = Rims(geometry.vertices, cells, is_hard_sheet, geometry.shell[standing], geometry.body_size[standing])

    notes = []
    if (pinhole := rims.pinhole()) is not None:
        notes.append(
            f"A face is missing from the hard surface near {geometry.place(pinhole)}, so that is solved as a "
            "thin sheet with sound on both sides. Close the hole, unless it is meant; then refine round it."
        )
    if gap := rims.narrowest_gap():
        found, cure = _described(geometry, gap, int(standing[gap.element]), int(standing[gap.opposite]))
        if gap.in_edges <= UNRESOLVED:
            raise InputError(f"{found} Sound would leak there as through a slit as wide as an element. {cure}")
        notes.append(f"{found} Sound leaks through it, and the result depends on the mesh there. {cure}")
    return notes


def _described(geometry: Geometry, gap: Gap, element: int, opposite: int) -> tuple[str, str]:
    """What was found, and what to do about it."""
    where = f"The hard surface is open near {geometry.place(gap.place)}"
    if_meant = "If a slit is meant, refine until the edges along it are no longer than it is wide."
    mirrors_between = geometry.image[element] ^ geometry.image[opposite]
    for bit, plane in enumerate(geometry.mirrors.planes):
        if mirrors_between >> bit & 1:
            found = f"{where}, where its rim misses {plane} by {gap.width / 2:.2g}."
            return found, f"Move the rim into the mirror. {if_meant}"
    found = f"{where}, where its rim is a gap of {gap.width:.2g} from a surface whose edges it does not share."
    return found, f"Mesh the two together, with no hanging vertices. {if_meant}"


class PointNames(NamedTuple):
    """How a message speaks of some points."""

    plural: str
    own: Sequence[str] = ()  # if they have names

    def of(self, number: int) -> str:
        return repr(self.own[number]) if self.own else f"number {number}"


def misplaced(geometry: Geometry, located: Located, names: PointNames) -> list[str]:
    """Warnings about points where the model has no sound."""
    in_solid = "lie outside the room or inside a body" if geometry.interior else "lie inside a body"
    causes = {
        in_solid: located.domain == SOLID,
        "lie behind a mirror, and stand for their images in front of it": located.behind,
    }
    return [
        f"{which.sum()} of the {names.plural} {cause}; the first is {names.of(int(which.argmax()))}. Check their units."
        for cause, which in causes.items()
        if which.any()
    ]
