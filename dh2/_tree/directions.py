"""Hierarchical directions, and the rotations of the cube (in 2D, the square) that permute them."""

import functools
import itertools
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from dh2._arrays import Array


@functools.cache
def rotations(dimension: int) -> Array:
    """(24 or 4, dimension, dimension) integer matrices, the identity first."""
    identity = np.eye(dimension, dtype=np.int64)
    signed = [
        identity[list(axes)] * signs
        for axes in itertools.permutations(range(dimension))
        for signs in itertools.product((1, -1), repeat=dimension)
    ]
    return np.array([matrix for matrix in signed if np.linalg.det(matrix) > 0])


def points_backwards(vectors: Array) -> Array:
    """Whether the first coordinate that is not zero is negative: true for just one of v and −v."""
    first = (vectors != 0).argmax(axis=1)
    backwards: Array = vectors[np.arange(len(vectors)), first] < 0
    return backwards


@dataclass(frozen=True)
class Directions:
    """The projected midpoints of `squares` × `squares` squares on each face; with 0, just c = 0."""

    squares: int
    vectors: Array  # (directions, dimension)
    opposite: Array  # (directions,)
    # Each direction is its representative, turned. If `squares` is even, no other rotation does that.
    representative: Array  # (directions,)
    rotation: Array  # (directions,)
    turned: Array  # (rotations, directions) where each rotation takes each direction
    _search: KDTree

    def __len__(self) -> int:
        return len(self.vectors)

    def nearest(self, vectors: Array) -> Array:
        """Ties are broken so that opposite vectors get opposite directions."""
        if self.squares == 0:
            return np.zeros(len(vectors), np.int64)
        backwards = points_backwards(vectors)
        length = np.where(backwards, -1, 1) * np.linalg.norm(vectors, axis=1)
        found = np.asarray(self._search.query(vectors / length[:, None])[1])
        return np.where(backwards, self.opposite[found], found)

    def sons(self, below: "Directions") -> Array:
        """The nearest direction on the next level, with ties broken alike under all rotations."""
        sons: Array = below.turned[self.rotation, below.nearest(self.vectors[self.representative])]
        return sons


@functools.lru_cache(maxsize=64)
def directions(dimension: int, squares: int) -> Directions:
    vectors = _face_midpoints(dimension, squares) if squares else np.zeros((1, dimension))
    search = KDTree(vectors)
    opposite = np.asarray(search.query(-vectors)[1])
    turned = np.asarray(search.query(vectors @ rotations(dimension).transpose(0, 2, 1))[1])
    representative = turned.min(axis=0)
    rotation = (turned[:, representative] == np.arange(len(vectors))).argmax(axis=0)
    return Directions(squares, vectors, opposite, representative, rotation, turned, search)


def _face_midpoints(dimension: int, squares: int) -> Array:
    """Of the squares on the cube's faces, projected on the unit sphere."""
    indices = np.indices((squares,) * (dimension - 1)).reshape(dimension - 1, -1).T
    on_face = (2 * indices + 1) / squares - 1
    vectors = np.concatenate([np.insert(on_face, axis, side, axis=1) for axis in range(dimension) for side in (1, -1)])
    return np.asarray(vectors / np.linalg.norm(vectors, axis=1, keepdims=True))
