"""Local coordinate systems, as Nastran and Abaqus define them."""

from typing import NamedTuple

import numpy as np
from scipy.special import cosdg, sindg

from dh2._arrays import Array
from dh2._errors import InputError


class System(NamedTuple):
    shape: str  # R, C or S: rectangular, cylindrical or spherical, with angles in degrees
    origin: Array
    axes: Array  # rows

    def place(self, local: Array) -> Array:
        """Cylindrical coordinates are r, θ, z. Spherical ones are r, the angle from z, and that from x."""
        a, b, c = local.T
        if self.shape == "C":
            local = np.column_stack([a * cosdg(b), a * sindg(b), c])
        elif self.shape == "S":
            local = np.column_stack([a * sindg(b) * cosdg(c), a * sindg(b) * sindg(c), a * cosdg(b)])
        return np.asarray(self.origin + local @ self.axes)


def basic(shape: str = "R") -> System:
    return System(shape, np.zeros(3), np.eye(3))


def axes_from(first: Array, in_plane: Array) -> Array:
    """Right-handed unit rows: along `first`, then towards `in_plane`."""
    normal = np.cross(first, in_plane)
    if not np.linalg.norm(normal) > 0:
        raise InputError("the three points of a coordinate system lie on one line")
    axes = np.array([first, np.cross(normal, first), normal])
    return np.asarray(axes / np.linalg.norm(axes, axis=1, keepdims=True))
