"""The boundary integral equations of a plane wave meeting an obstacle. Both are free of spurious resonances."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from dh2 import InputError, Mesh, Operator
from dh2._arrays import Array
from dh2._mesh.geometry import scaled_normals
from dh2._mesh.topology import facets_of
from dh2_client import RemoteOperator

AnyOperator = Operator | RemoteOperator


@dataclass(frozen=True)
class Scattering:
    """For the total field u: on a soft surface the unknown is ∂u/∂n, and on a hard one u itself."""

    mesh: Mesh
    wavenumber: float
    hard: bool
    direction: Array  # a unit vector
    closed: bool

    @staticmethod
    def of(mesh: Mesh, wavenumber: float, hard: bool, direction: Array) -> "Scattering":
        facets = facets_of(mesh.elements)
        closed = not facets.balance.any()
        if hard and not closed:
            raise InputError(
                "A sound-hard obstacle needs a closed surface, but this one is open "
                f"or branches at {np.count_nonzero(facets.balance)} edges. "
                "Close it, or use --boundary soft."
            )
        if direction.shape != (mesh.dimension,) or not 0 < np.linalg.norm(direction) < np.inf:
            raise InputError(f"The direction must be {mesh.dimension} finite numbers that are not all zero.")
        return Scattering(mesh, wavenumber, hard, direction / np.linalg.norm(direction), closed)

    @property
    def _coupling(self) -> float:
        """κ, but at low frequency what keeps the two equations of like size."""
        return max(self.wavenumber, 2 / float(np.ptp(self.mesh.vertices, axis=0).max()))

    @property
    def request(self) -> dict[str, Any]:
        if self.hard:  # Burton and Miller: (½ − K)u = u_inc, plus i/κ times Wu = ∂u_inc/∂n
            return {
                "operator": {"identity": 0.5, "double_layer": -1, "hypersingular": 1j / self._coupling},
                "space": "p1",
            }
        if self.closed:
            return {
                "operator": {"identity": 0.5, "adjoint_double_layer": 1, "single_layer": -1j * self._coupling},
                "space": "p0",
            }
        return {"operator": "single_layer", "space": "p0"}  # an open sheet has no interior to resonate

    def load(self, operator: AnyOperator) -> Array:
        value = operator.plane_wave(self.direction)
        if not self.closed:
            return value
        slope = operator.plane_wave(self.direction, derivative=True)
        return value + 1j / self._coupling * slope if self.hard else slope - 1j * self._coupling * value

    def layers(self, solution: Array) -> dict[str, Array]:
        """The densities whose potential is the scattered field."""
        return {"double_layer": solution} if self.hard else {"single_layer": -solution}

    def incident(self, points: Array) -> Array:
        return np.asarray(np.exp(1j * self.wavenumber * (points @ self.direction)))

    def measures(self) -> Array:
        return np.asarray(np.linalg.norm(scaled_normals(self.mesh.vertices[self.mesh.elements]), axis=1))
