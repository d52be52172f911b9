"""A case as a model, and what is read from it at each frequency."""

import functools
import hashlib
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from dh2._arrays import Array
from dh2._errors import InputError
from dh2._mesh.mesh import Mesh
from dh2._mesh.nearest import Nearest
from dh2._native.threads import thread_count
from dh2.acoustics import _sweep
from dh2.acoustics._bands import Band, anchor_bytes
from dh2.acoustics._boundary import DRIVEN
from dh2.acoustics._geometry import PointNames
from dh2.acoustics._mirrors import Mirror
from dh2.acoustics._model import Model
from dh2.acoustics._result import Result
from dh2.acoustics._sources import Case, PlaneWave, PointSource, Source
from dh2.acoustics._study.description import Description
from dh2.acoustics._tightening import first_plan

# For the expected time: a build's fixed part and its rate on one core, and a solve's and an interpolated one's share of
# it.
_SECONDS, _BYTES_A_SECOND, _A_CASE, _BETWEEN = 1.5, 25e6, 0.04, 0.1


class Reading(NamedTuple):
    """Of one frequency. Each array has the cases on its last axis, but `hrtf`, which has the ears."""

    facts: dict[str, Any]  # frequency, converged, iterations, seconds, warnings
    arrays: dict[str, Array]


class Forecast(NamedTuple):
    bands: list[Band]
    seconds: float
    bytes: int


