"""Head-related transfer functions, by reciprocity: each ear is a source, and is heard all round the head.

They are written in the SOFA format (AES69), whose time factor is exp(+iωt).
"""

import importlib
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from dh2._arrays import Array
from dh2._errors import InputError
from dh2.acoustics._model.checks import PointNames
from dh2.acoustics._model.sources import Case, PointSource, Source
from dh2.acoustics._results.result import Result
from dh2.acoustics._study import plots, tables
from dh2.acoustics._study.keys import Direction, Point, Positive, Real, Table
from dh2.acoustics._study.outputs.output import Figures, Output, Series
from dh2.acoustics._study.scene import Scene, check_coordinates, on_surface

_MAP_LIMITS = (-15, 10)  # dB


class Hrtf(Table):
    left: Point
    right: Point
    front: Direction = [1.0, 0.0, 0.0]
    distance: Positive = 1.2
    step: Annotated[Real, Field(ge=1, le=90)] = 10.0


def _sofar() -> Any:
    try:
        return importlib.import_module("sofar")
    except ImportError:
        raise InputError("`hrtf` is written by sofar, which is not installed: pip install '.[sofa]'.") from None


def _check(given: Hrtf, scene: Scene) -> None:
    model = scene.model
    for name in ("left", "right", "front"):
        check_coordinates(model.mesh, f"`hrtf.{name}`", getattr(given, name))
    if scene.is_driven or model.mirrors or model.interior or model.mesh.dimension != 3:
        raise InputError("`hrtf` needs a whole head in 3D, in the open, with no driven part.")
    if not np.cross(np.subtract(given.left, given.right), given.front).any():
        raise InputError("In `hrtf`, the front must be across the line between the two ears.")


def _unit(vector: Array) -> Array:
    return np.asarray(vector / (np.linalg.norm(vector) + 1e-300))


def _grid(step: float) -> Array:
    """(directions, 2) azimuths and elevations in degrees. A pole stands once."""
    rings = int(90 / step)
    angles = []
    for elevation in step * np.arange(-rings, rings + 1):
        azimuth_step = step if abs(elevation) < 90 else 360
        angles += [(azimuth, elevation) for azimuth in np.arange(0, 360 - 1e-9, azimuth_step)]
    return np.array(angles)


class HrtfOutput(Output):
    key = "hrtf"

    def __init__(self, given: Hrtf, scene: Scene) -> None:
        super().__init__(given, scene)
        _check(given, scene)
        self._distance = given.distance
        self._angles = _grid(given.step)
        self._ears = on_surface(scene.model.mesh, [given.left, given.right])
        self._centre = self._ears.mean(axis=0)

        left = _unit(self._ears[0] - self._ears[1])
        top = _unit(np.cross(given.front, left))
        self._frame = np.array([np.cross(left, top), left, top])  # rows to the front, the left and the top

    @property
    def sources(self) -> list[Source]:
        return [PointSource(ear) for ear in self._ears]

    def check_writable(self) -> None:
        _sofar()

    def read(self, result: Result, cases: slice) -> Array:
        """(directions, ears), over what the middle of the head would hear without the head."""
        azimuth, elevation = np.radians(self._angles).T
        ring = np.cos(elevation)
        towards = np.column_stack([np.cos(azimuth) * ring, np.sin(azimuth) * ring, np.sin(elevation)])
        points = self._centre + self._distance * towards @ self._frame
        names = PointNames("points of `hrtf`", [f"azimuth {a:g}°, elevation {e:g}°" for a, e in self._angles.tolist()])

        heard = result._heard(points, names, total=True)[cases]
        without_head = Case.of_point(self._centre, 1).wave(result._wavenumber, points).value
        with np.errstate(all="ignore"):
            ratios = heard / without_head
        if np.isfinite(heard).all():
            result._check_finite(ratios, names, "the medium's loss leaves nothing of the sound at that distance")
        return np.asarray(ratios.T)

    def figures(self, series: Series) -> Figures:
        azimuths, elevations = self._angles.T
        is_level = elevations == 0
        figure = plots.new_figure(11)
        for ear, name in enumerate(("Left", "Right")):
            title = f"{name} ear, in the horizontal plane"
            axes = figure.add_subplot(1, 2, ear + 1, title=title, ylabel="Azimuth, degrees")
            levels = plots.decibels(series.values[:, is_level, ear])
            image = plots.add_map(axes, series.frequencies, azimuths[is_level], levels, _MAP_LIMITS)
        figure.colorbar(image, label="dB")
        yield "hrtf.png", figure

    def finish(self, folder: Path, series: Series) -> None:
        data = np.moveaxis(series.values, 0, -1).conj()
        sofa = _sofar().Sofa("SimpleFreeFieldHRTF")
        sofa.N = series.frequencies
        sofa.Data_Real = data.real
        sofa.Data_Imag = data.imag
        sofa.SourcePosition = np.column_stack([self._angles, np.full(len(self._angles), self._distance)])
        sofa.ReceiverPosition = ((self._ears - self._centre) @ self._frame.T)[:, :, None]
        sofa.GLOBAL_ApplicationName = "dh2"
        sofa.GLOBAL_Origin = "Boundary elements, by reciprocity"
        sofa.verify()
        with tables.replacing(folder / "hrtf.sofa", ".sofa") as partial:
            _sofar().write_sofa(str(partial), sofa)
