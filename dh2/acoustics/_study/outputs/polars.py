"""The horizontal and the vertical circle round a loudspeaker, as the files that crossover programs take."""

from pathlib import Path
from typing import Annotated

import numpy as np
from pydantic import Field

from dh2._arrays import Array
from dh2.acoustics._results.result import Result, level
from dh2.acoustics._study import plots, tables
from dh2.acoustics._study.keys import Real
from dh2.acoustics._study.outputs.output import Figures, Output, Series
from dh2.acoustics._study.outputs.stand import StandTable
from dh2.acoustics._study.scene import WHOLE, Scene

FOLDERS = "hor", "ver"
_MAP_LIMITS = (-24, 6)  # dB


class Polars(StandTable):
    step: Annotated[Real, Field(ge=1, le=90)] = 10.0

    @property
    def angles(self) -> Array:
        """In degrees. That behind stands once."""
        angles = self.step * np.arange(-int(180 / self.step), int(180 / self.step) + 1)
        return np.asarray(angles[angles > -180])


class PolarsOutput(Output):
    key = "polars"

    def __init__(self, given: Polars, scene: Scene) -> None:
        super().__init__(given, scene)
        self._stand = given.stand(self.key, scene)
        self._angles = given.angles
        self._stems = [WHOLE, *scene.fed_drivers.values()]

    def read(self, result: Result, cases: slice) -> Array:
        """(1 + fed drivers, 2, angles): the first case, and each driver by itself, without its crossover."""
        points = self._stand.circles(self._angles)
        heard = [result._heard_round(points, "points of `polars`")[cases][:1]]
        if fed := list(self._scene.fed_drivers):
            volts = np.diag(result._answer.mechanics.volts_before_crossover)[fed]
            heard.append(result._fed(volts)._heard_round(points, "points of `polars`"))
        return np.concatenate(heard)

    def finish(self, folder: Path, series: Series) -> None:
        distance = self._stand.distance
        levels = level(series.values, self._scene.reference)
        phases = tables.phases(series.values)
        for name in FOLDERS:
            (folder / name).mkdir(exist_ok=True)
        for number, circle, at in np.ndindex(*series.values.shape[1:]):
            stem, angle = self._stems[number], self._angles[at]
            rows = tables.of_response(series.frequencies, levels[:, number, circle, at], phases[:, number, circle, at])
            text = f"* dh2: hertz, decibels and degrees at {distance:g} m, with the time of flight\n{rows}"
            tables.write(folder / FOLDERS[circle] / f"{stem} {angle:g}.frd", text)
            if circle == angle == 0:
                tables.write(folder / f"{stem}.frd", text)

    def figures(self, series: Series) -> Figures:
        on_axis = series.values[:, :, 0, self._angles == 0][:, :, 0]
        names = [WHOLE, *(f"{stem}, unfiltered" for stem in self._stems[1:])]
        label = f"Level at {self._stand.distance:g} m on the axis, dB"
        yield (
            "on_axis.png",
            plots.curves(series.frequencies, level(on_axis, self._scene.reference), names, label, span=50),
        )

        levels = plots.decibels(series.values[:, 0]) - plots.decibels(on_axis[:, :1, None])
        figure = plots.new_figure(11)
        for circle, title in enumerate(("Horizontal", "Vertical")):
            axes = figure.add_subplot(
                1, 2, circle + 1, title=title, ylabel="Angle, degrees", yticks=range(-180, 181, 45)
            )
            image = plots.add_map(axes, series.frequencies, self._angles, levels[:, circle], _MAP_LIMITS)
        figure.colorbar(image, label="Level over that on the axis, dB")
        yield "polars.png", figure
