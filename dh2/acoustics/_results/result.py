"""A solved model, and what its user reads from it."""

import functools
import numbers
import warnings
from collections.abc import Callable, Sequence
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from dh2._arrays import Array, lengths_of
from dh2._errors import AccuracyWarning, InputError
from dh2._mesh.mesh import Mesh
from dh2._mesh.nodes import node_places
from dh2._mesh.places import as_points, check_directions, is_one
from dh2.acoustics._model.boundary import DRIVEN
from dh2.acoustics._model.checks import PointNames, misplaced
from dh2.acoustics._model.locating import locate
from dh2.acoustics._model.sources import NOWHERE
from dh2.acoustics._results import spinorama
from dh2.acoustics._results.answer import Answer
from dh2.acoustics._results.mechanics import DriverState
from dh2.acoustics._results.power import driven_power, has_unknown_velocities, is_damped_by_the_mesh, outflow
from dh2.acoustics._results.spinorama import Spinorama, Stand

_UNSURE_POWER = 0.03  # its relative error


class MeshError(Protocol):
    """Estimates what the mesh and the order leave of an error in one answer."""

    def at(self, points: Array | None) -> tuple[float, list[str]]:
        """The relative error in the scattered field there, or else in the far field; and any warnings."""


def level(pressure: ArrayLike, reference: float = 20e-6) -> Any:
    """Give the sound pressure level of an amplitude.

    Parameters
    ----------
    pressure : array_like
        Peak values in pascals, as results have them. The level is that of the root mean square.
    reference : float
        In pascals. Under water it is usually 1e-6.

    Returns
    -------
    float or ndarray
        In decibels, with the shape of `pressure`.

    Raises
    ------
    InputError
        If the reference is not positive.

    Examples
    --------
    >>> round(ac.level(2**0.5))
    94
    """
    if not isinstance(reference, numbers.Real) or not reference > 0:
        raise InputError(f"The reference must be a positive pressure, not {reference!r:.60}.")
    with np.errstate(divide="ignore"):
        return 20 * np.log10(np.abs(np.asarray(pressure)) / (np.sqrt(2) * reference))


