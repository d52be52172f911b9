"""Measure an operator's error on sampled rows of the exact matrix."""

import numpy as np

from dh2._arrays import Array
from dh2._assembly.entries import Assembler
from dh2._build.problem import Problem

_VECTORS = 2


class SampledRows:
    """Rows times random vectors. Large elements weigh most in the norms, so they are drawn more
    often, and the weights undo that."""

    def __init__(self, problem: Problem, accuracy: float) -> None:
        self._problem, space = problem, problem.space
        random = np.random.default_rng(1)
        # A P1 row costs six elements against twice as many as it has columns.
        count = (48 if space.linear else 80) * (2 if space.size < 20_000 else 1)
        size = space.integral**2
        expected = count * (0.5 / space.size + 0.5 * size / size.sum()) if count < space.size else np.ones(space.size)
        shuffled = random.permutation(space.size)
        draws = np.diff(np.floor(np.cumsum(expected[shuffled]) + random.random()), prepend=0)
        self.rows = shuffled[draws > 0]
        self._weights = 1 / np.minimum(expected[self.rows], 1)
        self.vectors: Array = random.standard_normal((_VECTORS, 2 * space.size)).view(np.complex128) / np.sqrt(2)
        waves = space.integral * np.exp(1j * problem.form.green.wavenumber.real * (space.low + space.high).T / 2)
        products = self._multiply(np.concatenate([self.vectors, waves]), accuracy)
        self._exact = products[:_VECTORS]
        self.norm = self._norm(self._exact)  # estimates the Frobenius norm
        # The spectral norm is at least what random vectors, or plane waves along the axes, are stretched by.
        stretches = [self._norm(product[None]) / np.linalg.norm(space.integral) for product in products[_VECTORS:]]
        self.least_spectral_norm = float(max(self.norm / np.sqrt(space.size), *stretches))

    def _multiply(self, vectors: Array, accuracy: float) -> Array:
        space = self._problem.space
        return Assembler(self._problem.form, space, space, accuracy).multiply_rows(self.rows, vectors.T).T

    def integrate(self, accuracy: float) -> Array:
        return self._multiply(self.vectors, accuracy)

    def _norm(self, values: Array) -> float:
        return float(np.sqrt((np.abs(values) ** 2 @ self._weights).mean()))

    def error(self, values: Array) -> float:
        """Relative, of (vectors, rows) approximate products."""
        return self._norm(values - self._exact) / (self.norm or 1.0)
