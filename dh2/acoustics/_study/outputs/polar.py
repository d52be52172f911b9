"""The scattered or radiated pressure over the angle, in one plane."""

from typing import Any

import numpy as np

from dh2._arrays import Array, some_of
from dh2._errors import InputError
from dh2.acoustics._model.checks import PointNames
from dh2.acoustics._results.result import Result
from dh2.acoustics._study import plots, tables
from dh2.acoustics._study.keys import Fan, Point, Positive
from dh2.acoustics._study.outputs.output import Figures, Output, Series, Texts
from dh2.acoustics._study.scene import Scene, check_coordinates

_LABEL = "Level below the loudest direction, dB"
_RANGE_DB = 40
_MAP_LIMITS = (-30, 0)


class Polar(Fan):
    distance: Positive | None = None  # without one, the far field as at 1 m
    centre: Point | None = None


class PolarOutput(Output):
    key = "polar"

    def __init__(self, given: Polar, scene: Scene) -> None:
        super().__init__(given, scene)
        mesh = scene.model.mesh
        self._centre = np.array(given.centre or np.zeros(mesh.dimension))
        check_coordinates(mesh, "`polar`", given.front)
        check_coordinates(mesh, "The centre of `polar`", self._centre.tolist())
        if scene.model.interior and not given.distance:
            raise InputError("An interior model has no far field: give `polar` a distance.")
        scene.check_sounds()
        self._distance = given.distance
        self._angles = given.angles.listed()
        self._directions = given.directions()

    def read(self, result: Result, cases: slice) -> Array:
        """(angles, cases)."""
        if not self._distance:
            shift = np.exp(1j * result._wavenumber * (self._directions @ self._centre))
            return np.asarray(result.far_field(self._directions)[:, cases] * shift[:, None])

        # What lies behind a plane of symmetry is as real as what lies before it, and needs no warning.
        folded = result._geometry.mirrors.fold(self._centre + self._distance * self._directions)
        names = PointNames("points of `polar`", [f"{angle:g}°" for angle in self._angles])
        return np.asarray((result._heard(folded.points, names, total=False)[cases] * folded.sign).T)

    def texts(self, series: Series) -> Texts:
        scene = self._scene
        polar_form = tables.levels_and_phases(series.values, scene.reference)
        yield (
            "polar.csv",
            tables.of_pressures(series.frequencies, scene.cases, "angle_degrees", self._angles, polar_form),
        )

    def figures(self, series: Series) -> Figures:
        """Of the first case."""
        levels = plots.decibels(series.values[:, :, 0])
        levels -= levels.max(axis=1, keepdims=True)
        yield "polar.png", self._lobes(series.frequencies, levels)

        figure = plots.new_figure()
        axes = figure.add_subplot(ylabel="Angle, degrees")
        image = plots.add_map(axes, series.frequencies, np.array(self._angles), levels, _MAP_LIMITS)
        figure.colorbar(image, label=_LABEL)
        yield "directivity.png", figure

    def _lobes(self, frequencies: Array, levels: Array) -> Any:
        figure = plots.new_figure(6.6)
        axes: Any = figure.add_subplot(projection="polar", title=_LABEL)
        shown = some_of(len(frequencies), plots.MOST_FREQUENCIES)
        lines = axes.plot(np.radians(self._angles), np.maximum(levels[shown], -_RANGE_DB).T)
        axes.set(ylim=(-_RANGE_DB, 0), yticks=range(10 - _RANGE_DB, 1, 10), theta_zero_location="N", theta_direction=-1)
        plots.add_legend(figure, lines, [f"{each:.0f} Hz" for each in frequencies[shown]])
        return figure
