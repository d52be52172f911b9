"""One compressed basis: the leading singular vectors of the fields of sampled sources."""

import functools
import itertools
import math
from dataclasses import dataclass

import numpy as np
import scipy.linalg
from scipy.sparse import csr_array

from dh2._arrays import Array, lengths_of, round_up
from dh2._assembly.green import Green, between
from dh2._plan.stages import GRANULE
from dh2._schemes.lattice import tuning
from dh2._schemes.scheme import evaluate, interpolate, tensor_grid

_PROBE_NODES, _QUANTILES = {2: 48, 3: 20}, 4096
_GRAM_UP_TO = 3e10  # a larger square would drown those that matter in rounding
_MOST_TERMS = {2: 44, 3: 17}


@functools.cache
def _fine_rule() -> tuple[Array, Array]:
    return np.polynomial.legendre.leggauss(160)


@dataclass(frozen=True)
class Density:
    """Where, along one axis of a padded cell, the surface is likely to be.

    Few supports reach far into the padding. Errors are weighted by this, so padding costs little.
    """

    half: float
    points: Array  # in [−1, 1]
    weights: Array

    @staticmethod
    def of(edge: float, padding: float) -> "Density":
        half = edge / 2 + padding
        points, weights = _fine_rule()
        outside = (np.abs(points) * half - edge / 2) / max(padding, 1e-9 * edge)
        tail = 0.5 * np.clip(1 - np.abs(outside), 0, 1) ** 3
        weights = weights * (np.where(outside > 0, tail, 1 - tail) + 0.002)
        return Density(half, points, weights / weights.sum())

    def gauss(self, count: int) -> tuple[Array, Array]:
        """Gauss nodes and weights for this density, and so near the best nodes to interpolate at."""
        orthonormal = _orthonormal(self.points, self.weights, count)
        nodes, vectors = np.linalg.eigh(orthonormal.T @ (self.points[:, None] * orthonormal))
        return (nodes - nodes[::-1]) / 2, (vectors[0] ** 2 + vectors[0, ::-1] ** 2) / 2

    def draw(self, random: np.random.Generator, shape: tuple[int, ...]) -> Array:
        """By a table of quantiles."""
        quantiles = self.points[np.searchsorted(self.weights.cumsum(), (np.arange(_QUANTILES) + 0.5) / _QUANTILES)]
        return np.asarray(quantiles[random.integers(_QUANTILES, size=shape)] * self.half)


def _orthonormal(points: Array, weights: Array, count: int) -> Array:
    return np.linalg.qr(np.sqrt(weights)[:, None] * np.polynomial.legendre.legvander(points, count - 1))[0]


@dataclass(frozen=True)
class Sources:
    """Candidates, relative to the cell's centre. Σ weight·(error of its field)² is to stay near 1."""

    points: Array
    weights: Array

    @functools.cached_property
    def _chance(self) -> Array:
        """The nearest sources are the hardest, and are drawn more often."""
        distance = lengths_of(self.points)
        hardness = self.weights * np.exp(np.log(distance.min() / distance) * np.array([[0], [6], [16], [40]]))
        chance = np.array([0.25, 0.3, 0.3, 0.15]) / hardness.sum(axis=1) @ hardness
        return np.asarray(0.85 * chance + 0.15 / len(distance))

    def sample(self, random: np.random.Generator, count: int) -> tuple[Array, Array]:
        """Points and amplitudes."""
        chance = self._chance
        drawn = np.searchsorted(np.cumsum(chance), (np.arange(count) + random.random()) / count * (1 - 1e-9))
        return self.points[drawn], np.sqrt(self.weights[drawn] / (count * chance[drawn]))


@dataclass(frozen=True)
class Basis:
    """The first `rank` functions are the basis. The rest make coefficients from samples accurate."""

    rank: int
    half: float
    wave: Array  # k·c
    polynomials: Array  # (terms, …, terms, extended rank)
    needed: Array  # (terms, …, terms) the products of polynomials that the fields would miss
    parity: Array  # (extended rank, dimension) for c = 0, the sign that each function takes when an axis is reversed
    skeleton: Array  # (extended rank, dimension) points, relative to the cell's centre
    analysis: Array  # (extended rank, extended rank) from a field's values there to its coefficients

    def at(self, points: Array, count: int | None = None) -> Array:
        """(…, points, functions) values of the first `count` functions."""
        values: Array = (
            evaluate(self.polynomials[..., :count], points / self.half) * np.exp(1j * (points @ self.wave))[..., None]
        )
        return values


def _terms_needed(
    green: Green, density: Density, wave: Array, sources: Sources, error: float, random: np.random.Generator
) -> int:
    """The points an axis at which interpolation along random lines errs by `error` at most."""
    points, amplitude = sources.sample(random, 300)
    count = _PROBE_NODES[green.dimension]
    nodes, weights = density.gauss(count)
    orthonormal = np.sqrt(weights)[:, None] * _orthonormal(nodes, weights, count)
    tails = []
    for axis in range(green.dimension):
        lines = np.repeat(density.draw(random, points.shape)[:, None], count, axis=1)
        lines[:, :, axis] = nodes * density.half
        fields = between(green, points[:, None], lines)[:, 0] * np.exp(-1j * (lines @ wave)) * amplitude[:, None]
        energy = (np.abs(fields @ orthonormal) ** 2).sum(axis=0)
        tails.append(np.cumsum(energy[::-1])[::-1])
    terms = int((np.sum(tails, axis=0) > error**2).sum())
    return min(max(terms, 3 if green.dimension == 3 else 4), _MOST_TERMS[green.dimension])