class Result:
    """A model's solution at one frequency, as `Model.solve` and `Model.sweep` give it.

    If the sources were a list, each array that it returns has a last axis for them.

    Attributes
    ----------
    frequency : float
        In hertz.
    converged : bool
        Whether it is within 30 tolerances of the discrete equations' solution, and meets the model's `accuracy` if that
        was given. If not, `warnings` says how far it is.
    order : int
        The degree of the functions that were used.
    mesh : Mesh
        The one that was used: the model's, unless that was stitched, has a recess, or has an `accuracy`.
    iterations : int
    seconds : float
    warnings : tuple of str
        All that it has warned of so far.

    Examples
    --------
    >>> result = ac.Model(dh2.shapes.sphere(6), ac.Velocity(0.001)).solve(20)
    >>> result.frequency, result.converged, result.warnings
    (20.0, True, ())
    """

    def __init__(
        self, answer: Answer, vertices: Array, drivers: Sequence[str], errors: Callable[[Answer], MeshError]
    ) -> None:
        """`vertices` has the number of each of the user's in the mesh that was used."""
        solution = answer.solution()
        outcome = answer.outcome
        self._answer = answer
        self._solution = solution
        self._vertices = vertices
        self._driver_names = list(drivers)
        self._errors = errors
        self._mesh_error = errors(answer)
        self._geometry = solution.geometry
        self._several = answer.placed.several if answer.volts is None else len(answer.volts) > 1
        self._wavenumber = solution.equations.wavenumbers[0]  # the medium's
        self.frequency: float = solution.equations.values.frequency
        self.mesh: Mesh = solution.geometry.mesh
        self.order: int = answer.setup.degree
        self.converged: bool = outcome.converged
        self.iterations: int = outcome.iterations
        self.seconds: float = outcome.seconds
        self.warnings: tuple[str, ...] = tuple(outcome.notes)

    def __repr__(self) -> str:
        return f"<Result at {self.frequency:g} Hz, {'converged' if self.converged else 'not converged'}>"

    def pressure(self, points: ArrayLike) -> Any:
        """Evaluate the total pressure.

        Parameters
        ----------
        points : (n, dimension) array_like, or one point
            In metres. On a surface the value is the limit from the fluid's side.

        Returns
        -------
        (n,) complex ndarray, or one number
            In pascals.

        Raises
        ------
        InputError
            If a point is not finite, or has the wrong number of coordinates.

        Warns
        -----
        AccuracyWarning
            If a point lies inside a body, behind a mirror or on a source.

        Examples
        --------
        >>> result = ac.Model(dh2.shapes.sphere(6), ac.Velocity(0.001)).solve(20)
        >>> near, far = abs(result.pressure([[10, 0, 0], [20, 0, 0]]))
        >>> print(round(near / far, 2))
        2.0
        """
        table = self._table(points, "points", "Point")
        return self._shaped(self._heard(table, PointNames("microphones"), total=True), points)

    def scattered(self, points: ArrayLike) -> Any:
        """Evaluate the pressure less the sources' and their images' own field.

        A source within a body or a recess has its own field only there.

        Parameters
        ----------
        points : (n, dimension) array_like, or one point
            As for `pressure`, which also says what is raised.

        Returns
        -------
        (n,) complex ndarray, or one number
            In pascals.

        Examples
        --------
        On a soft body it cancels the incident wave:

        >>> result = ac.Model(dh2.shapes.sphere(6), ac.Soft()).solve(1, ac.PlaneWave([1, 0, 0]))
        >>> print(round(result.scattered([0, 0, 1]).real, 1))
        -1.0
        """
        table = self._table(points, "points", "Point")
        return self._shaped(self._heard(table, PointNames("microphones"), total=False), points)

    def far_field(self, directions: ArrayLike) -> Any:
        """Evaluate F in p(r·d) ≈ F(d)·exp(iκr)/r, or in 2D /√r, of the scattered field.

        Parameters
        ----------
        directions : (n, dimension) array_like, or one direction
            Each is scaled to the unit vector d.

        Returns
        -------
        (n,) complex ndarray, or one number
            In pascal metres.

        Raises
        ------
        InputError
            If a direction is zero, or the model is an interior one.

        Examples
        --------
        A soft sphere that is small in waves has F = −radius:

        >>> result = ac.Model(dh2.shapes.sphere(6), ac.Soft()).solve(1, ac.PlaneWave([1, 0, 0]))
        >>> print(round(result.far_field([0, 1, 0]).real, 1))
        -1.0
        """
        table = self._table(directions, "directions", "Direction")
        length = lengths_of(table)
        check_directions(length)
        return self._shaped(self._pattern([table / length[:, None]] * len(self._solution.x)), directions)

    @property
    def target_strength(self) -> Any:
        """20·log₁₀ of the backscattered |F| over the incident field's peak amplitude, which includes its images.

        It is in decibels re 1 m². A case that is no plane wave has NaN, and a line in `warnings`.

        Raises
        ------
        InputError
            If no source is a plane wave.

        Examples
        --------
        >>> result = ac.Model(dh2.shapes.sphere(6), ac.Soft()).solve(1, ac.PlaneWave([1, 0, 0]))
        >>> round(result.target_strength)
        0
        """
        is_plane = np.array([case.plane and case.domain != NOWHERE for case in self._solution.equations.cases], bool)
        if not is_plane.any():
            raise InputError("Target strength is that of a plane wave's echo: solve with one.")
        if not is_plane.all():
            self._note(
                f"At {self.frequency:g} Hz the target strength of source number {is_plane.argmin()} is NaN, "
                "since that is no plane wave."
            )
        strengths = np.full(len(is_plane), np.nan)
        strengths[is_plane] = self._target_strengths(np.flatnonzero(is_plane).tolist())
        return self._shaped(strengths)

    @property
    def surface_pressure(self) -> Any:
        """The total pressure at the vertices of the model's mesh, in pascals.

        Where both sides have a fluid it is that of the outer, or on a sheet of the side which the normals face. Out
        of the fluid it is 0.

        Examples
        --------
        >>> result = ac.Model(dh2.shapes.sphere(6), ac.Velocity(0.001)).solve(20)
        >>> result.surface_pressure.shape
        (146,)
        """
        with np.errstate(all="ignore"):
            values = self._solution.at_vertices[:, self._vertices]
        self._check_finite(values, PointNames("vertices"), "a point source lies there")
        return self._shaped(values)

    def _on_surface(self, mesh: Mesh) -> Any:
        """The total pressure at the nodes of the model's mesh, which may be given with another order."""
        if mesh.order == 1 and mesh is not self.mesh:
            return self.surface_pressure
        with np.errstate(all="ignore"):
            if np.array_equal(mesh.elements, self.mesh.elements):
                values = self._solution.at_nodes(mesh.order)
            else:
                places, _ = node_places(mesh.vertices, mesh.elements, mesh.nodes)
                values = self._solution.field(locate(self._geometry, places), total=True)
        self._check_finite(values, PointNames("nodes"), "a point source lies there")
        return self._shaped(values)

    @property
    def power(self) -> Any:
        """What the driven parts radiate, without their images: in watts, or in 2D watts a metre.

        It includes the work that they do against the sources' field, which may be negative.

        Examples
        --------
        >>> result = ac.Model(dh2.shapes.sphere(6), ac.Velocity(0.001)).solve(20)
        >>> print(round(result.power, 4))
        0.0003
        """
        return self._shaped(self._power.copy())

    @property
    def drivers(self) -> dict[str, DriverState]:
        """How each of the model's drivers moves, and what it draws, by its name.

        Examples
        --------
        >>> ac.Model(dh2.shapes.sphere(2), ac.Velocity(0.001)).solve(20).drivers
        {}
        """
        if not self._driver_names:
            return {}
        velocities = np.array([case.drive[1:] for case in self._solution.equations.cases])
        states = self._answer.mechanics.states(self._answer.fed_volts, velocities)
        named = zip(self._driver_names, states, strict=True)
        return {name: DriverState(*(self._shaped(each) for each in state.T)) for name, state in named}

    @property
    def radiation_impedance(self) -> Array:
        """The fluid's load on the drivers, in their order: entry i, j is the force on i over the velocity of j.

        It is in newton seconds a metre, for whole drivers with all their sides, and a mass makes its imaginary part
        negative.

        Examples
        --------
        >>> ac.Model(dh2.shapes.sphere(2), ac.Velocity(0.001)).solve(20).radiation_impedance.shape
        (0, 0)
        """
        return self._answer.mechanics.radiation_impedance.copy() if self._driver_names else np.zeros((0, 0), complex)

    def of(self, name: str) -> "Result":
        """Give the result with one driver alone fed, and the others shorted. That needs no other solve.

        Parameters
        ----------
        name : str
            The driver's. The sources and the other driven parts are silent.

        Returns
        -------
        Result

        Raises
        ------
        InputError
            If the model has no such driver.

        Examples
        --------
        >>> ball = dh2.shapes.sphere(2)
        >>> mesh = dh2.Mesh(ball.vertices / 10, ball.triangles, parts={"ball": range(32)})
        >>> coil = ac.Driver("ball", [0, 0, 1], re=6, bl=5, mmd=0.02, cms=1e-3, rms=1)
        >>> ac.Model(mesh, drivers={"coil": coil}).solve(100).of("coil")
        <Result at 100 Hz, converged>
        """
        if name not in self._driver_names:
            names = ", ".join(map(repr, self._driver_names)) or "none"
            raise InputError(f"The model has no driver {name!r:.60}. It has {names}.")
        return self._fed(np.diag(self._answer.mechanics.volts)[[self._driver_names.index(name)]])

    def _fed(self, volts: Array) -> "Result":
        """With the drivers alone, at (cases, drivers) peak voltages."""
        return Result(self._answer.fed(volts), self._vertices, self._driver_names, self._errors)

    def spinorama(
        self, front: ArrayLike, up: ArrayLike, centre: ArrayLike = (0, 0, 0), distance: float = 2
    ) -> Spinorama:
        """Give the curves of CTA-2034, from the pressure every 10° on a horizontal and a vertical circle.

        Nothing is heard behind a mirror that has a `fluid` side, or a driven part in it. Others are planes of symmetry.

        Parameters
        ----------
        front, up : (3,) array_like
            The loudspeaker's axis, and a direction across that.
        centre : (3,) array_like
        distance : float
            The circles' centre and radius, in metres.

        Returns
        -------
        Spinorama
            In decibels re 20 µPa.

        Raises
        ------
        InputError
            If the two directions are parallel, or the model is in 2D.

        Examples
        --------
        >>> result = ac.Model(dh2.shapes.sphere(6), ac.Velocity(0.001)).solve(20)
        >>> print(round(abs(result.spinorama([0, 0, 1], [0, 1, 0]).directivity_index), 1))
        0.0
        """
        heard = self._heard_round(
            Stand.of(front, up, centre, distance).circles(spinorama.ANGLES), "points of the circles"
        )
        return Spinorama(*(self._shaped(each) for each in spinorama.curves_of(heard, 20e-6)))

    def _heard_round(self, points: Array, names: str) -> Array:
        """(cases, …) the total pressure at (…, 3) points all round a loudspeaker, which may lie behind its mirrors."""
        if self._geometry.mesh.dimension != 3:
            raise InputError("A loudspeaker's circles need a mesh in 3D.")
        folded = self._geometry.mirrors.fold(points.reshape(-1, 3))
        is_audible = folded.behind & self._geometry.baffles == 0
        heard = np.zeros((len(self._solution.x), len(is_audible)), complex)
        heard[:, is_audible] = self._heard(folded.points[is_audible], PointNames(names), total=True)
        return np.asarray((heard * folded.sign).reshape(len(heard), *points.shape[:-1]))

    def estimate_error(self, points: ArrayLike | None = None) -> float:
        """Estimate the relative error that the mesh and the order leave, by solving once more with better ones.

        A flat mesh is taken to stand for the smooth surface of `Mesh.curved`. The first call costs up to five solves,
        and later ones little. If the model has a `comm`, all its ranks must call it.

        Parameters
        ----------
        points : (n, dimension) array_like, or one point, optional
            Where the scattered field is judged. Otherwise the far field is, over all directions; or in an interior
            model the field throughout the room.

        Returns
        -------
        float
            The error's root mean square over the field's. With several sources it is that of the worst.

        Raises
        ------
        InputError
            If a point is not finite, or has the wrong number of coordinates.
        MemoryLimitError
            If the better solve does not fit.

        Examples
        --------
        The facets of this sphere leave its echo a few per cent too weak:

        >>> result = ac.Model(dh2.shapes.sphere(4), ac.Soft()).solve(1, ac.PlaneWave([1, 0, 0]))
        >>> print(round(result.estimate_error(), 2), round(1 - abs(result.far_field([0, 1, 0])), 2))
        0.04 0.03
        """
        error, notes = self._mesh_error.at(None if points is None else self._table(points, "points", "Point"))
        for note in notes:
            self._warn(note)
        return error

    @functools.cached_property
    def _power(self) -> Array:
        unsourced = self._answer.unsourced()
        if unsourced is None:
            return np.zeros(len(self._solution.x))
        against_sources = outflow(self._solution, *DRIVEN).real - outflow(unsourced, *DRIVEN).real
        power = driven_power(unsourced)
        is_local = self._answer.placed.sources or self._solution.equations.densities.imag.any()
        if is_local and has_unknown_velocities(unsourced):
            self._warn(
                f"At {self.frequency:g} Hz the power is unsure: a sheet has a pressure of its own on each side, and "
                "its work against a source, or in a porous fluid, is not known. Give it a thickness."
            )
        if is_damped_by_the_mesh(unsourced, power):
            self._warn(
                f"At {self.frequency:g} Hz the model resonates, and nothing takes up its power. Only the mesh's error "
                "limits the pressure, which would be higher on a finer one. Give the walls or the fluid some loss."
            )
        if power.error > _UNSURE_POWER * power.watts:
            self._warn(
                f"At {self.frequency:g} Hz the power is unsure: {power.watts:.2g}, with an error of about "
                f"{power.error:.1g}. What a lossy fluid takes is too slight a share of p·v to be resolved."
            )
        return np.asarray(power.watts + against_sources)

    def _target_strengths(self, chosen: list[int]) -> Array:
        """Of these cases, which are plane waves."""
        cases = self._solution.equations.cases
        anywhere = np.eye(1, self._geometry.mesh.dimension)
        echoes = self._pattern([-case.places[:1] if case.plane else anywhere for case in cases])[chosen, 0]
        peaks = np.array([np.abs(cases[number].amplitudes).sum() for number in chosen])
        if not (echoes.all() and peaks.all()):
            silent = chosen[int(((echoes == 0) | (peaks == 0)).argmax())]
            self._warn(
                f"At {self.frequency:g} Hz source number {silent} has no echo at all, so its target strength is not "
                "finite. Its amplitude is 0, it runs along a soft mirror, or nothing is in its way."
            )
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.asarray(20 * np.log10(np.abs(echoes) / peaks))

    def _heard(self, points: Array, names: PointNames, total: bool) -> Array:
        """(cases, points), with a warning for points where the model has no sound, or no finite one."""
        located = locate(self._geometry, points)
        for note in misplaced(self._geometry, located, names):
            self._warn(note)
        with np.errstate(all="ignore"):
            values = self._solution.field(located, total)
        self._check_finite(values, names, "a point source lies there, or a wave in a lossy medium has grown too large")
        return values

    def _pattern(self, directions: Sequence[Array]) -> Array:
        with np.errstate(all="ignore"):
            values = self._solution.pattern(directions)
        self._check_finite(
            values, PointNames("directions"), "in a lossy medium it grows with the distance from the origin"
        )
        return values

    def _check_finite(self, values: Array, names: PointNames, cause: str) -> None:
        is_wrong = ~np.isfinite(values).all(axis=0)
        if is_wrong.any():
            self._warn(
                f"At {self.frequency:g} Hz the field is not finite at {is_wrong.sum()} of the {names.plural}, first at "
                f"{names.of(int(is_wrong.argmax()))}: {cause}."
            )

    def _note(self, note: str) -> None:
        if note not in self.warnings:
            self.warnings += (note,)

    def _warn(self, note: str) -> None:
        self._note(note)
        warnings.warn(note, AccuracyWarning, stacklevel=4)

    def _table(self, given: Any, name: str, singular: str) -> Array:
        return as_points(given, self._geometry.mesh.dimension, name, singular)

    def _shaped(self, values: Array, places: Any = None) -> Any:
        """From (cases, …), without the axes that the caller did not give."""
        values = values.T if self._several else values[0]
        return values[0] if places is not None and is_one(places) else values