class Study:
    def __init__(self, description: Description, mesh: Mesh, device: str, comm: Any = None) -> None:
        self.description, self.mesh, self.frequencies = description, mesh, description.frequencies.listed()
        d = description
        if d.boundary and (d.parts or d.boundary.within):
            raise InputError("`boundary` is one condition for the whole mesh. Give that, or conditions in `parts`.")
        boundary = d.boundary.condition() if d.boundary else {name: part.condition() for name, part in d.parts.items()}
        mirrors = [Mirror(each.axis, each.at, each.soft) for each in d.mirrors]
        self.model = Model(
            mesh,
            boundary,
            medium=d.medium.fluid(),
            mirrors=mirrors,
            interior=d.interior,
            tolerance=d.tolerance,
            device=device,
            comm=comm,
        )
        self.driven = bool(self.model._setup.geometry.having(*DRIVEN).any())
        self._check()
        self.sources = dict(self._sources())
        self.cases = list(self.sources) or ["driven parts"] * self.driven
        self.plane_waves = [n for n, each in enumerate(self.sources.values()) if isinstance(each, PlaneWave)]
        self.ears = self._on_surface([d.hrtf.left, d.hrtf.right]) if d.hrtf else np.zeros((0, 3))
        self._placed = self.model._placed([*self.sources.values(), *map(PointSource, self.ears)] or None)
        for frequency in (self.frequencies[0], self.frequencies[-1]):
            self.model._values(frequency)

    def _check(self) -> None:
        d, dimension = self.description, self.mesh.dimension
        points = {f"The microphone {name!r}": point for name, point in d.microphones.items()}
        points |= {f"The source {name!r}": each.position or each.direction or [] for name, each in d.sources.items()}
        points |= {f"`{name}`": fan.front for name, fan in (("polar", d.polar), ("incidence", d.incidence)) if fan}
        points |= {"The centre of `polar`": d.polar.centre} if d.polar and d.polar.centre else {}
        points |= {f"`hrtf.{name}`": getattr(d.hrtf, name) for name in ("left", "right", "front") if d.hrtf}
        for name, point in points.items():
            if len(point) != dimension:
                raise InputError(f"{name} has {len(point)} coordinates, but the mesh has {dimension}.")
        if d.hrtf and (self.driven or d.mirrors or d.interior or dimension != 3):
            raise InputError("`hrtf` needs a whole head in 3D, in the open, with no driven part.")
        if d.hrtf and not np.cross(np.subtract(d.hrtf.left, d.hrtf.right), d.hrtf.front).any():
            raise InputError("In `hrtf`, the front must be across the line between the two ears.")
        if d.polar and d.interior and not d.polar.distance:
            raise InputError("An interior model has no far field: give `polar` a distance.")
        if (d.microphones or d.polar or d.surface) and not (self.driven or d.sources or d.incidence):
            raise InputError("Microphones, `polar` and `surface` need a source or a driven part.")

    def _on_surface(self, points: list[list[float]]) -> Array:
        return Nearest(self.mesh.vertices, self.mesh.elements)(np.array(points)).foot

    def _sources(self) -> Iterator[tuple[str, Source]]:
        for name, each in self.description.sources.items():
            amplitude = complex(*np.atleast_1d(each.amplitude))
            if each.position:
                yield (
                    name,
                    PointSource(self._on_surface([each.position])[0] if each.on_surface else each.position, amplitude),
                )
            else:
                yield name, PlaneWave(each.direction or [], amplitude)
        if fan := self.description.incidence:
            yield from (
                (f"{angle:g}°", PlaneWave(d)) for angle, d in zip(fan.angles.listed(), fan.directions(), strict=True)
            )

    @functools.cached_property
    def digest(self) -> str:
        """Of all that decides a frequency's reading."""
        digest = hashlib.sha256(self.description.model_dump_json(exclude={"mesh", "frequencies", "reference"}).encode())
        for array in (self.mesh.vertices, self.mesh.elements, self.mesh.parts.starts, self.mesh.parts.members):
            digest.update(np.ascontiguousarray(array).data)
        digest.update(repr(list(self.mesh.parts)).encode())
        return digest.hexdigest()[:16]

    @functools.cached_property
    def listener(self) -> tuple[Array, Array, Array]:
        """The middle between the ears; rows to the front, the left and the top; and azimuths and elevations."""
        given = self.description.hrtf
        assert given
        left = (self.ears[0] - self.ears[1]) / (np.linalg.norm(self.ears[0] - self.ears[1]) + 1e-300)
        top = np.cross(given.front, left) / (np.linalg.norm(np.cross(given.front, left)) + 1e-300)
        heights = given.step * np.arange(-int(90 / given.step), int(90 / given.step) + 1)
        angles = [(a, e) for e in heights for a in np.arange(0, 360 - 1e-9, given.step if abs(e) < 90 else 360)]
        return self.ears.mean(axis=0), np.array([np.cross(left, top), left, top]), np.array(angles)

    def forecast(self, frequencies: list[float]) -> Forecast:
        values, cases = [self.model._values(each) for each in frequencies], self._placed.cases
        setup = self.model._setup
        bands = first_plan(setup, values, cases, spread=False)
        top = max(values, key=lambda each: each.frequency)
        size = anchor_bytes(setup.equations(top, cases, setup.tolerance))
        built = sum(len(band.anchors) for band in bands)
        each = (_SECONDS + size / _BYTES_A_SECOND) * (1 + _A_CASE * len(cases)) / thread_count() ** 0.6
        return Forecast(
            bands, each * (built + _BETWEEN * (len(values) - built)), size * max(len(b.anchors) for b in bands)
        )

    def readings(self, frequencies: list[float], forecast: Forecast) -> Iterator[Reading]:
        """As they end."""
        values = [self.model._values(each) for each in frequencies]
        for number, outcome in _sweep.outcomes(self.model._setup, values, self._placed.cases, forecast.bands):
            yield self._reading(self.model._result(values[number], self._placed._replace(several=True), outcome))

    def _reading(self, result: Result) -> Reading:
        description = self.description
        own = slice(len(self.cases))  # the ears' sources follow
        arrays = {}
        if description.microphones:
            arrays["microphones"] = self._microphones(result)[:, own]
        if description.polar:
            arrays["polar"] = self._polar(result)[:, own]
        if self.driven:
            arrays["power"] = result.power[own]
        if self.plane_waves:
            arrays["target_strength"] = result._target_strengths(self.plane_waves)
        if description.surface:
            arrays["surface"] = result.surface_pressure[:, own]
        if description.hrtf:
            arrays["hrtf"] = self._hrtf(result)
        names = ("frequency", "converged", "iterations", "seconds", "warnings")
        return Reading({name: getattr(result, name) for name in names}, arrays)

    def _microphones(self, result: Result) -> Array:
        """(microphones, cases)."""
        microphones = self.description.microphones
        names = PointNames("microphones", list(microphones))
        pressures = result._heard(np.array(list(microphones.values()), float), names, total=True).T
        if (is_silent := (pressures[:, : len(self.cases)] == 0).any(axis=1)).any():
            result._warn(
                f"At {result.frequency:g} Hz the microphone {names.of(int(is_silent.argmax()))} hears nothing at all, "
                "so its level is −inf."
            )
        return pressures

    def _polar(self, result: Result) -> Array:
        """(angles, cases)."""
        polar = self.description.polar
        assert polar
        directions = polar.directions()
        centre = np.array(polar.centre or np.zeros(self.mesh.dimension))
        if not polar.distance:
            shift = np.exp(1j * result._solution.equations.wavenumbers[0] * (directions @ centre))
            return np.asarray(result.far_field(directions) * shift[:, None])

        # What lies behind a plane of symmetry is as real as what lies before it, and needs no warning.
        points, signs, _ = result._geometry.mirrors.fold(centre + polar.distance * directions)
        names = PointNames("points of `polar`", [f"{angle:g}°" for angle in polar.angles.listed()])
        return np.asarray((result._heard(points, names, total=False) * signs).T)

    def _hrtf(self, result: Result) -> Array:
        """(directions, ears): by reciprocity, over what the middle of the head would hear without the head."""
        assert self.description.hrtf
        centre, frame, angles = self.listener
        azimuth, elevation = np.radians(angles).T
        towards = np.column_stack(
            [np.cos(azimuth) * np.cos(elevation), np.sin(azimuth) * np.cos(elevation), np.sin(elevation)]
        )
        points = centre + self.description.hrtf.distance * towards @ frame
        names = PointNames("points of `hrtf`", [f"azimuth {a:g}°, elevation {e:g}°" for a, e in angles.tolist()])
        heard = result._heard(points, names, total=True)[-2:]
        free = Case.of_point(centre, 1).waves(result._solution.equations.wavenumbers[0], points)[0]
        with np.errstate(all="ignore"):
            ratios = heard / free
        if np.isfinite(heard).all():
            result._check_finite(ratios, names, "the medium's loss leaves nothing of the sound at that distance")
        return np.asarray(ratios.T)
