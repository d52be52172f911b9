"""Directional H² matrices for the Helmholtz boundary integral operators."""

from dh2 import acoustics, shapes
from dh2._errors import AccuracyWarning, DeviceError, InputError, MemoryLimitError
from dh2._mesh.mesh import Mesh
from dh2._mesh.reading import read_mesh
from dh2._operator.entry import build, estimate, load, save
from dh2._operator.operator import Operator, Solution

__version__ = "0.3.0"

__all__ = [
    "AccuracyWarning",
    "DeviceError",
    "InputError",
    "MemoryLimitError",
    "Mesh",
    "Operator",
    "Solution",
    "__version__",
    "acoustics",
    "build",
    "estimate",
    "load",
    "read_mesh",
    "save",
    "shapes",
]
