"""Clusters as the cells of an octree (a quadtree in 2D)."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from dh2._arrays import Array
from dh2._assembly.space import Space
from dh2._native.compiler import kernel
from dh2._schemes.lattice import tuning
from dh2._tree.clusters import STAYS, Tree, grow

_DEEPEST = 50  # levels that double precision can tell apart


@dataclass(frozen=True)
class Lattice:
    corner: Array
    root: float  # its edge
    leaf: float  # a typical leaf's

    def edge(self, level: int) -> float:
        return self.root * 0.5**level

    @staticmethod
    def around(mesh: Space, others: Space, width: float) -> "Lattice":
        """Size the root so that a typical leaf and its neighbours hold `width` unknowns."""
        low, high = np.minimum(mesh.low.min(0), others.low.min(0)), np.maximum(mesh.high.max(0), others.high.max(0))
        centres = (mesh.low + mesh.high) / 2
        sample = np.random.default_rng(0).integers(mesh.size, size=256)
        search = KDTree(centres, balanced_tree=False, compact_nodes=False)
        reach = np.ravel(search.query(centres[sample], [min(int(width), mesh.size)], p=np.inf)[0])
        fitting = (mesh.high - mesh.low)[sample].max(axis=1) / (2 * tuning.MOST_OVERHANG)
        leaf = float(np.median(np.maximum(2 / 3 * reach, fitting)))
        root = leaf * 2.0 ** max(0, math.ceil(math.log2(1.6 * (high - low).max() / leaf)))
        # A third of the way in is a third from a wall on every level: planes of symmetry, and flat
        # meshes, keep off the cells' faces, where the bases are least accurate.
        return Lattice((low + high) / 2 - root / 3, root, leaf)


@dataclass(frozen=True)
class Cells:
    tree: Tree
    index: list[Array]  # a level: (clusters, dimension) whole coordinates
    overhang: list[float]  # a level: the furthest that a support reaches out of its cell


@kernel
def _descend(centre: Array, half: Array, unknowns: Array, edge: float, most: float, child: Array) -> float:
    """Set each support's child cell, of this edge, or STAYS if it would overhang that by more than `most`.
    Returns the furthest that any reaches from the middle of its present cell."""
    reach = 0.0
    for place in range(len(unknowns)):
        corner, fits = 0, True
        for axis in range(centre.shape[1]):
            inside, extent = centre[unknowns[place], axis] / edge, half[unknowns[place], axis]
            below = math.floor(inside)
            reach = max(reach, abs(inside - (below | 1)) * edge + extent)
            fits &= abs(inside - below - 0.5) + extent / edge <= 0.5 + most
            corner |= (below & 1) << axis
        child[place] = corner if fits else STAYS
    return reach


def cells(space: Space, lattice: Lattice, width: float, levels: int = _DEEPEST) -> Cells:
    """Split each cell that has far more than `width` unknowns around it.

    Counting the neighbours too makes a uniform mesh's leaves one level, however the surface cuts
    them. A support that would overhang its child too far stays behind.
    """
    centre, half = (space.low + space.high) / 2 - lattice.corner, (space.high - space.low) / 2
    index, overhang = list[Array](), list[float]()
    crowded = width * tuning.CROWDED[space.dimension]

    def split(level: int, unknowns: Array, cluster: Array, first: Array) -> Array:
        edge, child = lattice.edge(level + 1), np.empty(len(unknowns), np.int64)
        index.append(np.floor(centre[unknowns[first]] / edge).astype(np.int64) >> 1)
        overhang.append(_descend(centre, half, unknowns, edge, tuning.MOST_OVERHANG, child) - edge)
        count = np.diff(first, append=len(unknowns))
        pairs = KDTree(index[-1]).query_pairs(1, p=np.inf, output_type="ndarray")
        around = count + np.bincount(pairs.ravel(), count[pairs[:, ::-1].ravel()], len(count))
        return np.where((around > crowded)[cluster] & (level + 1 < levels), child, STAYS)

    return Cells(grow(space.size, split), index, overhang)
