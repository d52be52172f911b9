"""A body, its conditions and its surroundings."""

import dataclasses
import math
import numbers
import warnings
from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import Executor
from typing import Any, NamedTuple

import numpy as np

from dh2._build.request import check_space, parse_tolerance, resolution_notes
from dh2._distributed.ranks import Ranks
from dh2._engine import devices
from dh2._errors import AccuracyWarning, InputError
from dh2._mesh.mesh import Mesh
from dh2.acoustics import _sweep
from dh2.acoustics._bands import Band
from dh2.acoustics._boundary import DRIVEN, Boundary, Values
from dh2.acoustics._conditions import AIR, Condition, Fluid, Hard
from dh2.acoustics._geometry import SOLID, Geometry, Located, PointNames
from dh2.acoustics._mirrors import Mirror, Mirrors
from dh2.acoustics._result import Result
from dh2.acoustics._setup import Setup
from dh2.acoustics._solution import Solution
from dh2.acoustics._sources import Case, PlaneWave, PointSource, Source
from dh2.acoustics._tightening import Outcome, first_plan

Sources = Source | Iterable[Source] | None
_HARD = Hard()


class Placed(NamedTuple):
    cases: list[Case]
    several: bool  # whether results have an axis for them
    notes: list[str]
    has_unsourced: bool  # whether a last case was added with no amplitude, for the power of the driven parts alone


