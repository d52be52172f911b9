"""A case as a model, and what is read from it at each frequency."""

import functools
import hashlib
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from dh2._arrays import Array
from dh2._errors import InputError
from dh2._mesh.mesh import Mesh
from dh2._native.threads import thread_count
from dh2.acoustics._entry import Model
from dh2.acoustics._model import listing
from dh2.acoustics._model.filling import SOLID
from dh2.acoustics._model.fluids import AIR, WATER, Fluid, Porous
from dh2.acoustics._model.mirrors import Mirror
from dh2.acoustics._model.placing import placed
from dh2.acoustics._model.sources import PlaneWave, PointSource, Source
from dh2.acoustics._results.answer import Answer
from dh2.acoustics._results.result import Result
from dh2.acoustics._solving.bands import Band, anchor_bytes
from dh2.acoustics._solving.tightening import Outcome
from dh2.acoustics._study.description import Description
from dh2.acoustics._study.ears.table import Hrtf
from dh2.acoustics._study.outputs import OUTPUTS
from dh2.acoustics._study.outputs.output import Output
from dh2.acoustics._study.scene import Scene, check_coordinates, on_surface

# For the expected time
_LEAST_BUILD = 1.5  # seconds
_BYTES_A_SECOND = 25e6  # that one core builds
_A_CASE = 0.04  # of a build's time, for each case that is solved with it,
_BETWEEN_ANCHORS = 0.1  # and for a frequency that needs no build
_SCALING = 0.6  # the power of the number of threads by which it falls

_FACTS = ("frequency", "converged", "iterations", "seconds", "warnings")

# Stored records are found by a digest of the case. Keys other than these join it only where a case gives them, so that
# a new key leaves the digests of older cases as they are.
_ALWAYS_DIGESTED = {"medium", "boundary", "parts", "mirrors", "interior", "tolerance", "sources", "incidence"}
_ALWAYS_DIGESTED |= {"microphones", "polar", "hrtf", "surface"}
_NEVER_DIGESTED = {"mesh", "frequencies", "reference", "check_mesh"}
_OF_SOLUTIONS = {"medium", "boundary", "parts", "fill", "mirrors", "interior", "order", "tolerance"}
_MOST_KEPT = 2 << 30  # bytes of solutions


class Reading(NamedTuple):
    """Of one frequency."""

    facts: dict[str, Any]  # the result's attributes `_FACTS`
    arrays: dict[str, Array]  # by their outputs' keys
    outcome: Outcome | None = None  # if it is worth keeping


class Forecast(NamedTuple):
    bands: list[Band]
    seconds: float
    bytes: int


def _model_of(description: Description, mesh: Mesh, device: str, comm: Any) -> Model:
    boundary: Any = {name: part.condition() for name, part in description.parts.items()}
    if description.boundary:
        if description.parts or description.boundary.within:
            raise InputError("`boundary` is one condition for the whole mesh. Give that, or conditions in `parts`.")
        boundary = description.boundary.condition()
    return Model(
        mesh._with_gap(description.mesh.gap),
        boundary,
        medium=description.medium.fluid(),
        fill=[each.fill() for each in description.fill],
        drivers={name: each.driver() for name, each in description.drivers.items()},
        mirrors=[Mirror(each.axis, each.at, each.soft, each.fluid) for each in description.mirrors],
        interior=description.interior,
        order=description.order,
        accuracy=description.accuracy,
        tolerance=description.tolerance,
        device=device,
        comm=comm,
    )


def _scene_of(description: Description, model: Model) -> Scene:
    sources: dict[str, Source] = {}
    for name, given in description.sources.items():
        check_coordinates(model.mesh, f"The source {name!r}", given.position or given.direction or [])
        amplitude = complex(*np.atleast_1d(given.amplitude))
        if not given.position:
            sources[name] = PlaneWave(given.direction or [], amplitude)
        elif given.on_surface:
            sources[name] = PointSource(on_surface(model.mesh, [given.position])[0], amplitude)
        else:
            sources[name] = PointSource(given.position, amplitude)

    angles = []
    if fan := description.incidence:
        check_coordinates(model.mesh, "`incidence`", fan.front)
        angles = fan.angles.listed()
        sources |= {f"{angle:g}°": PlaneWave(each) for angle, each in zip(angles, fan.directions(), strict=True)}
    return Scene(model, sources, angles, description.reference)


def _name_of(fluid: Fluid, given_by: str) -> str:
    if isinstance(fluid, Porous):
        return f"porous, {fluid.flow_resistivity:g} Pa·s/m²"
    return "air" if fluid == AIR else "water" if fluid == WATER else f"that of {given_by}"


def _outputs_of(description: Description, scene: Scene) -> list[Output]:
    outputs = []
    for kind in OUTPUTS:
        given = getattr(description, kind.key, None)
        if kind.is_wanted(given, scene):
            outputs.append(kind(given, scene))
    return outputs


