"""A solved model, and what is read from it."""

import functools
import numbers
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dh2._arrays import Array, lengths_of
from dh2._errors import AccuracyWarning, InputError
from dh2._fields.potentials import Layers
from dh2._fields.waves import Waves
from dh2._mesh.mesh import Mesh, point_table
from dh2._mesh.unknowns import local_masses
from dh2._native.threads import serial_blas
from dh2.acoustics._boundary import DRIVEN, IMPEDANCE, SOFT
from dh2.acoustics._equations import Equations
from dh2.acoustics._geometry import SOLID, Located
from dh2.acoustics._solver import Outcome
from dh2.acoustics._unknowns import DOUBLE

_PATTERN_SHARE = 0.03  # of the tolerance; a pattern is a sum that cancels
_SMALL = 30  # κ·radius, up to which power is taken from the far field


def level(pressure: ArrayLike, reference: float = 20e-6) -> Any:
    """In decibels, of the root mean square: amplitudes are peak values. Under water the usual reference is 1e-6."""
    if not isinstance(reference, numbers.Real) or not reference > 0:
        raise InputError(f"The reference must be a positive pressure, not {reference!r:.60}.")
    with np.errstate(divide="ignore"):
        return 20 * np.log10(np.abs(np.asarray(pressure)) / (np.sqrt(2) * reference))


