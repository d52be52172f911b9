"""The exact scattering of a plane wave by the unit sphere."""

import numpy as np
from scipy.special import spherical_jn, spherical_yn

from dh2._arrays import Array


def far_field(wavenumber: float, cosines: Array, hard: bool) -> Array:
    """The pattern, at the cosines of the angles from the wave's direction."""
    n = np.arange(int(wavenumber + 6 * wavenumber ** (1 / 3)) + 10)
    j = spherical_jn(n, wavenumber, derivative=hard)
    y = spherical_yn(n, wavenumber, derivative=hard)
    return np.asarray(np.polynomial.legendre.legval(cosines, 1j / wavenumber * (2 * n + 1) * j / (j + 1j * y)))
