"""Working coordinates, in which integrals are near 1 whatever the mesh's units and place."""

from dataclasses import dataclass

import numpy as np

from dh2._arrays import Array
from dh2._element.flat.geometry import edge_lengths

_SAMPLED_ELEMENTS = 5000


@dataclass(frozen=True)
class Frame:
    """Centred on a mesh, with a typical edge about 1 long."""

    origin: Array
    unit: float  # a power of two, so that scaling rounds nothing

    @staticmethod
    def of(vertices: Array, elements: Array) -> "Frame":
        corners = vertices[elements[:: len(elements) // _SAMPLED_ELEMENTS + 1]]
        typical_edge = np.median(edge_lengths(corners).max(axis=1))
        return Frame(np.median(corners[:, 0], axis=0), float(2.0 ** np.round(np.log2(typical_edge))))

    def __call__(self, points: Array) -> Array:
        """The working coordinates of points."""
        return np.asarray((points - self.origin) / self.unit)
