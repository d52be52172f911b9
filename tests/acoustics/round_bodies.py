"""A unit sphere or circle of each condition under a plane wave, and how far a result is from its series."""

import numpy as np
from scipy.special import jv, jvp

from dh2 import acoustics as ac
from tests.acoustics import series
from tests.support.exact import relative

_IMPEDANCE = 9 + 3j
_SPEED = 1.6  # over the medium's
_DENSITY = 2.5
CONDITIONS = {
    "soft": ac.Soft(),
    "hard": ac.Hard(),
    "impedance": ac.Impedance(_IMPEDANCE),
    "fluid": ac.Fluid(2 * np.pi * _SPEED, _DENSITY),
}
WAVES = {2: ac.PlaneWave([1, 0]), 3: ac.PlaneWave([0, 0, 1])}
_ANGLES = np.arccos(np.linspace(-0.98, 0.98, 50))  # even over a sphere


def _ratio(name, k):
    """∂p/∂r over p."""
    return {"soft": np.inf, "hard": 0, "impedance": -2j * np.pi * k / _IMPEDANCE}[name]


def _of_sphere(name, k):
    coefficients = series.fluid(k, k / _SPEED, _DENSITY)[0] if name == "fluid" else series.scattered(k, _ratio(name, k))
    return series.far_field(coefficients, k, np.cos(_ANGLES))


def _of_circle(name, k):
    inner = k / _SPEED
    if name == "fluid":
        return series.of_circle(k, _ANGLES, lambda n: inner * jvp(n, inner) / _DENSITY, lambda n: jv(n, inner))
    if name == "soft":
        return series.of_circle(k, _ANGLES, lambda _: 1, lambda _: 0)
    return series.of_circle(k, _ANGLES, lambda _: _ratio(name, k), lambda _: 1)


def error_of(result, name):
    """In the far field. The medium must be `UNIT`, and the source one of `WAVES`."""
    k = result.frequency
    if result.mesh.dimension == 2:
        return relative(result.far_field(np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES)])), _of_circle(name, k))
    turns = 2.4 * np.arange(len(_ANGLES))
    directions = np.column_stack([np.sin(_ANGLES) * np.cos(turns), np.sin(_ANGLES) * np.sin(turns), np.cos(_ANGLES)])
    return relative(result.far_field(directions), _of_sphere(name, k))
