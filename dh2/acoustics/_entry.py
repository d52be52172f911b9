"""The model that users hold: a body, its conditions and its surroundings."""

import functools
import math
import numbers
import warnings
from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import Executor
from typing import Any

import numpy as np

from dh2._arrays import Array
from dh2._backend import devices
from dh2._backend.mpi import ranks_of
from dh2._build.mesh_checks import check_is_mesh
from dh2._build.request import parse_tolerance
from dh2._errors import AccuracyWarning, InputError
from dh2._mesh.mesh import Mesh
from dh2._space.kinds import HIGHEST_DEGREE
from dh2.acoustics._accuracy.solvers import OnTheMesh, Solver, ToAnAccuracy
from dh2.acoustics._model.boundary import Boundary, Values
from dh2.acoustics._model.checks import check_surfaces
from dh2.acoustics._model.conditions import Condition, Hard
from dh2.acoustics._model.cones import check_cones
from dh2.acoustics._model.drivers import Driver, checked_drivers
from dh2.acoustics._model.filling import filled
from dh2.acoustics._model.fluids import AIR, Fill, Fluid, check_is_fluid
from dh2.acoustics._model.geometry import Geometry
from dh2.acoustics._model.joining import joined
from dh2.acoustics._model.listing import Region, regions_of
from dh2.acoustics._model.mirrors import Mirror, Mirrors, checked_planes
from dh2.acoustics._model.placing import placed
from dh2.acoustics._model.regions import Regions
from dh2.acoustics._model.sources import Source
from dh2.acoustics._results.answer import Answer
from dh2.acoustics._results.result import Result
from dh2.acoustics._solving import sweep
from dh2.acoustics._solving.bands import Band
from dh2.acoustics._solving.setup import Setup

Sources = Source | Iterable[Source] | None
_HARD = Hard()
_FINEST_ACCURACY = 1e-7


