"""Gaps at the rims of sheets, which were too wide to be joined or are meant.

The jump across a sheet vanishes on its whole rim. So where a rim lies against another surface without sharing its
edges, sound passes as through a slit about as wide as an element, however narrow the gap is.
"""

import numpy as np

from dh2._arrays import Array
from dh2._errors import InputError
from dh2._mesh.rims import NARROW, SURE, Reach, Rims
from dh2.acoustics._model.boundary import DIRICHLET
from dh2.acoustics._model.geometry import Geometry
from dh2.acoustics._model.regions import Sector

_NARROW_OF_SIZE = 1e-3  # of the sheet: a gap that is narrower draws a warning, however fine the mesh


def check_leaks(geometry: Geometry) -> list[str]:
    """Returns the warnings."""
    has_jump = geometry.is_sheet & ~geometry.having(*DIRICHLET).all(axis=1)
    notes = []
    for recess, sector in geometry.regions.sectors.items():
        if has_jump[sector.elements].any():
            notes += _in_sector(geometry, recess, sector, has_jump[sector.elements])
    return notes


def _in_sector(geometry: Geometry, recess: int, sector: Sector, has_jump: Array) -> list[str]:
    elements = sector.elements
    rims = Rims(
        geometry.vertices, geometry.cells[elements], geometry.nodes[elements], sector.spaces.facets, has_jump[:, None]
    )
    if not len(rims):
        return []
    sizes = geometry.body_sizes[geometry.body[elements[rims.element], 0]]
    notes = []
    if (pinhole := rims.pinhole(sizes)) is not None:
        notes.append(
            f"A face is missing from the surface near {geometry.regions.place(pinhole, recess)}, so that is solved "
            "as a thin sheet with sound on both sides. Close the hole, unless it is meant; then refine round it."
        )

    is_meant = geometry.mesh._gap is not None
    reach = np.maximum(NARROW * rims.lengths, 0 if is_meant else _NARROW_OF_SIZE * sizes)
    gaps = rims.gaps(Reach(reach, reach if is_meant else np.maximum(reach, 2 * rims.sags.max())))
    rim = int((gaps.width / rims.lengths).argmin())
    width = float(gaps.width[rim])
    if width == np.inf:
        return notes

    mirrors_between = geometry.image[elements[rims.element[rim]]] ^ geometry.image[elements[gaps.opposite[rim]]]
    missed = [plane for bit, plane in enumerate(geometry.mirrors.planes) if mirrors_between >> bit & 1]
    found = f"The surface is open near {geometry.regions.place(rims.place_of(rim), recess)}, where its rim "
    if missed:
        width /= 2
        found += f"misses {missed[0]} by {width:.2g}."
    else:
        found += f"is a gap of {width:.2g} from a surface whose edges it does not share."
    if_meant = "refine until the edges along it are no longer than it is wide"
    if not is_meant and width <= SURE * rims.lengths[rim]:
        raise InputError(
            f"{found} It could not be joined, and sound would leak there as through a slit as wide as an element. "
            f"Mesh the two together; or if a slit is meant, {if_meant}."
        )
    return [
        *notes,
        f"{found} Sound leaks through it, and the result depends on the mesh there. If it is a fault, stitch "
        f"the mesh with a `gap` of {2 * width:.1g}. If a slit is meant, {if_meant}.",
    ]
