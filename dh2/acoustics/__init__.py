"""From a mesh with named parts to a frequency response, in SI units and with the time factor exp(−iωt)."""

from dh2.acoustics._conditions import AIR, WATER, Fluid, Hard, Impedance, Pressure, Soft, Velocity
from dh2.acoustics._mirrors import Mirror
from dh2.acoustics._model import Model
from dh2.acoustics._result import Result, level
from dh2.acoustics._sources import PlaneWave, PointSource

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
