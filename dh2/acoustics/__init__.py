"""From a mesh with named parts to a frequency response, in SI units and with the time factor exp(−iωt)."""

from dh2.acoustics._entry import Model
from dh2.acoustics._model.conditions import (
    Admittance,
    Hard,
    Impedance,
    Lining,
    Motion,
    Open,
    Pressure,
    Screen,
    Sides,
    Soft,
    Velocity,
)
from dh2.acoustics._model.drivers import Driver
from dh2.acoustics._model.fluids import AIR, WATER, Fill, Fluid, Porous
from dh2.acoustics._model.listing import Region
from dh2.acoustics._model.mirrors import Mirror
from dh2.acoustics._model.sources import PlaneWave, PointSource
from dh2.acoustics._results.mechanics import DriverState
from dh2.acoustics._results.result import Result, level
from dh2.acoustics._results.spinorama import Spinorama

__all__ = [
    "AIR",
    "WATER",
    "Admittance",
    "Driver",
    "DriverState",
    "Fill",
    "Fluid",
    "Hard",
    "Impedance",
    "Lining",
    "Mirror",
    "Model",
    "Motion",
    "Open",
    "PlaneWave",
    "PointSource",
    "Porous",
    "Pressure",
    "Region",
    "Result",
    "Screen",
    "Sides",
    "Soft",
    "Spinorama",
    "Velocity",
    "level",
]