class Model:
    """Surfaces in a fluid, with a condition on each part: all that does not depend on the frequency or the sources.

    Parameters
    ----------
    mesh : Mesh
        In metres. Its normals may point either way, and any number of its surfaces may meet at an edge.
    boundary : condition, or a mapping from the names of parts to conditions
        `Hard`, `Soft`, `Pressure`, `Velocity`, `Motion`, `Impedance`, `Admittance`, `Screen`, `Open`, `Sides` or a
        `Fluid`. What a mapping leaves out is hard.
    medium : Fluid
    fill : Fill, or several
        The fluids of enclosed spaces, which are otherwise solid.
    drivers : mapping from names to Driver, optional
        They move their parts, and load each other through the fluid.
    mirrors : Mirror, or several
        At most one on each axis.
    interior : bool
        Whether the medium is inside the outermost bodies, as in a room, and not outside them.
    order : {1, 2, 3}, optional
        The degree of the pressure on each element. Without an accuracy it is 1 unless given.
    accuracy : float, optional
        The relative error allowed in the far field, or in a room's field. For each frequency the model then curves the
        mesh, chooses the order unless that is given, and refines until its estimate of the error meets this.
    tolerance : float
        From 1e-8 to 1e-2. A result that converged is within 30 times this of the discrete equations' solution.
    device : {"auto", "cpu", "cuda", "cuda:N"}
    comm : mpi4py communicator, optional
        Its ranks then share each operator, and must all solve together.

    Raises
    ------
    InputError
        If a part is unknown, a condition faces no fluid, or a fill lies in no enclosed space.

    Examples
    --------
    A pulsating sphere of 1 m radius, far below its first wavelength:

    >>> model = ac.Model(dh2.shapes.sphere(6), ac.Velocity(0.001))
    >>> round(ac.level(model.solve(20).pressure([10, 0, 0])))
    54
    """

    def __init__(
        self,
        mesh: Mesh,
        boundary: Condition | Mapping[str, Condition] = _HARD,
        *,
        medium: Fluid = AIR,
        fill: Fill | Iterable[Fill] = (),
        drivers: Mapping[str, Driver] | None = None,
        mirrors: Mirror | Iterable[Mirror] = (),
        interior: bool = False,
        order: int | None = None,
        accuracy: float | None = None,
        tolerance: float = 1e-4,
        device: str = "auto",
        comm: Any = None,
    ) -> None:
        check_is_mesh(mesh)
        check_is_fluid(medium, "The medium")
        devices.check_name(device)
        self.mesh = mesh
        self.boundary = boundary
        self.medium = medium
        self.fill = _checked_fills(fill)
        self.drivers = checked_drivers(drivers)
        self.mirrors = tuple(checked_planes(mirrors, mesh.dimension))
        self.interior = bool(interior)
        self.order = _checked_order(order)
        self.accuracy = _checked_accuracy(accuracy)
        self.tolerance = parse_tolerance(tolerance)
        self.device = device

        self._boundary = Boundary(mesh, boundary, medium, self.fill, self.drivers)
        geometry, self._vertices, self._notes = self._laid_out()
        ranks = ranks_of(comm)
        degree = self.order or (HIGHEST_DEGREE if self.accuracy else 1)
        self._setup = Setup(geometry, degree, self.tolerance, ranks.device(device), ranks)
        self._setup.unknowns(frozenset())  # which may still refuse the mesh
        self._solver: Solver = OnTheMesh(self._setup)
        if self.accuracy:
            self._solver = ToAnAccuracy(self._setup, self.accuracy, self.order)

    def _laid_out(self) -> tuple[Geometry, Array, list[str]]:
        """The geometry, the number that each of the mesh's vertices has in it, and the warnings."""
        mesh, groups, vertices, of_joining = joined(self.mesh, self._boundary.groups, self.mirrors)
        regions = Regions(mesh, Mirrors(self.mirrors, mesh))
        fills = [(np.array(each.point), self._boundary.fluids.index(each.fluid)) for each in self.fill]
        fluids, of_filling = filled(regions, groups, fills, self.interior)
        geometry = Geometry(regions, groups, fluids)
        return (
            geometry,
            vertices,
            of_joining + of_filling + check_surfaces(geometry) + check_cones(geometry, self.drivers),
        )

    @functools.cached_property
    def regions(self) -> tuple[Region, ...]:
        """The spaces that have a fluid, from the largest on. A sealed space that is not among them leaks, or is solid.

        Examples
        --------
        >>> [round(region.volume, 9) for region in ac.Model(dh2.shapes.cube(2), interior=True).regions]
        [8.0]
        """
        geometry = self._setup.geometry
        return regions_of(geometry.regions, geometry.fluids, self._boundary.fluids)

    def solve(self, frequency: float, sources: Sources = None) -> Result:
        """Solve at one frequency.

        Parameters
        ----------
        frequency : float
            In hertz.
        sources : PlaneWave or PointSource, or a list of them, optional
            A list is separate cases, which adds a last axis to each of the result's arrays. Driven parts sound in
            every case.

        Returns
        -------
        Result

        Raises
        ------
        InputError
            If nothing makes a sound, a source lies where there is no fluid, or the mesh is far too coarse for the wave.
        MemoryLimitError
            If the operators do not fit.

        Warns
        -----
        AccuracyWarning
            If the solve does not converge, the mesh is coarse or was stitched, or a source lies behind a mirror.

        Examples
        --------
        >>> result = ac.Model(dh2.shapes.sphere(6), ac.Soft()).solve(50, ac.PlaneWave([0, 0, -1]))
        >>> result
        <Result at 50 Hz, converged>
        """
        cases = placed(self._setup.geometry, sources)
        [(_, answer)] = self._solver.answers([self._values(frequency)], cases, [Band.of_one(0)], None)
        return self._result(answer)

    def sweep(
        self,
        frequencies: Iterable[float],
        sources: Sources = None,
        *,
        executor: Executor | None = None,
        progress: bool | None = None,
    ) -> Sequence[Result]:
        """Solve at many frequencies, of which neighbours share their work.

        Parameters
        ----------
        frequencies : iterable of float
            In hertz, in any order.
        sources : PlaneWave or PointSource, or a list of them, optional
            As for `solve`.
        executor : concurrent.futures.Executor, or a Dask client, optional
            It gets all the work at once. Otherwise each frequency is solved by the time that it is read.
        progress : bool, optional
            Whether to show a bar. Unless told, it does on a terminal.

        Returns
        -------
        sequence of Result
            In the order of the frequencies.

        Raises
        ------
        InputError
            As `solve` does, before any frequency is solved; or if the model has a `comm` as well as an executor.

        Examples
        --------
        >>> model = ac.Model(dh2.shapes.sphere(4), ac.Velocity(0.001))
        >>> [round(ac.level(result.pressure([10, 0, 0]))) for result in model.sweep([5, 10])]
        [42, 48]
        """
        if not isinstance(frequencies, Iterable) or isinstance(frequencies, str):
            raise InputError(f"A sweep takes a list of frequencies, not {frequencies!r:.60}. For one, use solve.")
        executor = self._checked_executor(executor)
        cases = placed(self._setup.geometry, sources)
        values = [self._values(each) for each in frequencies]
        if not values:
            return []

        bands = self._solver.plan(values, cases, spread=executor is not None)
        coming = self._solver.answers(values, cases, bands, executor)
        return sweep.InOrder(len(values), ((number, self._result(answer)) for number, answer in coming), progress)

    def _checked_executor(self, given: Any) -> Executor | None:
        if given is None:
            return None
        if self._setup.ranks.count > 1:
            raise InputError("A model with `comm` solves each frequency on all its ranks, and takes no executor.")
        if not hasattr(given, "submit"):
            raise InputError(f"The executor must be one of concurrent.futures, not {given!r:.60}.")
        executor: Executor = given.get_executor() if hasattr(given, "get_executor") else given
        return executor

    def _values(self, frequency: Any) -> Values:
        """The conditions' values at a frequency that can be solved."""
        is_number = isinstance(frequency, numbers.Real) and not isinstance(frequency, bool)
        if not is_number or not 0 < float(frequency) < math.inf:
            raise InputError(f"A frequency must be a positive number of hertz, not {frequency!r:.60}.")
        values = self._boundary.at(float(frequency))
        self._solver.check(values)
        return values

    def _result(self, answer: Answer) -> Result:
        notes = self._notes + answer.placed.notes + self._solver.check(answer.values) + answer.outcome.notes
        for note in notes:
            warnings.warn(note, AccuracyWarning, stacklevel=3)
        return Result(answer.noting(notes), self._vertices, list(self.drivers), self._solver.mesh_error)


def _checked_fills(given: Any) -> tuple[Fill, ...]:
    fills = tuple(given) if isinstance(given, Iterable) else () if given is None else (given,)
    for each in fills:
        if not isinstance(each, Fill):
            raise InputError(f"`fill` takes Fill objects, such as Fill(point, AIR), not {each!r:.60}.")
    return fills


def _checked_order(order: Any) -> int | None:
    if order is None:
        return None
    if not isinstance(order, numbers.Integral) or isinstance(order, bool) or not 1 <= int(order) <= HIGHEST_DEGREE:
        raise InputError(f"The order must be 1, 2 or 3, not {order!r:.60}.")
    return int(order)


def _checked_accuracy(accuracy: Any) -> float | None:
    if accuracy is None:
        return None
    if not isinstance(accuracy, numbers.Real) or not _FINEST_ACCURACY * (1 - 1e-9) <= float(accuracy) < 1:
        raise InputError(f"The accuracy must be a relative error of at least 1e-7 and below 1, not {accuracy!r:.60}.")
    return float(accuracy)
