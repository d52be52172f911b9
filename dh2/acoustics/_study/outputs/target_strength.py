"""The echo of each plane wave. Every study that has one gets it."""

import math
from typing import Any

from dh2._arrays import Array
from dh2.acoustics._model.sources import PlaneWave
from dh2.acoustics._results.result import Result
from dh2.acoustics._study import plots, tables
from dh2.acoustics._study.outputs.output import Figures, Output, Series, Texts
from dh2.acoustics._study.scene import Scene

_LABEL = "Target strength, dB re 1 m²"


class TargetStrengthOutput(Output):
    key = "target_strength"

    def __init__(self, given: None, scene: Scene) -> None:
        super().__init__(given, scene)
        self._waves = [number for number, each in enumerate(scene.sources.values()) if isinstance(each, PlaneWave)]
        self._names = [scene.cases[number] for number in self._waves]

    @staticmethod
    def is_wanted(given: None, scene: Scene) -> bool:
        return any(isinstance(each, PlaneWave) for each in scene.sources.values())

    def read(self, result: Result, cases: slice) -> Array:
        """(plane waves,)."""
        return result._target_strengths(self._waves)

    def texts(self, series: Series) -> Texts:
        yield (
            "target_strength.csv",
            tables.of_numbers(series.frequencies, self._names, "target_strength_db", series.values),
        )

    def figures(self, series: Series) -> Figures:
        yield "target_strength.png", plots.curves(series.frequencies, series.values, self._names, _LABEL)
        if len(self._scene.fan_angles) > plots.MOST_CURVES:
            yield "incidence.png", self._over_the_angle(series)

    def _over_the_angle(self, series: Series) -> Any:
        angles = self._scene.fan_angles
        shown = slice(None, None, math.ceil(len(series.frequencies) / plots.MOST_FREQUENCIES))
        figure = plots.new_figure()
        axes = figure.add_subplot(xlabel="Angle, degrees", ylabel=_LABEL)
        lines = axes.plot(angles, series.values[shown, -len(angles) :].T)
        plots.add_legend(figure, lines, [f"{each:.0f} Hz" for each in series.frequencies[shown]])
        return figure
