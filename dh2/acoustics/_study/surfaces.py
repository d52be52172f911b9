"""The mesh of a case."""

import math
from collections.abc import Callable

import numpy as np

from dh2 import shapes
from dh2._arrays import Array, lengths_of
from dh2._build.mesh_checks import needed_edge
from dh2._element.flat.geometry import edge_lengths
from dh2._element.shape_functions import HIGHEST_ORDER
from dh2._errors import InputError
from dh2._mesh.carving import carved
from dh2._mesh.grading import graded
from dh2._mesh.insets import BOX, with_inset
from dh2._mesh.mesh import Mesh
from dh2._mesh.parts import Parts
from dh2._mesh.reading import is_cad
from dh2.acoustics._study.conditions import Ball
from dh2.acoustics._study.description import Description, Surface
from dh2.acoustics._study.ears.head import Head

_FINEST = 700  # divisions of a shape: four to six million triangles
_LARGEST_INSET = 3  # sizes of its box
_GRADED_A_WAVELENGTH = 3  # elements, far from the ears
_COARSEST_GRADED = 0.012  # metres
_FINE_AREA = 3e-3  # square metres round the ears, about
_MOST_GRADED = 5e6
_SHARE_OF_NEEDED = {1: 0.99, 2: 0.75, 3: 0.7}  # by order: higher ones are asked for to be accurate


def _shape(description: Description) -> Mesh:
    """Round the origin, and only on the fluid's side of mirrors through it."""
    given = description.mesh
    assert given.max_edge
    make = shapes.cube if given.shape == "box" else shapes.sphere
    half_size = given.scale * np.array(given.size) / 2

    divisions = 2  # even, so that mirrors cut along edges
    while True:
        unit = make(divisions)
        corners = (unit.vertices * half_size)[unit.triangles]
        longest = float(edge_lengths(corners).max())
        if longest <= given.max_edge:
            break
        divisions = 2 * math.ceil(divisions / 2 * longest / given.max_edge)
        if divisions > _FINEST:
            raise InputError(f"The mesh's max_edge, {given.max_edge:g}, is too small for a shape of that size.")

    cutting = {plane.axis: -1 if plane.fluid == "below" else 1 for plane in description.mirrors if plane.at == 0}
    sides = np.array([cutting.get(axis, 0) for axis in ("x", "y", "z")])
    is_kept = (corners.mean(axis=1) * sides > 0)[:, sides != 0].all(axis=1)
    used, cells = np.unique(unit.triangles[is_kept], return_inverse=True)
    mesh = Mesh(unit.vertices[used] * half_size, cells.reshape(-1, 3))
    if given.shape == "box":
        return _with_insets(mesh, given, sides)
    order = given.curved or (HIGHEST_ORDER if description.accuracy or (description.order or 1) > 1 else 1)
    return mesh.curved(order, project=lambda points: points / lengths_of(points / half_size)[:, None])


def _with_insets(box: Mesh, given: Surface, sides: Array) -> Mesh:
    """What remains of the box is then the part "box"."""
    assert given.max_edge
    mesh = box._with_parts(box.tags, Parts.of([(BOX, np.arange(len(box.elements)))]), {}) if given.insets else box
    for inset in given.insets:
        profiles = {name: given.scale * np.array(profile) for name, profile in (inset.model_extra or {}).items()}
        if max(np.abs(each).max() for each in profiles.values()) > _LARGEST_INSET * np.ptp(box.vertices, axis=0).max():
            raise InputError(f"The inset at {inset.centre} is far larger than its box. Check its units.")
        mesh = with_inset(mesh, given.scale * np.array(inset.centre), profiles, given.max_edge, sides)
    return mesh.refined(given.max_edge)


def suitable_edge(description: Description) -> float | None:
    """The `max_edge` that is given, or else the one that suits a CAD file at the top frequency."""
    given = description.mesh
    if given.max_edge or description.accuracy or not (given.file and is_cad(given.file)):
        return given.max_edge
    frequency = description.listed_frequencies()[-1]
    conditions = [*description.parts.values(), *filter(None, [description.boundary])]
    media = [
        description.medium,
        *(each.fluid for each in conditions if each.fluid),
        *(each.fluid for each in description.fill),
    ]
    wavenumber = max(abs(medium.fluid()._at(frequency)[0]) for medium in media)
    order = description.order or 1
    return needed_edge(wavenumber, order) * _SHARE_OF_NEEDED[order]


def mesh_of(description: Description, fetch: Callable[[Surface], Mesh]) -> Mesh:
    """`fetch` gives a file's or an upload's, to scale; and that of a CAD file with the surface's `max_edge`."""
    given = description.mesh
    if given.shape:
        mesh = _graded(_shape(description), description)
    else:
        max_edge = suitable_edge(description)
        mesh = fetch(given.model_copy(update={"max_edge": max_edge}))
        if given.gap:
            mesh = mesh.stitched(given.gap)
        mesh = _graded(mesh, description)
        if given.curved:
            mesh = mesh.curved(given.curved, crease=given.crease)
        mesh = mesh.refined(max_edge or math.inf)
    for name, part in description.parts.items():
        if part.within:
            mesh = _with_part(mesh, name, part.within)
    return mesh


def _graded(mesh: Mesh, description: Description) -> Mesh:
    """For the ears, if `hrtf.grade` asks for that."""
    hrtf = description.hrtf
    if not hrtf or not hrtf.grade or mesh.dimension != 3:
        return mesh
    made = {name: part.within.centre for name, part in description.parts.items() if part.within}
    as_points = {side: made[each] for side, each in hrtf.ears.items() if isinstance(each, str) and each in made}
    ears = np.array([ear.place for ear in Head(hrtf.model_copy(update=as_points), mesh).ears.values()])
    wavenumber, _ = description.medium.fluid()._at(description.listed_frequencies()[-1])
    coarsest = hrtf.grade.coarsest or min(2 * math.pi / abs(wavenumber) / _GRADED_A_WAVELENGTH, _COARSEST_GRADED)
    least_count = 2.3 * mesh.area / coarsest**2 + _FINE_AREA / hrtf.grade.finest**2
    if least_count > _MOST_GRADED:
        raise InputError(
            f"`hrtf.grade` would make over {least_count:.1g} triangles. Check its lengths, and `mesh.scale`."
        )
    return graded(mesh, ears, hrtf.grade.finest, coarsest)


def _with_part(mesh: Mesh, name: str, ball: Ball) -> Mesh:
    """The mesh, cut along the ball's surface, with what lies within that as a part."""
    if len(ball.centre) != mesh.dimension:
        raise InputError(f"The centre of the part {name!r} needs {mesh.dimension} coordinates.")
    pieces, is_within = carved(mesh.vertices, mesh.elements, np.array(ball.centre), ball.radius)
    if not is_within.any():
        raise InputError(f"The part {name!r} is empty: no element is within {ball.radius:g} of {ball.centre}.")
    cut = mesh._with_parts(mesh.tags, mesh.parts, report={})._in_pieces(pieces)
    parts = dict(cut.parts) | {name: np.flatnonzero(is_within)}
    return cut._with_parts(cut.tags, Parts.of(parts.items()), mesh.report)
