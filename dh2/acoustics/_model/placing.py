"""From the sources that a user gives to the cases of a model: each source with its images, in its domain."""

import dataclasses
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from dh2._errors import InputError
from dh2._mesh.tables import place_of
from dh2.acoustics._model.checks import PointNames, behind_mirrors
from dh2.acoustics._model.filling import SOLID
from dh2.acoustics._model.geometry import Geometry
from dh2.acoustics._model.locating import Located, locate
from dh2.acoustics._model.mirrors import Mirrors
from dh2.acoustics._model.sources import Case, PlaneWave, PointSource, Source


class Placed(NamedTuple):
    cases: list[Case]
    several: bool  # whether results have an axis for them
    notes: list[str]
    has_unsourced: bool  # whether a last case was added with no amplitude, for the power of the driven parts alone
    sources: list[Source]


def placed(geometry: Geometry, sources: Any) -> Placed:
    """Of none, one source, or a list."""
    several = isinstance(sources, Iterable)
    listed = _listed(sources)
    is_driven = geometry.is_driven
    if not listed and (several or not is_driven):
        raise InputError("Nothing makes a sound: give a source, or a part with a Velocity, a Motion or a Pressure.")
    for source in listed:
        _check(geometry, source)

    positions = [each.position for each in listed if isinstance(each, PointSource)]
    located = locate(geometry, np.array(positions).reshape(-1, geometry.mesh.dimension))
    point_numbers = iter(range(len(positions)))
    cases = []
    for source in listed:
        if isinstance(source, PlaneWave):
            cases.append(_plane_case(geometry.mirrors, source))
        else:
            cases.append(_point_case(geometry, source, located, next(point_numbers)))

    has_unsourced = bool(cases) and is_driven
    if has_unsourced:
        cases.append(dataclasses.replace(cases[0], amplitudes=0 * cases[0].amplitudes))
    return Placed(cases, several, behind_mirrors(located, PointNames("point sources")), has_unsourced, listed)


def placed_again(geometry: Geometry, earlier: Placed) -> Placed:
    """The same sources, among other elements."""
    return placed(geometry, earlier.sources or None)._replace(several=earlier.several)


def _listed(sources: Any) -> list[Any]:
    if sources is None:
        return []
    return list(sources) if isinstance(sources, Iterable) else [sources]


def _check(geometry: Geometry, source: Any) -> None:
    if not isinstance(source, Source):
        raise InputError(f"A source must be a PlaneWave or a PointSource, not {source!r:.60}.")
    dimension = np.size(source.direction if isinstance(source, PlaneWave) else source.position)
    if dimension != geometry.mesh.dimension:
        raise InputError(f"{source} has {dimension} coordinates, but the mesh has {geometry.mesh.dimension}.")
    if geometry.interior and isinstance(source, PlaneWave):
        raise InputError("No plane wave enters an interior model. Use a PointSource, or drive a part.")


def _plane_case(mirrors: Mirrors, wave: PlaneWave) -> Case:
    """An image is the wave itself, taken at the mirrored point."""
    direction = np.divide(wave.direction, np.linalg.norm(wave.direction))
    directions = np.array([mirrors.reflect_direction(direction, image) for image in mirrors.images])
    origins = np.array([mirrors.reflect(0 * direction, image) for image in mirrors.images])
    return Case(True, directions, wave.amplitude * mirrors.signs, origins @ direction, 0)


def _point_case(geometry: Geometry, source: PointSource, located: Located, number: int) -> Case:
    domain = int(located.domain[number])
    if domain == SOLID:
        where = "outside the room or inside a body" if geometry.interior else "inside a body"
        raise InputError(
            f"The point source at {place_of(np.array(source.position))} lies {where}, where there is no fluid. "
            "Check its units; or if that space is hollow, give it a Fill."
        )
    mirrors = geometry.mirrors
    images = mirrors.images_behind(geometry.domains[domain].recess)
    positions = np.array([mirrors.reflect(located.points[number], image) for image in images])
    amplitudes = source.amplitude * mirrors.signs[images] * located.sign[number]
    return Case(False, positions, amplitudes, np.zeros(len(images)), domain, located.clearance[number])