class Model:
    """`boundary` is one condition, or a mapping from parts to conditions; the rest is hard. The fluid is outside the
    bodies, or if `interior` inside the outermost ones. The normals may point either way. With an MPI
    communicator as `comm`, its ranks share each operator, and must all solve together."""

    def __init__(
        self,
        mesh: Mesh,
        boundary: Condition | Mapping[str, Condition] = _HARD,
        *,
        medium: Fluid = AIR,
        mirrors: Mirror | Iterable[Mirror] = (),
        interior: bool = False,
        tolerance: float = 1e-4,
        device: str = "auto",
        comm: Any = None,
    ) -> None:
        check_space(mesh, "p0", oriented=False)
        if not isinstance(medium, Fluid):
            raise InputError(f"The medium must be a Fluid, such as AIR or Fluid(1500, 1025), not {medium!r:.60}.")
        devices.check_name(device)
        planes, self._boundary = Mirrors(mirrors, mesh), Boundary(mesh, boundary, medium)
        self.mesh, self.boundary, self.medium, self.mirrors = mesh, boundary, medium, tuple(planes.planes)
        self.interior, self.tolerance, self.device = bool(interior), parse_tolerance(tolerance), device
        geometry, ranks = Geometry(mesh, self._boundary.groups, planes, self.interior), Ranks.of(comm)
        self._setup = Setup(geometry, self.tolerance, ranks.device(device) if ranks else device, ranks)
        self._setup.unknowns(frozenset())

    def solve(self, frequency: float, sources: Sources = None) -> Result:
        """A list of sources is a list of separate cases, which adds a last axis to each array."""
        placed, values = self._placed(sources), self._values(frequency)
        [(_, outcome)] = _sweep.outcomes(self._setup, [values], placed.cases, [Band.of_one(0)])
        return self._result(values, placed, outcome)

    def sweep(
        self,
        frequencies: Iterable[float],
        sources: Sources = None,
        *,
        executor: Executor | None = None,
        progress: bool | None = None,
    ) -> Sequence[Result]:
        """The results in order, each solved by the time that it is read. Progress shows on a terminal, unless told."""
        if not isinstance(frequencies, Iterable) or isinstance(frequencies, str):
            raise InputError(f"A sweep takes a list of frequencies, not {frequencies!r:.60}. For one, use solve.")
        if executor is not None and self._setup.ranks:
            raise InputError("A model with `comm` solves each frequency on all its ranks, and takes no executor.")
        if executor is not None and not hasattr(executor, "submit"):
            raise InputError(f"The executor must be one of concurrent.futures, not {executor!r:.60}.")
        placed, values = self._placed(sources), [self._values(each) for each in frequencies]
        if not values:
            return []
        executor = executor.get_executor() if hasattr(executor, "get_executor") else executor  # type: ignore[union-attr]
        planned = first_plan(self._setup, values, placed.cases, spread=executor is not None)
        coming = _sweep.outcomes(self._setup, values, placed.cases, planned, executor)
        return _sweep.InOrder(len(values), coming, lambda at, each: self._result(values[at], placed, each), progress)

    def _values(self, frequency: Any) -> Values:
        if (
            not isinstance(frequency, numbers.Real)
            or isinstance(frequency, bool)
            or not 0 < float(frequency) < math.inf
        ):
            raise InputError(f"A frequency must be a positive number of hertz, not {frequency!r:.60}.")
        values = self._boundary.at(float(frequency))
        self._resolution_notes(values)
        return values

    def _resolution_notes(self, values: Values) -> list[str]:
        """Refuses a mesh that is too coarse."""
        geometry, notes = self._setup.geometry, []
        for domain, longest in zip(geometry.domains, geometry.longest_edges, strict=True):
            where = f"At {values.frequency:g} Hz" + f", in {geometry.groups.names[domain.group]}" * bool(domain.group)
            try:
                notes += [f"{where}: {note}" for note in resolution_notes(longest, values.fluids[domain.group][0])]
            except InputError as error:
                raise InputError(f"{where}: {error}") from None
        return notes[-1:]

    def _placed(self, sources: Any) -> Placed:
        geometry, several = self._setup.geometry, isinstance(sources, Iterable)
        listed = list(sources) if several else [] if sources is None else [sources]
        if not listed and (several or not geometry.having(*DRIVEN).any()):
            raise InputError("Nothing makes a sound: give a source, or a part with a Velocity or a Pressure.")
        for source in listed:
            if not isinstance(source, Source):
                raise InputError(f"A source must be a PlaneWave or a PointSource, not {source!r:.60}.")
            if len(_vector_of(source)) != self.mesh.dimension:
                raise InputError(
                    f"{source} has {len(_vector_of(source))} coordinates, but the mesh has {self.mesh.dimension}."
                )
            if self.interior and isinstance(source, PlaneWave):
                raise InputError("No plane wave enters an interior model. Use a PointSource, or drive a part.")
        positions = [each.position for each in listed if isinstance(each, PointSource)]
        located = geometry.locate(np.array(positions).reshape(-1, self.mesh.dimension))
        in_turn = iter(range(len(positions)))
        cases = [
            self._plane_case(each) if isinstance(each, PlaneWave) else self._point_case(each, located, next(in_turn))
            for each in listed
        ]
        has_unsourced = bool(cases) and bool(geometry.having(*DRIVEN).any())
        if has_unsourced:
            cases.append(dataclasses.replace(cases[0], amplitudes=0 * cases[0].amplitudes))
        return Placed(cases, several, geometry.misplaced(located, PointNames("point sources")), has_unsourced)

    def _plane_case(self, wave: PlaneWave) -> Case:
        """An image is the wave itself, taken at the mirrored point."""
        mirrors = self._setup.geometry.mirrors
        direction = np.divide(wave.direction, np.linalg.norm(wave.direction))
        directions = np.array([mirrors.reflect(direction, image, directions=True) for image in mirrors.images])
        origins = np.array([mirrors.reflect(0 * direction, image) for image in mirrors.images])
        return Case(True, directions, wave.amplitude * mirrors.signs, origins @ direction, 0)

    def _point_case(self, source: PointSource, located: Located, number: int) -> Case:
        mirrors = self._setup.geometry.mirrors
        positions = np.array([mirrors.reflect(located.points[number], image) for image in mirrors.images])
        amplitudes = source.amplitude * mirrors.signs * located.sign[number]
        if located.domain[number] == SOLID:
            return Case(False, positions, amplitudes, np.zeros(len(positions)), 0, clearance=0)
        domain = int(located.domain[number])
        return Case(False, positions, amplitudes, np.zeros(len(positions)), domain, located.clearance[number])

    def _result(self, values: Values, placed: Placed, outcome: Outcome) -> Result:
        notes = self._setup.geometry.notes + placed.notes + self._resolution_notes(values) + outcome.notes
        for note in notes:
            warnings.warn(note, AccuracyWarning, stacklevel=3)

        def solution_of(rows: slice) -> Solution:
            return Solution(self._setup.equations(values, placed.cases[rows], outcome.field_tolerance), outcome.x[rows])

        unsourced: Solution | None
        if placed.has_unsourced:
            solution = solution_of(slice(-1))
            unsourced = solution_of(slice(-1, None))
        else:
            solution = solution_of(slice(None))
            unsourced = None if placed.cases else solution
        return Result(solution, unsourced, outcome._replace(notes=notes), placed.several)


def _vector_of(source: Source) -> Any:
    return source.direction if isinstance(source, PlaneWave) else source.position
