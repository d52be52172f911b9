"""Where the lattice lies, and how large its cells are."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from dh2._arrays import Array
from dh2._element.table import Elements
from dh2._schemes.lattice import tuning

_SAMPLED_LEAVES = 256


@dataclass(frozen=True)
class Lattice:
    corner: Array
    root: float  # its edge
    leaf: float  # a typical leaf's

    def edge(self, level: int) -> float:
        return self.root * 0.5**level

    @staticmethod
    def around(mesh: Elements, targets: Elements, width: float, calm: float, tolerance: float) -> "Lattice":
        """Size the root so that a typical leaf and its neighbours hold `width` of the mesh's elements.

        If many leaves would then need directions, one level gets the edge `calm`, the longest that needs none.
        """
        dimension = mesh.corner_count
        bounds = [mesh.bounds(), targets.bounds()]
        low = np.min(bounds, axis=(0, 1))[:dimension]
        high = np.max(bounds, axis=(0, 1))[:dimension]
        extent = (high - low).max()

        edges = _edges_that_hold(mesh, width)
        leaf = calm if np.quantile(edges, 0.9) > calm else float(np.median(edges)) or 1.0
        if dimension == 3:
            leaf *= tuning.shrinking(leaf / calm, extent / calm, tolerance)
        root = leaf * 2.0 ** max(0, math.ceil(math.log2(1.6 * extent / leaf)))

        # A third of the way in is a third from a wall on every level: planes of symmetry, and flat meshes, keep off the
        # cells' faces, where the bases are least accurate.
        return Lattice((low + high) / 2 - root / 3, root, leaf)


def _edges_that_hold(mesh: Elements, width: float) -> Array:
    """At random places of the mesh: the edge of a cell that holds so many elements, together with its neighbours."""
    step = max(1, min(int(width) // 100, mesh.size // 4096))
    centres = mesh.centroids[::step, : mesh.corner_count]
    sample = np.random.default_rng(0).integers(len(centres), size=_SAMPLED_LEAVES)
    search = KDTree(centres, balanced_tree=False, compact_nodes=False)
    distances, _ = search.query(centres[sample], [min(int(width / step), len(centres))], p=np.inf)
    return np.asarray(2 / 3 * np.ravel(distances))
