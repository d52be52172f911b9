"""The pressure in all directions round a loudspeaker."""

from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from dh2._arrays import Array, some_of
from dh2.acoustics._results.result import Result, level
from dh2.acoustics._study import plots, tables
from dh2.acoustics._study.keys import Real
from dh2.acoustics._study.outputs.output import Figures, Output, Series
from dh2.acoustics._study.outputs.stand import StandTable
from dh2.acoustics._study.scene import Scene

_RANGE_DB = 30


class Balloon(StandTable):
    step: Annotated[Real, Field(ge=1, le=90)] = 10.0


class BalloonOutput(Output):
    key = "balloon"

    def __init__(self, given: Balloon, scene: Scene) -> None:
        super().__init__(given, scene)
        self._stand = given.stand(self.key, scene)
        quarter = round(90 / given.step)
        self._azimuths = np.linspace(-180, 180, 4 * quarter + 1)[1:]
        self._elevations = np.linspace(-90, 90, 2 * quarter + 1)
        self._points = self._stand.at(self._azimuths, self._elevations[:, None])

    def read(self, result: Result, cases: slice) -> Array:
        """(elevations, azimuths), of the first case."""
        return np.asarray(result._heard_round(self._points, "points of `balloon`")[cases][0])

    def finish(self, folder: Path, series: Series) -> None:
        labels = {"elevation_degrees": self._elevations.tolist(), "azimuth_degrees": self._azimuths.tolist()}
        columns = {
            "level_db": level(series.values, self._scene.reference),
            "phase_degrees": tables.phases(series.values),
        }
        tables.write(folder / "balloon.csv", tables.of_columns(series.frequencies, labels, columns))

    def figures(self, series: Series) -> Figures:
        from matplotlib import cm, colors

        figure = plots.new_figure(9)
        scale = cm.ScalarMappable(colors.Normalize(-_RANGE_DB, 0), "magma")
        directions = (self._points - self._stand.centre) @ self._stand.frame.T / self._stand.distance
        directions = np.concatenate([directions, directions[:, :1]], axis=1)
        for place, at in enumerate(some_of(len(series.frequencies), plots.MOST_FREQUENCIES).tolist()):
            levels = plots.decibels(np.concatenate([series.values[at], series.values[at, :, :1]], axis=1))
            levels = np.maximum(levels - levels.max(), -_RANGE_DB)
            axes: Any = figure.add_subplot(2, 3, place + 1, projection="3d", title=f"{series.frequencies[at]:.0f} Hz")
            surface = directions * (1 + levels / _RANGE_DB)[:, :, None]
            axes.plot_surface(*np.moveaxis(surface, 2, 0), facecolors=scale.to_rgba(levels), rstride=1, cstride=1)
            axes.quiver(1, 0, 0, 0.45, 0, 0, color="black")
            axes.set(xlim=(-0.8, 0.9), ylim=(-0.8, 0.9), zlim=(-0.85, 0.85), box_aspect=(1, 1, 1))
            axes.view_init(elev=20, azim=-65)
            axes.set_axis_off()
        figure.colorbar(scale, ax=figure.axes, label="Level below the loudest direction, dB. The arrow is the front")
        yield "balloon.png", figure
