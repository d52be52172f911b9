"""Where, along one axis of a padded cell, the surface is likely to be."""

import functools
from dataclasses import dataclass

import numpy as np

from dh2._arrays import Array

_QUANTILES = 4096


@functools.cache
def _fine_rule() -> tuple[Array, Array]:
    return np.polynomial.legendre.leggauss(160)


def orthonormal_polynomials(points: Array, weights: Array, count: int) -> Array:
    """(points, count): their values times the roots of the weights, by rising degree."""
    return np.linalg.qr(np.sqrt(weights)[:, None] * np.polynomial.legendre.legvander(points, count - 1))[0]


@dataclass(frozen=True)
class Density:
    """Few supports reach far into the padding. Errors are weighted by this, so padding costs little."""

    half: float  # of the padded edge
    points: Array  # in [−1, 1]
    weights: Array

    @staticmethod
    def of(edge: float, padding: float) -> "Density":
        half = edge / 2 + padding
        points, weights = _fine_rule()
        outside = (np.abs(points) * half - edge / 2) / max(padding, 1e-9 * edge)  # in paddings
        tail = 0.5 * np.clip(1 - np.abs(outside), 0, 1) ** 3
        weights = weights * (np.where(outside > 0, tail, 1 - tail) + 0.002)
        return Density(half, points, weights / weights.sum())

    def gauss(self, count: int) -> tuple[Array, Array]:
        """Gauss nodes and weights for this density, and so near the best nodes to interpolate at."""
        polynomials = orthonormal_polynomials(self.points, self.weights, count)
        nodes, vectors = np.linalg.eigh(polynomials.T @ (self.points[:, None] * polynomials))
        return (nodes - nodes[::-1]) / 2, (vectors[0] ** 2 + vectors[0, ::-1] ** 2) / 2  # exactly symmetric

    def draw(self, random: np.random.Generator, shape: tuple[int, ...]) -> Array:
        """Random coordinates from the cell's centre, by a table of quantiles."""
        quantiles = self.points[np.searchsorted(self.weights.cumsum(), (np.arange(_QUANTILES) + 0.5) / _QUANTILES)]
        return np.asarray(quantiles[random.integers(_QUANTILES, size=shape)] * self.half)
