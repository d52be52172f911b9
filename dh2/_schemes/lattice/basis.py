"""One compressed basis: the leading singular vectors of the fields of sampled sources."""

import functools
import itertools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.linalg
from scipy.sparse import csr_array

from dh2._arrays import Array, round_up
from dh2._helmholtz.green import Green, between
from dh2._plan.stages import GRANULE
from dh2._schemes.chebyshev import evaluate, interpolate, tensor_grid
from dh2._schemes.lattice import tuning
from dh2._schemes.lattice.density import Density, orthonormal_polynomials
from dh2._schemes.lattice.sources import Sources

# Points along an axis, by dimension:
_PROBE_NODES = {2: 48, 3: 20}
_FEWEST_TERMS = {2: 4, 3: 3}
_MOST_TERMS = {2: 44, 3: 17}

_PROBE_LINES = 300
_GRAM_UP_TO = 3e10  # a larger square would drown those that matter in rounding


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
        polynomials = evaluate(self.polynomials[..., :count], points / self.half)
        return np.asarray(polynomials * np.exp(1j * (points @ self.wave))[..., None])


class _Singular(NamedTuple):
    """Left singular vectors, and the squares of their values, descending."""

    vectors: Array
    squares: Array

    def count_above(self, error: float) -> int:
        """How many must be kept, so that the rest together stay below the error."""
        return int((np.cumsum(self.squares[::-1])[::-1] > error**2).sum())


class _Grid(NamedTuple):
    """The points of a cell at which fields are sampled."""

    nodes: Array  # along an axis, in [−1, 1]
    points: Array
    root_weights: Array
    factors: Array  # on a field there: those roots, over the wave

    @staticmethod
    def of(density: Density, terms: int, wave: Array) -> "_Grid":
        nodes, weights = density.gauss(terms)
        points = tensor_grid(nodes, len(wave)) * density.half
        root_weights = np.sqrt(tensor_grid(weights, len(wave)).prod(axis=1))
        return _Grid(nodes, points, root_weights, root_weights * np.exp(-1j * points @ wave))


def compress(green: Green, density: Density, wave: Array, sources: Sources, tolerance: float, seed: list[int]) -> Basis:
    """Find a basis for the sources' fields in a cell, as this wave times polynomials."""
    random = np.random.default_rng(seed)
    interpolation_error, truncation_error = tuning.basis_errors(tolerance)
    grid = _Grid.of(density, _terms_needed(green, density, wave, sources, interpolation_error, random), wave)

    extended_error = truncation_error * tuning.EXTENDED_BASIS
    found = _enough_vectors(green, grid, wave, sources, extended_error, random)
    whole_granules = len(found.squares) // GRANULE * GRANULE
    rank = min(round_up(max(found.count_above(truncation_error), 1), GRANULE), whole_granules)
    vectors = found.vectors[:, : max(found.count_above(extended_error), rank)]

    # Elimination's pivots are the points at which the functions differ most.
    pivots = np.argsort(scipy.linalg.lu(vectors, p_indices=True)[0])[: vectors.shape[1]]
    analysis = np.linalg.inv(vectors[pivots]) * grid.factors[pivots]

    polynomials = interpolate(grid.nodes, vectors / grid.root_weights[:, None], green.dimension)
    energies = np.abs(polynomials[..., :rank]) ** 2 @ found.squares[:rank]
    needed = _needed(energies, tuning.PRUNED * interpolation_error)
    leading_degrees = np.unravel_index(np.abs(polynomials).reshape(len(grid.points), -1).argmax(axis=0), needed.shape)
    parity = 1 - 2 * (np.column_stack(leading_degrees) % 2)
    return Basis(rank, density.half, wave, polynomials, needed, parity, grid.points[pivots], analysis)


