"""Whether a mesh can carry a wave, a space and an operator."""

import math
from typing import NamedTuple

import numpy as np

from dh2._arrays import first_equal
from dh2._element.flat.geometry import edge_lengths
from dh2._errors import InputError
from dh2._mesh.mesh import Mesh
from dh2._mesh.nodes import on_facets
from dh2._mesh.orientation import inward_element
from dh2._mesh.tables import element_name
from dh2._mesh.topology import Facets, facets_of
from dh2._space.kinds import Interior, SpaceKind

_CURE = "Inline meshes are never changed: mend it, or load it from a file, which repairs it."


class _Resolution(NamedTuple):
    """Elements a wavelength."""

    least: float
    needed: float  # for solutions to a few per cent
    in_words: tuple[str, str]


_OF_LINEARS = _Resolution(1, 6, ("one", "six"))
_RESOLUTIONS = [_OF_LINEARS, _OF_LINEARS, _Resolution(0.6, 1.5, ("0.6", "1.5")), _Resolution(0.4, 0.9, ("0.4", "0.9"))]


def needed_edge(wavenumber: float, degree: int) -> float:
    """The longest with which functions of that degree give solutions to a few per cent."""
    return 2 * math.pi / wavenumber / _RESOLUTIONS[degree].needed


def check_wavenumber(mesh: Mesh, wavenumber: complex, degree: int) -> list[str]:
    """Refuse a wave that functions of that degree cannot carry on the mesh. Returns the warnings."""
    longest = float(edge_lengths(mesh.vertices[mesh.elements]).max())
    if mesh.dimension == 2 and abs(wavenumber) * longest < 1e-100:
        raise InputError(
            "The wavenumber 0 has no 2D kernel: the Hankel function H₀(κr) "
            "diverges as κ goes to 0. Use a small positive one."
        )
    return resolution_notes(longest, wavenumber, degree)


def resolution_notes(longest: float, wavenumber: complex, degree: int) -> list[str]:
    """Refuse a longest edge that is far too long for the wave. Returns the warnings."""
    resolution = _RESOLUTIONS[degree]
    phase = abs(wavenumber) * longest
    fine_phase = 2 * math.pi / resolution.needed
    if phase <= fine_phase:
        return []

    least, needed = resolution.in_words
    at_degree = f" at degree {degree}" if degree > 1 else ""
    found = (
        f"The mesh has {2 * math.pi / phase:.2g} elements a wavelength at |κ| "
        f"= {abs(wavenumber):g} (its longest edge is {longest:.4g})"
    )
    units = "Check that the mesh and the wavenumber are in the same units (millimetres or metres)"
    coarsest_phase = 2 * math.pi / resolution.least
    if phase <= coarsest_phase:
        return [f"{found}; solutions{at_degree} need {needed} or more. {units}."]
    raise InputError(
        f"{found}, and{at_degree} needs at least {least}. The largest wavenumber that it can carry is "
        f"{coarsest_phase / longest:.4g}, and {fine_phase / longest:.4g} at the {needed} that accuracy needs. {units}, "
        f"or refine it: mesh.refined({_rounded_down(longest * fine_phase / phase)}) has {needed}."
    )


def resolution_notes_in_hertz(longest: float, wavenumber: complex, degree: int, frequency: float) -> list[str]:
    """The same for a model at that frequency."""
    resolution = _RESOLUTIONS[degree]
    elements = 2 * math.pi / (abs(wavenumber) * longest + 1e-300)
    if elements >= resolution.needed:
        return []
    least, needed = resolution.in_words
    at_order = f" of order {degree}" if degree > 1 else ""
    share = elements / resolution.needed
    found = f"The mesh has {elements:.2g} elements a wavelength (its longest edge is {longest:.4g} m)"
    cure = (
        f"It resolves up to {_rounded_down(share * frequency)} Hz, and would resolve this if it were refined to a "
        f"`max_edge` of {_rounded_down(share * longest)}. "
        "Check that it is in metres: a `scale` of 0.001 converts millimetres."
    )
    if elements >= resolution.least:
        return [f"{found}; solutions{at_order} need {needed} or more. {cure}"]
    raise InputError(f"{found}, and solutions{at_order} need at least {least}. {cure}")


