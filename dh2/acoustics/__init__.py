"""From a mesh with named parts to a frequency response, in SI units and with the time factor exp(−iωt)."""

from dh2.acoustics._entry import Model
from dh2.acoustics._model.conditions import AIR, WATER, Fluid, Hard, Impedance, Pressure, Soft, Velocity
from dh2.acoustics._model.mirrors import Mirror
from dh2.acoustics._model.sources import PlaneWave, PointSource
from dh2.acoustics._results.result import Result, level

__all__ = [
    "AIR",
    "WATER",
    "Fluid",
    "Hard",
    "Impedance",
    "Mirror",
    "Model",
    "PlaneWave",
    "PointSource",
    "Pressure",
    "Result",
    "Soft",
    "Velocity",
    "level",
]
