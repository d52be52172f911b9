"""From the sources that a user gives to the cases of a model: each source with its images, in its domain."""

import dataclasses
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from dh2._arrays import Array, starts_of
from dh2._errors import InputError
from dh2._mesh.tables import place_of
from dh2.acoustics._model.boundary import DRIVEN, NO_DRIVER
from dh2.acoustics._model.checks import PointNames, behind_mirrors
from dh2.acoustics._model.filling import SOLID
from dh2.acoustics._model.geometry import Geometry
from dh2.acoustics._model.locating import Located, locate
from dh2.acoustics._model.mirrors import Mirrors
from dh2.acoustics._model.sources import Case, PlaneWave, PointSource, Source, SpreadSource


class Placed(NamedTuple):
    """The cases are the sources', that of the driven parts by themselves if there are any, and one for each driver."""

    cases: list[Case]
    several: bool  # whether results have an axis for them
    notes: list[str]
    sources: list[Source]
    driver_count: int

    @property
    def of_drivers(self) -> slice:
        return slice(len(self.cases) - self.driver_count, None)

    @property
    def of_driven_parts(self) -> slice | None:
        has_one = len(self.cases) > len(self.sources) + self.driver_count
        return slice(len(self.sources), len(self.sources) + 1) if has_one else None


def placed(geometry: Geometry, sources: Any) -> Placed:
    """Of none, one source, or a list."""
    several = isinstance(sources, Iterable)
    listed = _listed(sources)
    if not listed and (several or not geometry.is_driven):
        raise InputError("Nothing makes a sound: give a source, a driver, or a part with a velocity or a pressure.")
    for source in listed:
        _check(geometry, source)

    dimension = geometry.mesh.dimension
    points = [_positions_of(each, dimension) for each in listed]
    located = locate(geometry, np.concatenate([np.zeros((0, dimension)), *points]))
    starts = starts_of(np.array([len(each) for each in points], np.int64))
    cases = []
    for number, source in enumerate(listed):
        if isinstance(source, PlaneWave):
            cases.append(_plane_case(geometry.mirrors, source))
        else:
            own = Located(*(each[starts[number] : starts[number + 1]] for each in located))
            cases.append(_point_case(geometry, source, own))

    count = geometry.groups.driver_count
    drives = np.eye(1 + count)
    cases = [dataclasses.replace(case, drive=drives[0]) for case in cases]
    if (geometry.having(*DRIVEN) & (geometry.groups.drivers[geometry.group] == NO_DRIVER)).any():
        cases.append(Case.silent(dimension, drives[0]))
    cases += [Case.silent(dimension, drive) for drive in drives[1:]]
    return Placed(cases, several, behind_mirrors(located, PointNames("point sources")), listed, count)


def _positions_of(source: Source, dimension: int) -> Array:
    if isinstance(source, PlaneWave):
        return np.zeros((0, dimension))
    return np.array([source.position] if isinstance(source, PointSource) else source.positions)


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
    dimension = np.size(source.direction) if isinstance(source, PlaneWave) else _positions_of(source, 0).shape[1]
    if dimension != geometry.mesh.dimension:
        raise InputError(f"{source} has {dimension} coordinates, but the mesh has {geometry.mesh.dimension}.")
    if geometry.interior and isinstance(source, PlaneWave):
        raise InputError("No plane wave enters an interior model. Use a point source, or drive a part.")


def _plane_case(mirrors: Mirrors, wave: PlaneWave) -> Case:
    """An image is the wave itself, taken at the mirrored point."""
    direction = np.divide(wave.direction, np.linalg.norm(wave.direction))
    directions = np.array([mirrors.reflect_direction(direction, image) for image in mirrors.images])
    origins = np.array([mirrors.reflect(0 * direction, image) for image in mirrors.images])
    return Case(True, directions, wave.amplitude * mirrors.signs, origins @ direction, 0)


def _point_case(geometry: Geometry, source: PointSource | SpreadSource, located: Located) -> Case:
    domain = int(located.domain.min())
    if domain == SOLID:
        position = _positions_of(source, geometry.mesh.dimension)[located.domain.argmin()]
        where = "outside the room or inside a body" if geometry.interior else "inside a body"
        raise InputError(
            f"The point source at {place_of(position)} lies {where}, where there is no fluid. "
            "Check its units; or if that space is hollow, give it a `fill`."
        )
    mirrors = geometry.mirrors
    images = mirrors.images_behind(geometry.domains[domain].recess)
    positions = np.concatenate([mirrors.reflect(located.points, image) for image in images])
    own = located.sign * (source.amplitude if isinstance(source, PointSource) else np.array(source.shares))
    amplitudes = np.outer(mirrors.signs[images], own).ravel()
    return Case(False, positions, amplitudes, np.zeros(len(positions)), domain, float(located.clearance.min()))