class Result:
    """Points and directions are one, or a row each. If the sources were a list, each array has a last axis for them."""

    def __init__(self, equations: Equations, outcome: Outcome, several: bool) -> None:
        self._equations, self._geometry, self._x, self._several = equations, equations.geometry, outcome.x, several
        self.frequency: float = equations.values.frequency
        self.converged: bool = outcome.converged
        self.iterations: int = outcome.iterations
        self.seconds: float = outcome.seconds
        self.warnings: tuple[str, ...] = tuple(outcome.notes)

    def __repr__(self) -> str:
        return f"<Result at {self.frequency:g} Hz, {'converged' if self.converged else 'not converged'}>"

    def pressure(self, points: ArrayLike) -> Any:
        """The total. On a surface it is the limit from the fluid's side."""
        return self._shaped(self._field(self._located(points), total=True), points)

    def scattered(self, points: ArrayLike) -> Any:
        """Less the sources' and their images' own field."""
        return self._shaped(self._field(self._located(points), total=False), points)

    def far_field(self, directions: ArrayLike) -> Any:
        """F in p(r·d) ≈ F(d)·exp(iκr)/r, or in 2D /√r, of the scattered field."""
        table = self._table(directions, "directions", "Direction")
        if not (length := lengths_of(table)).all():
            raise InputError(f"Direction {length.argmin()} is zero, so it points nowhere.")
        return self._shaped(self._pattern([table / length[:, None]] * len(self._x)), directions)

    @property
    def target_strength(self) -> Any:
        """20·log₁₀ of the backscattered |F| over the amplitude. A case that is no plane wave has NaN."""
        cases = self._equations.cases
        if not any(case.plane for case in cases):
            raise InputError("Target strength is that of a plane wave's echo: solve with a PlaneWave.")
        back = [-case.places[:1] if case.plane else np.eye(1, self._geometry.mesh.dimension) for case in cases]
        amplitudes = np.array([case.amplitudes[0] if case.plane else np.nan for case in cases])
        with np.errstate(divide="ignore", invalid="ignore"):
            return self._shaped(20 * np.log10(np.abs(self._pattern(back)[:, 0]) / np.abs(amplitudes)))

    @property
    def surface_pressure(self) -> Any:
        """At the vertices. On a hard sheet it is that of the side which the normals face, and out of the fluid 0."""
        return self._shaped(self._at_vertices.copy())

    @property
    def power(self) -> Any:
        """What the driven parts radiate, without their images: in watts, or in 2D watts a metre.

        At low frequency that is a tiny share of p·v, so it is taken as what reaches the far field or is absorbed.
        """
        e, g = self._equations, self._geometry
        lossless = not (e.wavenumbers.imag.any() or e.densities.imag.any())
        if lossless and not (e.cases or g.interior) and abs(e.wavenumbers[0]) * g.diameter < 2 * _SMALL:
            return self._shaped(self._far_power() - self._outflow(IMPEDANCE))
        return self._shaped(self._outflow(*DRIVEN))

    def _outflow(self, *kinds: int) -> Array:
        """½ Re ∫ p·v̄ over the parts of these kinds."""
        e, g = self._equations, self._geometry
        at = np.flatnonzero(g.groups.having(*kinds) & (g.front[: g.count] != SOLID))
        p, q = (each[:, at] for each in e.traces(self._x))
        if (unsolved := g.lying[at] & (e.unknowns.nodes.table[at] < 0).all(axis=1)).any():
            p[:, unsolved] = self._at_vertices[:, g.mesh.elements[at[unsolved]]]
        return np.asarray(
            np.einsum("kea,eab,keb->k", p, local_masses(e.unknowns.corners[at]), (q / e.to_slope[at]).conj()).real / 2
        )

    def _far_power(self) -> Array:
        e, g = self._equations, self._geometry
        count = int(0.6 * abs(e.wavenumbers[0]) * g.diameter) + 8
        angle, (height, weight) = np.pi * (np.arange(2 * count) + 0.5) / count, np.polynomial.legendre.leggauss(count)
        height, weight = (height, weight) if g.mesh.dimension == 3 else (np.zeros(1), np.ones(1))
        ring = np.sqrt(1 - height**2)[:, None] * np.exp(1j * angle)
        directions = np.column_stack([ring.real.ravel(), ring.imag.ravel(), np.repeat(height, len(angle))])
        squares = np.abs(self._pattern([directions[:, : g.mesh.dimension]])) ** 2 @ np.repeat(weight, len(angle))
        impedance = (e.densities[0] * 2 * np.pi * self.frequency / e.wavenumbers[0]).real
        return np.asarray(squares * np.pi / count / (2 * impedance) / len(g.mirrors.images))

    @functools.cached_property
    def _at_vertices(self) -> Array:
        e, g, mine = self._equations, self._geometry, slice(self._geometry.count)
        cells, wet, values = (
            g.mesh.elements,
            g.front[mine] != SOLID,
            np.zeros((len(self._x), len(g.mesh.vertices)), complex),
        )
        solved = wet & (
            g.closed[mine] | g.groups.having(SOFT) | (g.lying[mine] & (e.unknowns.nodes.table[mine] >= 0).any(axis=1))
        )
        if len(rest := np.setdiff1d(cells[wet], cells[solved])):
            values[:, rest] = self._field(g.locate(g.mesh.vertices[rest]), total=True)
        values[:, cells[solved]] = e.traces(self._x)[0][:, solved]
        weak = np.unique(cells[e.contrast.elements])
        for case in e.contrast.cases:
            values[case, weak] += e.cases[case].waves(e.wavenumbers[0], g.mesh.vertices[weak])[0]
        return values

    def _table(self, given: Any, name: str, singular: str) -> Array:
        table = point_table([given] if _is_one(given) else given, name, singular)
        if table.shape[1] != self._geometry.mesh.dimension:
            raise InputError(
                f"The {name} have {table.shape[1]} coordinates, but the mesh has {self._geometry.mesh.dimension}."
            )
        return table

    def _located(self, points: ArrayLike) -> Located:
        located = self._geometry.locate(self._table(points, "points", "Point"))
        for note in self._geometry.misplaced(located, "microphones"):
            self.warnings += (note,) * (note not in self.warnings)
            warnings.warn(note, AccuracyWarning, stacklevel=3)
        return located

    def _shaped(self, values: Array, places: Any = None) -> Any:
        """From (cases, …), without the axes that the caller did not give."""
        values = values.T if self._several else values[0]
        return values[0] if places is not None and _is_one(places) else values

    def _layers(self, domain: int) -> Iterator[tuple[Mesh, Array, Array]]:
        """The meshes that bear the domain's field, each with the densities of its single and its double layer."""
        e = self._equations
        for layer in [layer for each, layer in e.unknowns.layers if each == domain]:
            density = e.unknown_density(domain, layer, self._x) + e.given_density(domain, layer)
            if density.any():
                mesh = e.unknowns.layers[domain, layer].mesh(domain)
                density = np.pad(density, ((0, 0), (0, len(mesh.vertices) - density.shape[1])))
                yield (mesh, 0 * density, density) if layer == DOUBLE else (mesh, -density, 0 * density)

    def _field(self, located: Located, total: bool) -> Array:
        e, values = self._equations, np.zeros((len(self._x), len(located.points)), complex)
        for domain in np.unique(np.maximum(located.domain, 0)).tolist():
            at = np.flatnonzero(np.maximum(located.domain, 0) == domain)
            points, wavenumber = located.points[at], complex(e.wavenumbers[domain])
            with serial_blas():
                for mesh, single, double in self._layers(domain):
                    values[:, at] += Layers(mesh, wavenumber, "p1", e.tolerances[domain], e.card).potential(
                        points, single, double
                    )
            for number, case in enumerate(e.cases):
                if case.domain == domain and total:
                    values[number, at] += case.waves(wavenumber, points)[0]
                elif case.domain == 0 != domain and not total:
                    values[number, at] -= case.waves(e.wavenumbers[0], points)[0]
                if domain in e.contrast.domains and number in e.contrast.cases:
                    values[number, at] += e.contrast.inner_wave(number, points, located.element[at])[0]
        return np.asarray(values * located.sign)

    def _pattern(self, directions: list[Array]) -> Array:
        """(cases, directions), where each case has its own."""
        if self._geometry.interior:
            raise InputError("An interior model has no far field.")
        e, values = self._equations, np.zeros((len(self._x), len(directions[0])), complex)
        accuracy = _PATTERN_SHARE * e.tolerances[0]
        for mesh, single, double in self._layers(0):
            waves = Waves(mesh, complex(e.wavenumbers[0]), True, accuracy, e.card)
            for own, a, b, total in zip(directions, single, double, values, strict=True):
                total += waves.pattern(own, a, b)
        return values


def _is_one(given: Any) -> bool:
    first = given[0] if isinstance(given, list | tuple) and given else None
    return isinstance(first, numbers.Number) or getattr(given, "ndim", None) == 1