def _orthonormal_columns(matrix: Array) -> Array:
    """Elimination leaves well-conditioned columns, which Cholesky's method makes orthonormal faster than QR."""
    lower = scipy.linalg.lu(matrix, permute_l=True, check_finite=False)[0]
    return np.asarray(lower @ np.linalg.inv(np.linalg.cholesky(lower.conj().T @ lower)).conj().T)


def _leading(fields: Array, width: int, random: np.random.Generator) -> tuple[Array, Array]:
    """`width` left singular vectors, and the squares of their values. Those above 1e-4 are to be right."""
    sketch = random.standard_normal((width, fields.shape[1])) @ np.ascontiguousarray(fields.T).view(np.float64)
    frame = _orthonormal_columns(sketch.view(complex).T)
    within = frame.conj().T @ fields
    gram = within @ within.conj().T
    if np.trace(gram).real < _GRAM_UP_TO:
        squares, vectors = np.linalg.eigh(gram)
        return frame @ vectors[:, ::-1], np.maximum(squares[::-1], 0)
    vectors, values, _ = np.linalg.svd(np.transpose(np.linalg.qr(within.T, mode="r")))
    return frame @ vectors, values**2


def _leading_by_parity(
    fields: Array, terms: int, dimension: int, width: int, random: np.random.Generator
) -> tuple[Array, Array]:
    """`_leading`, for the sources together with their mirror images. Each function is then even or odd
    along each axis, and the problem falls into 2^dimension small ones."""
    identity = np.eye(terms)
    halves = [(identity + sign * identity[::-1])[:, : (terms + (sign > 0)) // 2] for sign in (1, -1)]
    halves = [half / np.linalg.norm(half, axis=0) for half in halves]
    vectors, values = [], []
    for chosen in itertools.product(halves, repeat=dimension):
        frame = csr_array(functools.reduce(lambda a, b: np.kron(a, b).astype(float), chosen))
        found, squares = _leading(
            frame.T @ fields, min(frame.shape[1], math.ceil(1.2 * width / 2**dimension) + 2), random
        )
        vectors.append(frame @ found)
        values.append(squares)
    order = np.argsort(-np.concatenate(values), kind="stable")[:width]
    return np.hstack(vectors)[:, order], np.concatenate(values)[order]


def _needed(energy: Array, error: float) -> Array:
    """All but the least, which together stay below the error."""
    ordered = np.sort(energy, axis=None)
    return np.asarray(energy >= ordered[min(int(np.searchsorted(ordered.cumsum(), error**2)), len(ordered) - 1)])


def compress(green: Green, density: Density, wave: Array, sources: Sources, tolerance: float, seed: list[int]) -> Basis:
    random, dimension = np.random.default_rng(seed), green.dimension
    interpolation, truncation = tuning.basis_errors(tolerance)
    terms = _terms_needed(green, density, wave, sources, interpolation, random)
    nodes, weights = density.gauss(terms)
    grid = tensor_grid(nodes, dimension) * density.half
    root = np.sqrt(tensor_grid(weights, dimension).prod(axis=1))
    modify = root * np.exp(-1j * grid @ wave)
    # Fields obey the Helmholtz equation, so their number grows as a surface's points do.
    width = 4 * terms if dimension == 2 else int((1.0 if wave.any() else 3.5) * terms**2)
    while True:
        width = min(width, len(grid))
        points, amplitude = sources.sample(random, (8 if wave.any() else 2) * width + 100)
        fields = between(green, points, grid).T
        fields *= modify[:, None]
        fields *= amplitude
        vectors, squares = (
            _leading(fields, width, random)
            if wave.any()
            else _leading_by_parity(fields, terms, dimension, width, random)
        )
        tail = np.cumsum(squares[::-1])[::-1]
        extended = int((tail > (truncation * tuning.EXTENDED_BASIS) ** 2).sum())
        if extended <= 0.93 * width or width == len(grid) or width > 6 * terms**2:
            break
        width = math.ceil(1.5 * width)
    rank = min(round_up(max(int((tail > truncation**2).sum()), 1), GRANULE), len(tail) // GRANULE * GRANULE)
    vectors = vectors[:, : max(extended, rank)]
    rows = np.argsort(scipy.linalg.lu(vectors, p_indices=True)[0])[: vectors.shape[1]]
    analysis = np.linalg.inv(vectors[rows]) * modify[rows]
    polynomials = interpolate(nodes, vectors / root[:, None], dimension)
    needed = _needed(np.abs(polynomials[..., :rank]) ** 2 @ squares[:rank], tuning.PRUNED * interpolation)
    largest = np.unravel_index(np.abs(polynomials).reshape(len(grid), -1).argmax(axis=0), needed.shape)
    parity = 1 - 2 * (np.column_stack(largest) % 2)
    return Basis(rank, density.half, wave, polynomials, needed, parity, grid[rows], analysis)