def _rounded_down(value: float) -> str:
    """To three digits."""
    unit = 10.0 ** (math.floor(math.log10(value)) - 2)
    return f"{math.floor(value / unit) * unit:.3g}" if value < 1000 else f"{math.floor(value / unit) * unit:.0f}"


def check_is_mesh(mesh: object) -> None:
    if not isinstance(mesh, Mesh):
        raise InputError(
            f"The mesh must be a dh2.Mesh, not a {type(mesh).__name__}. "
            "Use dh2.Mesh(vertices, triangles) or dh2.read_mesh(path)."
        )


def check_space(mesh: Mesh, kind: SpaceKind) -> None:
    """Refuse a mesh that would have to be renumbered for a space, or on which it is empty."""
    check_is_mesh(mesh)
    unused = np.flatnonzero(np.bincount(kind.table(mesh).ravel(), minlength=kind.function_count(mesh)) == 0)
    if len(unused):
        name = element_name(mesh.dimension)
        raise InputError(
            f"Vertex {unused[0]} is unused: it is in no {name}, so it has no p{kind.degree} basis function. {_CURE}"
        )
    if len(kind.unknowns(mesh)) == 0:
        raise InputError(
            f"The space {kind.name} has no unknowns here: every vertex lies on an open edge. "
            "Refine the mesh, or weld its vertices by loading it from a file."
        )


def check_oriented(mesh: Mesh) -> None:
    """Refuse a mesh whose normals disagree."""
    _check_oriented(mesh, facets_of(first_equal(mesh.vertices)[mesh.elements]))


def check_for_derivatives(mesh: Mesh, by_parts: tuple[SpaceKind, ...]) -> list[str]:
    """Refuse a mesh whose normals disagree, or on which these spaces cannot be integrated by parts.

    Returns the warnings.
    """
    facets = facets_of(mesh.elements)
    first_at_place = first_equal(mesh.vertices)
    is_welded = (first_at_place == np.arange(len(first_at_place))).all()
    welded = facets if is_welded else facets_of(first_at_place[mesh.elements])
    _check_oriented(mesh, welded)
    for kind in by_parts:
        _check_closed(mesh, facets, kind)
    return _inward(mesh, welded)


def _check_oriented(mesh: Mesh, facets: Facets) -> None:
    if facets.clash.any():
        first, second = min(facets.neighbours[facets.clash].tolist())
        raise InputError(
            "A normal derivative needs a consistently oriented mesh, but the normals of "
            f"the neighbouring {element_name(mesh.dimension)}s {first} and {second} disagree. {_CURE}"
        )


def _inward(mesh: Mesh, facets: Facets) -> list[str]:
    if (element := inward_element(mesh.vertices[mesh.elements], facets)) is None:
        return []
    return [
        f"The normals of the closed body with {element_name(mesh.dimension)} {element} point inward, which turns the "
        "sign of every normal derivative. Arrays are never reoriented: reverse its elements, unless that is meant."
    ]


def _check_closed(mesh: Mesh, facets: Facets, kind: SpaceKind) -> None:
    """Integration by parts needs functions that vanish wherever the surface ends."""
    if not facets.balance.any():
        return
    has_unknown = np.isin(on_facets(kind.table(mesh), mesh.dimension, kind.degree), kind.unknowns(mesh)).any(axis=2)
    is_end = facets.balance != 0
    ends = facets.vertices[np.unique(facets.of_element[has_unknown & is_end[facets.of_element]])]
    if len(ends):
        cure = f"On a sheet, use space {kind.name}_interior. Else close"
        if isinstance(kind, Interior):
            cure = "Separate its branches, close"
        raise InputError(
            "The hypersingular operator needs a closed surface, but this one is "
            f"open (or branches unevenly) in {len(ends)} places, first at vertices {ends[0].tolist()}. "
            f"{cure} it, or weld its vertices by loading it from a file."
        )
