"""Burton and Miller's coupling α, which weighs a body's derivative equation against its value equation.

Its modulus 1/η keeps the two of like size, so bodies of very different sizes each need their own. Its phase decides two
things. An imaginary α has no spurious resonance, but it turns the discretisation's error into a loss, which flattens
the model's true resonances. A real α loses nothing, but fails where a body's inside resonates with ∂u/∂n + ηu = 0 on
its wall. So α is real up to near the lowest such resonance, and imaginary beyond it.
"""

import numpy as np

from dh2._arrays import Array
from dh2.acoustics._model.geometry import Geometry

_CLASS_RATIO = 16.0  # bodies share one α, and so one block of the matrix, if their sizes are within this ratio
_STEEPNESS = 12  # the phase is 45° at the resonance, 6° at 0.8 of it, and 0.02° at half of it
_DIRICHLET_ROOT = {2: 2.4048, 3: np.pi}  # κ·radius at the lowest resonance within a soft ball


class Coupling:
    """The bodies in classes of like size, and the α of each class in each domain."""

    def __init__(self, geometry: Geometry) -> None:
        self._dimension = geometry.mesh.dimension

        sizes = [geometry.size]
        for size in np.unique(geometry.body_size)[::-1].tolist():
            if size < sizes[-1] / _CLASS_RATIO:
                sizes.append(size)
        self.sizes = np.array(sizes)  # of each class's largest body, descending
        self.size_class = np.searchsorted(-self.sizes, -geometry.body_size, side="right") - 1  # of each element

        # A wall round a domain has no inside that could resonate: what lies behind it is unbounded.
        self._volumes = np.zeros((len(geometry.domains), len(sizes)))
        at = np.flatnonzero((geometry.body_volume > 0) & (geometry.front >= 0))
        np.maximum.at(self._volumes, (geometry.front[at], self.size_class[at]), geometry.body_volume[at])

    def alphas(self, wavenumbers: Array) -> Array:
        """(domains, size classes), from each domain's wave number."""
        kappa = np.abs(wavenumbers)[:, None]
        eta = kappa + 2 / self.sizes
        nearness = (kappa**2 * self._inverse_square_of_resonance(eta)) ** (_STEEPNESS / 2)
        return np.asarray(np.exp(0.5j * np.pi * nearness / (1 + nearness)) / eta)

    def _inverse_square_of_resonance(self, eta: Array) -> Array:
        """An upper bound of 1/κ² at the lowest spurious resonance of a real α.

        Of all bodies with one volume, the ball resonates lowest (Bossel and Daners). Its resonance lies above the
        harmonic sum of the limits for a small and a large η.
        """
        unit_ball = np.pi if self._dimension == 2 else 4 * np.pi / 3
        radius = (self._volumes / unit_ball) ** (1 / self._dimension)
        return np.asarray(radius / (self._dimension * eta) + (radius / _DIRICHLET_ROOT[self._dimension]) ** 2)
