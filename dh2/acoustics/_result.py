"""A solved model, and what its user reads from it."""

import functools
import numbers
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dh2._arrays import Array, lengths_of
from dh2._errors import AccuracyWarning, InputError
from dh2._mesh.mesh import point_table
from dh2.acoustics._boundary import DRIVEN
from dh2.acoustics._geometry import PointNames
from dh2.acoustics._power import driven_power, outflow
from dh2.acoustics._solution import Solution
from dh2.acoustics._tightening import Outcome


def level(pressure: ArrayLike, reference: float = 20e-6) -> Any:
    """In decibels, of the root mean square: amplitudes are peak values. Under water the usual reference is 1e-6."""
    if not isinstance(reference, numbers.Real) or not reference > 0:
        raise InputError(f"The reference must be a positive pressure, not {reference!r:.60}.")
    with np.errstate(divide="ignore"):
        return 20 * np.log10(np.abs(np.asarray(pressure)) / (np.sqrt(2) * reference))


class Result:
    """Points and directions are one, or a row each. If the sources were a list, each array has a last axis for them."""

    def __init__(self, solution: Solution, unsourced: Solution | None, outcome: Outcome, several: bool) -> None:
        """`unsourced` is the solution of the driven parts by themselves, if there are any."""
        self._solution = solution
        self._unsourced = unsourced
        self._geometry = solution.geometry
        self._several = several
        self.frequency: float = solution.equations.values.frequency
        self.converged: bool = outcome.converged
        self.iterations: int = outcome.iterations
        self.seconds: float = outcome.seconds
        self.warnings: tuple[str, ...] = tuple(outcome.notes)

    def __repr__(self) -> str:
        return f"<Result at {self.frequency:g} Hz, {'converged' if self.converged else 'not converged'}>"

    def pressure(self, points: ArrayLike) -> Any:
        """The total. On a surface it is the limit from the fluid's side."""
        table = self._table(points, "points", "Point")
        return self._shaped(self._heard(table, PointNames("microphones"), total=True), points)

    def scattered(self, points: ArrayLike) -> Any:
        """Less the sources' and their images' own field."""
        table = self._table(points, "points", "Point")
        return self._shaped(self._heard(table, PointNames("microphones"), total=False), points)

    def far_field(self, directions: ArrayLike) -> Any:
        """F in p(r·d) ≈ F(d)·exp(iκr)/r, or in 2D /√r, of the scattered field."""
        table = self._table(directions, "directions", "Direction")
        if not (length := lengths_of(table)).all():
            raise InputError(f"Direction {length.argmin()} is zero, so it points nowhere.")
        return self._shaped(self._pattern([table / length[:, None]] * len(self._solution.x)), directions)

    @property
    def target_strength(self) -> Any:
        """20·log₁₀ of the backscattered |F| over the incident field's peak amplitude, which includes its images.

        A case that is no plane wave has NaN, and a line in `warnings`.
        """
        is_plane = np.array([case.plane for case in self._solution.equations.cases], bool)
        if not is_plane.any():
            raise InputError("Target strength is that of a plane wave's echo: solve with a PlaneWave.")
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
        """At the vertices. On a hard sheet it is that of the side which the normals face, and out of the fluid 0."""
        with np.errstate(all="ignore"):
            values = self._solution.at_vertices.copy()
        self._check_finite(values, PointNames("vertices"), "a point source lies there")
        return self._shaped(values)

    @property
    def power(self) -> Any:
        """What the driven parts radiate, without their images: in watts, or in 2D watts a metre.

        It includes the work that they do against the sources' field, which may be negative.
        """
        return self._shaped(self._power.copy())

    @functools.cached_property
    def _power(self) -> Array:
        if self._unsourced is None:
            return np.zeros(len(self._solution.x))
        against_sources = outflow(self._solution, *DRIVEN).real - outflow(self._unsourced, *DRIVEN).real
        return np.asarray(driven_power(self._unsourced) + against_sources)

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
        located = self._geometry.locate(points)
        for note in self._geometry.misplaced(located, names):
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
        table = point_table([given] if _is_one(given) else given, name, singular)
        if table.shape[1] != self._geometry.mesh.dimension:
            raise InputError(
                f"The {name} have {table.shape[1]} coordinates, but the mesh has {self._geometry.mesh.dimension}."
            )
        return table

    def _shaped(self, values: Array, places: Any = None) -> Any:
        """From (cases, …), without the axes that the caller did not give."""
        values = values.T if self._several else values[0]
        return values[0] if places is not None and _is_one(places) else values


def _is_one(given: Any) -> bool:
    first = given[0] if isinstance(given, list | tuple) and given else None
    return isinstance(first, numbers.Number) or getattr(given, "ndim", None) == 1
