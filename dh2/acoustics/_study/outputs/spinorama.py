"""The curves of CTA-2034."""

import dataclasses

from dh2._arrays import Array
from dh2.acoustics._results import spinorama
from dh2.acoustics._results.result import Result
from dh2.acoustics._study import plots, tables
from dh2.acoustics._study.outputs.output import Figures, Output, Series, Texts
from dh2.acoustics._study.outputs.stand import StandTable
from dh2.acoustics._study.scene import Scene

_CURVES = [each.name for each in dataclasses.fields(spinorama.Spinorama)]
_LEVELS = 5  # of those; the rest are indices
_RANGE_DB = 50


class SpinoramaOutput(Output):
    key = "spinorama"

    def __init__(self, given: StandTable, scene: Scene) -> None:
        super().__init__(given, scene)
        self._stand = given.stand(self.key, scene)

    def read(self, result: Result, cases: slice) -> Array:
        """(cases, 2, angles): the pressure on the circles."""
        return result._heard_round(self._stand.circles(spinorama.ANGLES), "points of `spinorama`")[cases]

    def texts(self, series: Series) -> Texts:
        curves = spinorama.curves_of(series.values, self._scene.reference)
        columns = {f"{name}_db": each for name, each in zip(_CURVES, curves, strict=True)}
        yield "spinorama.csv", tables.of_columns(series.frequencies, {"source": self._scene.cases}, columns)

    def figures(self, series: Series) -> Figures:
        """Of the first case. The indices stand at the bottom, on the same scale."""
        curves = spinorama.curves_of(series.values[:, 0], self._scene.reference).T
        top = 5 * (curves[:, :_LEVELS].max() // 5 + 1)
        zero = top - _RANGE_DB + 5
        curves[:, _LEVELS:] += zero
        names = [name.replace("_", " ").capitalize() for name in _CURVES]
        figure = plots.curves(series.frequencies, curves, names, f"Level at {self._stand.distance:g} m, dB")
        axes = figure.axes[0]
        axes.set_ylim(top - _RANGE_DB, top)
        indices = axes.secondary_yaxis("right", functions=(lambda y: y - zero, lambda y: y + zero))
        indices.set_ticks([0, 5, 10, 15])
        indices.set_ylabel("Index, dB", loc="bottom")
        yield "spinorama.png", figure