def _terms_needed(
    green: Green, density: Density, wave: Array, sources: Sources, error: float, random: np.random.Generator
) -> int:
    """The points an axis at which interpolation along random lines errs by `error` at most."""
    points, amplitude = sources.sample(random, _PROBE_LINES)
    count = _PROBE_NODES[green.dimension]
    nodes, weights = density.gauss(count)
    to_coefficients = np.sqrt(weights)[:, None] * orthonormal_polynomials(nodes, weights, count)

    tails = []
    for axis in range(green.dimension):
        lines = np.repeat(density.draw(random, points.shape)[:, None], count, axis=1)
        lines[:, :, axis] = nodes * density.half
        fields = between(green, points[:, None], lines)[:, 0] * np.exp(-1j * (lines @ wave)) * amplitude[:, None]
        energy = (np.abs(fields @ to_coefficients) ** 2).sum(axis=0)
        tails.append(np.cumsum(energy[::-1])[::-1])
    terms = int((np.sum(tails, axis=0) > error**2).sum())
    return min(max(terms, _FEWEST_TERMS[green.dimension]), _MOST_TERMS[green.dimension])


def _enough_vectors(
    green: Green, grid: _Grid, wave: Array, sources: Sources, error: float, random: np.random.Generator
) -> _Singular:
    """Find more and more singular vectors, until some are to spare at that error."""
    terms = len(grid.nodes)
    is_directional = bool(wave.any())

    # Fields obey the Helmholtz equation, so their number grows as a surface's points do.
    width = 4 * terms if green.dimension == 2 else int((1.0 if is_directional else 3.5) * terms**2)
    while True:
        width = min(width, len(grid.points))
        points, amplitude = sources.sample(random, (8 if is_directional else 2) * width + 100)
        fields = between(green, points, grid.points).T
        fields *= grid.factors[:, None]
        fields *= amplitude
        if is_directional:
            found = _leading(fields, width, random)
        else:
            found = _leading_by_parity(fields, terms, green.dimension, width, random)
        if found.count_above(error) <= 0.93 * width or width == len(grid.points) or width > 6 * terms**2:
            return found
        width = math.ceil(1.5 * width)


def _orthonormal_columns(matrix: Array) -> Array:
    """Elimination leaves well-conditioned columns, which Cholesky's method makes orthonormal faster than QR."""
    lower = scipy.linalg.lu(matrix, permute_l=True, check_finite=False)[0]
    return np.asarray(lower @ np.linalg.inv(np.linalg.cholesky(lower.conj().T @ lower)).conj().T)


def _leading(fields: Array, width: int, random: np.random.Generator) -> _Singular:
    """The first `width`, from a random sketch. Those with squares above 1e-4 are to be right."""
    sketch = random.standard_normal((width, fields.shape[1])) @ np.ascontiguousarray(fields.T).view(np.float64)
    frame = _orthonormal_columns(sketch.view(complex).T)
    within = frame.conj().T @ fields
    gram = within @ within.conj().T
    if np.trace(gram).real < _GRAM_UP_TO:
        squares, vectors = np.linalg.eigh(gram)
        return _Singular(frame @ vectors[:, ::-1], np.maximum(squares[::-1], 0))
    vectors, values, _ = np.linalg.svd(np.transpose(np.linalg.qr(within.T, mode="r")))
    return _Singular(frame @ vectors, values**2)


def _leading_by_parity(fields: Array, terms: int, dimension: int, width: int, random: np.random.Generator) -> _Singular:
    """`_leading`, for the sources together with their mirror images.

    Each function is then even or odd along each axis, and the problem falls into 2^dimension small ones.
    """
    identity = np.eye(terms)
    even = (identity + identity[::-1])[:, : (terms + 1) // 2]
    odd = (identity - identity[::-1])[:, : terms // 2]
    along_an_axis = [each / np.linalg.norm(each, axis=0) for each in (even, odd)]
    width_of_each = math.ceil(1.2 * width / 2**dimension) + 2

    vectors = []
    squares = []
    for parities in itertools.product(along_an_axis, repeat=dimension):
        frame = csr_array(functools.reduce(lambda a, b: np.kron(a, b).astype(float), parities))
        found = _leading(frame.T @ fields, min(frame.shape[1], width_of_each), random)
        vectors.append(frame @ found.vectors)
        squares.append(found.squares)
    order = np.argsort(-np.concatenate(squares), kind="stable")[:width]
    return _Singular(np.hstack(vectors)[:, order], np.concatenate(squares)[order])


def _needed(energy: Array, error: float) -> Array:
    """Mark all but the least, which together stay below the error."""
    ascending = np.sort(energy, axis=None)
    first_needed = min(int(np.searchsorted(ascending.cumsum(), error**2)), len(ascending) - 1)
    return np.asarray(energy >= ascending[first_needed])
