"""Burton and Miller's coupling α, which weighs a body's derivative equation against its value equation.

Its modulus 1/η keeps the two of like size, so bodies of very different sizes each need their own. Its phase decides two
things. An imaginary α has no spurious resonance, but it turns the discretisation's error into a loss, which flattens
the model's true resonances. A real α loses nothing, but fails where a body's inside resonates with ∂u/∂n + ηu = 0 on
its wall. So α is real up to near the lowest such resonance, and imaginary beyond it.
"""

import numpy as np

from dh2._arrays import Array, groups, unique_rows
from dh2._mesh.topology import components
from dh2.acoustics._model.geometry import Geometry
from dh2.acoustics._model.regions import WALL

_CLASS_RATIO = 16.0  # bodies share one α, and so one block of the matrix, if their sizes are within this ratio
_STEEPNESS = 12  # the phase is 45° at the resonance, 6° at 0.8 of it, and 0.02° at half of it
_DIRICHLET_ROOT = {2: 2.4048, 3: np.pi}  # κ·radius at the lowest resonance within a soft ball


def _pockets(geometry: Geometry, size_class: Array, class_count: int) -> Array:
    """(domains, size classes): the largest bounded volume that lies behind such sides, and outside their domain.

    It may hold solids and other fluids. Behind a wall round the domain there is none that could resonate.
    """
    regions = geometry.regions
    of_side = np.where(geometry.in_mirror, WALL, regions.of_side)
    touching = unique_rows(of_side)[0]
    stands = geometry.is_active & ~geometry.in_mirror
    faces = unique_rows(np.column_stack([geometry.domain[stands], size_class[stands], of_side[:, ::-1][stands]]))[0]

    largest = np.zeros((len(geometry.domains), class_count))
    for domain, at in groups(faces[:, 0]):
        is_outside = geometry.domain_of_region != domain
        pocket = components(len(is_outside), touching[is_outside[touching].all(axis=1)])
        volumes = np.bincount(pocket, np.where(is_outside, regions.volumes, 0))[pocket[faces[at, 2]]]
        np.maximum.at(largest[domain], faces[at, 1], np.where(np.isfinite(volumes), np.abs(volumes), 0))
    return largest


class Coupling:
    """The bodies in classes of like size, and the α of each class in each domain."""

    def __init__(self, geometry: Geometry) -> None:
        self._dimension = geometry.mesh.dimension

        sizes = [geometry.size]
        for size in np.unique(geometry.body_sizes)[::-1].tolist():
            if size < sizes[-1] / _CLASS_RATIO:
                sizes.append(size)
        self.sizes = np.array(sizes)  # of each class's largest body, descending
        of_body = np.searchsorted(-self.sizes, -geometry.body_sizes, side="right") - 1
        self.size_class = of_body[geometry.body]  # of each side
        self._volumes = _pockets(geometry, self.size_class, len(sizes))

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
