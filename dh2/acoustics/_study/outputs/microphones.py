"""The total pressure at named points."""

import itertools

import numpy as np

from dh2._arrays import Array
from dh2.acoustics._model.checks import PointNames
from dh2.acoustics._results.result import Result, level
from dh2.acoustics._study import plots, tables
from dh2.acoustics._study.outputs.output import Figures, Output, Series, Texts
from dh2.acoustics._study.scene import Scene, check_coordinates

_MOST_FRD = 200  # files


class MicrophonesOutput(Output):
    key = "microphones"

    def __init__(self, given: dict[str, list[float]], scene: Scene) -> None:
        super().__init__(given, scene)
        for name, point in given.items():
            check_coordinates(scene.model.mesh, f"The microphone {name!r}", point)
        scene.check_sounds()
        self._names = list(given)
        self._points = np.array(list(given.values()), float)

    @property
    def _responses(self) -> list[tuple[str, str]]:
        """Each microphone with each case."""
        return list(itertools.product(self._names, self._scene.cases))

    @property
    def notes(self) -> list[str]:
        responses = self._responses
        if len(responses) <= _MOST_FRD:
            return []
        microphone, case = responses[_MOST_FRD]
        return [
            f"Only {_MOST_FRD} of the {len(responses)} responses get an FRD file: none from the microphone "
            f"{microphone!r} and the source {case!r} on. microphones.csv has them all."
        ]

    def read(self, result: Result, cases: slice) -> Array:
        """(microphones, cases)."""
        names = PointNames("microphones", self._names)
        pressures = result._heard(self._points, names, total=True)[cases].T
        is_silent = (pressures == 0).any(axis=1)
        if is_silent.any():
            result._warn(
                f"At {result.frequency:g} Hz the microphone {names.of(int(is_silent.argmax()))} hears nothing at all, "
                "so its level is −inf."
            )
        return pressures

    def texts(self, series: Series) -> Texts:
        scene = self._scene
        polar_form = tables.levels_and_phases(series.values, scene.reference)
        yield (
            "microphones.csv",
            tables.of_pressures(series.frequencies, scene.cases, "microphone", self._names, polar_form),
        )

        labels = [scene.with_case(f"response {name}", case) for name, case in self._responses[:_MOST_FRD]]
        by_response = polar_form.reshape(len(polar_form), -1, 2)
        for number, name in enumerate(tables.file_names(labels)):
            yield f"{name}.frd", tables.of_response(series.frequencies, *by_response[:, number].T)

    def figures(self, series: Series) -> Figures:
        reference = self._scene.reference
        names = [self._scene.with_case(name, case, ", ") for name, case in self._responses]
        levels = level(series.values, reference).reshape(len(series.values), -1)
        yield "response.png", plots.curves(series.frequencies, levels, names, f"Level, dB re {1e6 * reference:g} µPa")