class Study:
    """It refuses a case that could not be solved, or whose mesh is too coarse at either end of its frequencies."""

    def __init__(
        self, description: Description, mesh: Mesh, device: str, comm: Any = None, origin: bytes = b""
    ) -> None:
        """`origin` stands for a mesh that is made to suit the top frequency, so that a wider band keeps its records."""
        self._origin = origin
        self.description = description
        self.mesh = mesh
        self.frequencies = description.listed_frequencies()
        self.model = _model_of(description, mesh, device, comm)
        self.scene = _scene_of(description, self.model)
        self.outputs = _outputs_of(description, self.scene)

        # The outputs' own sources follow the scene's.
        sources = list(self.scene.sources.values())
        self._cases_of: dict[str, slice] = {}
        for output in self.outputs:
            own = slice(len(sources), len(sources) + len(output.sources))
            self._cases_of[output.key] = own if output.sources else slice(len(self.scene.cases))
            sources += output.sources
        self.sources = sources
        self._placed = placed(self.model._setup.geometry, sources or None)._replace(several=True)

        self.model._values(self.frequencies[0])
        self.model._values(self.frequencies[-1])

    @functools.cached_property
    def digest(self) -> str:
        """Of all that decides a frequency's reading."""
        keys = (_ALWAYS_DIGESTED | self.description.model_fields_set) - _NEVER_DIGESTED
        text = self.description.model_dump_json(include=keys, exclude={"hrtf": Hrtf.FOR_FILES})
        if self.description.hrtf and self.description.hrtf.grid:
            text += str("distance" in self.description.hrtf.model_fields_set)
        return self._digest_with_mesh(text, b"" if self.description.surface else self._origin)

    @functools.cached_property
    def digest_of_solutions(self) -> str:
        """Of all that decides the solution on the surface. No output and no motor does."""
        cones = [(each.parts, each.direction) for each in self.model.drivers.values()]
        return self._digest_with_mesh(
            self.description.model_dump_json(include=_OF_SOLUTIONS) + repr((self.sources, cones))
        )

    def _digest_with_mesh(self, text: str, origin: bytes = b"") -> str:
        digest = hashlib.sha256(text.encode() + origin)
        if not origin:
            for array in (self.mesh.vertices, self.mesh.elements, self.mesh.parts.starts, self.mesh.parts.members):
                digest.update(np.ascontiguousarray(array).data)
            if self.mesh.order > 1:
                digest.update(np.ascontiguousarray(self.mesh.nodes).data)
        if self.description.mesh.gap is not None:
            digest.update(repr(self.description.mesh.gap).encode())
        digest.update(repr(list(self.mesh.parts)).encode())
        return digest.hexdigest()[:16]

    @functools.cached_property
    def regions(self) -> list[dict[str, Any]]:
        """As `listing.rows_of` gives them, solid ones too."""
        geometry = self.model._setup.geometry
        names = [
            _name_of(fluid, name)
            for fluid, name in zip(self.model._boundary.fluids, geometry.groups.fluid_names, strict=True)
        ]
        return listing.rows_of(
            geometry.regions, [names[each] if each != SOLID else "solid" for each in geometry.fluids.tolist()]
        )

    def forecast(self, frequencies: list[float]) -> Forecast:
        setup = self.model._setup
        cases = self._placed.cases
        values = [self.model._values(each) for each in frequencies]
        bands = self.model._solver.plan(values, self._placed, spread=False)

        top = max(values, key=lambda each: each.frequency)
        size = anchor_bytes(setup.equations(top, cases, setup.tolerance))
        an_anchor = (_LEAST_BUILD + size / _BYTES_A_SECOND) * (1 + _A_CASE * len(cases)) / thread_count() ** _SCALING
        anchors = [len(band.anchors) for band in bands]
        seconds = an_anchor * (sum(anchors) + _BETWEEN_ANCHORS * (len(values) - sum(anchors)))
        return Forecast(bands, seconds, size * max(anchors))

    def readings(self, frequencies: list[float], forecast: Forecast) -> Iterator[Reading]:
        """As they end."""
        values = [self.model._values(each) for each in frequencies]
        for _, answer in self.model._solver.answers(values, self._placed, forecast.bands, None):
            yield self._reading(self.model._result(answer))._replace(
                outcome=answer.outcome if self._keeps(answer) else None
            )

    def _keeps(self, answer: Answer) -> bool:
        """With an accuracy, each frequency has a mesh of its own."""
        return not self.model.accuracy and answer.outcome.x.nbytes * len(self.frequencies) <= _MOST_KEPT

    def read_again(self, frequency: float, outcome: Outcome) -> Reading:
        """From a solution that was kept."""
        answer = Answer(self.model._setup, self.model._values(frequency), self._placed, outcome)
        return self._reading(self.model._result(answer.with_sure_drivers()))

    def _reading(self, result: Result) -> Reading:
        arrays = {output.key: output.read(result, self._cases_of[output.key]) for output in self.outputs}
        return Reading({name: getattr(result, name) for name in _FACTS}, arrays)  # with the outputs' warnings
