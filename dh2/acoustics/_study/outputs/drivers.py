"""The drivers' impedance and excursion, and the fluid's load on them. Every study that has some gets it."""

import itertools
from pathlib import Path

import numpy as np

from dh2._arrays import Array
from dh2.acoustics._results.result import Result
from dh2.acoustics._study import plots, tables
from dh2.acoustics._study.outputs.output import Figures, Output, Series, Texts
from dh2.acoustics._study.scene import Scene

# The columns of a driver's row. Its load by each driver follows them.
_EXCURSION, _VELOCITY, _CURRENT, _IMPEDANCE, _ALONE = range(5)


class DriversOutput(Output):
    key = "drivers"

    def __init__(self, given: object, scene: Scene) -> None:
        super().__init__(given, scene)
        self._names = list(scene.model.drivers)

    def read(self, result: Result, cases: slice) -> Array:
        """(drivers, 5 + drivers), of the first case."""
        mechanics = result._answer.mechanics
        states = [vars(each) for each in result.drivers.values()]
        own = [
            [np.ravel(state[name])[0] for name in ("excursion", "velocity", "current", "impedance")] for state in states
        ]
        return np.column_stack([own, mechanics.impedances_alone, mechanics.radiation_impedance])

    def texts(self, series: Series) -> Texts:
        values = series.values
        columns = {
            "excursion_mm": 1e3 * np.abs(values[..., _EXCURSION]),
            "velocity_m_s": np.abs(values[..., _VELOCITY]),
            "current_a": np.abs(values[..., _CURRENT]),
            "impedance_ohm": np.abs(values[..., _IMPEDANCE]),
            "impedance_degrees": tables.phases(values[..., _IMPEDANCE]),
        }
        yield "drivers.csv", tables.of_columns(series.frequencies, {"driver": self._names}, columns)

        loads = values[..., _ALONE + 1 :].conj()
        columns = {"resistance_ns_m": loads.real, "reactance_ns_m": loads.imag}
        labels = {"force_on": self._names, "motion_of": self._names}
        yield "radiation_impedance.csv", tables.of_columns(series.frequencies, labels, columns)

    def finish(self, folder: Path, series: Series) -> None:
        for number, stem in self._scene.fed_drivers.items():
            alone = series.values[:, number, _ALONE]
            tables.write(
                folder / f"{stem}.zma", tables.of_response(series.frequencies, np.abs(alone), tables.phases(alone))
            )

    def figures(self, series: Series) -> Figures:
        frequencies, values = series
        if fed := list(self._scene.fed_drivers):
            names = [self._names[each] for each in fed]
            yield (
                "impedance.png",
                plots.curves(frequencies, np.abs(values[:, fed, _ALONE]), names, "Impedance, Ω", least=0),
            )
        excursions = 1e3 * np.abs(values[..., _EXCURSION])
        yield "excursion.png", plots.curves(frequencies, excursions, self._names, "Peak excursion, mm", least=0)

        own = np.diagonal(values[..., _ALONE + 1 :], axis1=1, axis2=2)
        parts = np.abs(np.stack([own.real, own.imag], axis=2)).reshape(len(own), -1)
        names = [f"{name}, {part}" for name, part in itertools.product(self._names, ("resistance", "|reactance|"))]
        figure = plots.curves(frequencies, parts, names, "Radiation impedance, N·s/m")
        figure.axes[0].set_yscale("log", nonpositive="mask")
        figure.axes[0].autoscale(axis="y")
        yield "radiation_impedance.png", figure
