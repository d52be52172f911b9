"""The power of the driven parts. Every study that has some gets it."""

from dh2._arrays import Array
from dh2.acoustics._results.result import Result
from dh2.acoustics._study import plots, tables
from dh2.acoustics._study.outputs.output import Figures, Output, Series, Texts
from dh2.acoustics._study.scene import Scene

_PICOWATT = 1e-12


class PowerOutput(Output):
    key = "power"

    @staticmethod
    def is_wanted(given: None, scene: Scene) -> bool:
        return scene.is_driven

    def read(self, result: Result, cases: slice) -> Array:
        """(cases,)."""
        watts: Array = result.power[cases]
        return watts

    def texts(self, series: Series) -> Texts:
        yield "power.csv", tables.of_numbers(series.frequencies, self._scene.cases, "power_w", series.values)

    def figures(self, series: Series) -> Figures:
        levels = plots.decibels(series.values / _PICOWATT) / 2  # a power is an amplitude's square
        yield "power.png", plots.curves(series.frequencies, levels, self._scene.cases, "Power, dB re 1 pW")
