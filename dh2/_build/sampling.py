"""Measure an operator's error on sampled rows of the exact matrix."""

import functools

import numpy as np

from dh2._arrays import Array
from dh2._assembly import entries
from dh2._assembly.points import quadrature, quadrature_of_rows
from dh2._build.problem import Problem

_VECTORS = 2
_POINT_PAIRS = 5e7  # what the rows may cost, where there are more than the fewest


def _row_count(problem: Problem, accuracy: float) -> int:
    """A row costs the points of its support against those of the whole mesh."""
    rows, step = problem.rows, len(problem.rows.unknown) // 2000 + 1
    some = rows.elements.where(np.arange(0, len(rows.unknown), step))
    points = step * len(quadrature_of_rows(problem.form, some, rows.linear, accuracy).points.node)
    most, fewest = (64, 24) if rows.shape_count == 3 else (160, 40)
    return int(np.clip(_POINT_PAIRS / (points**2 * rows.shape_count / rows.size), fewest, most))


class SampledRows:
    """Rows times random vectors. Large elements weigh most in the norms, so they are drawn more
    often, and the weights undo that."""

    def __init__(self, problem: Problem, accuracy: float, rival: float) -> None:
        """To that accuracy, and by other rules than a build to the accuracy `rival`."""
        rows, columns, count = problem.rows, problem.columns, _row_count(problem, accuracy)
        random, size, wanted = np.random.default_rng(1), rows.integrals()[: problem.wanted] ** 2, problem.wanted
        expected = count * (0.5 / wanted + 0.5 * size / size.sum()) if count < wanted else np.ones(wanted)
        shuffled = random.permutation(wanted)
        draws = np.diff(np.floor(np.cumsum(expected[shuffled]) + random.random()), prepend=0)
        self.rows = shuffled[draws > 0]
        self._weights = 1 / np.minimum(expected[self.rows], 1)
        self.vectors: Array = random.standard_normal((_VECTORS, 2 * columns.size)).view(np.complex128) / np.sqrt(2)
        integrals = columns.integrals()
        waves = integrals * np.exp(1j * problem.form.green.wavenumber.real * columns.centres().T)
        products = self._multiply(
            problem, np.concatenate([self.vectors, waves]), accuracy, functools.partial(quadrature_of_rows, rival=rival)
        )
        self._exact = products[:_VECTORS]
        self.norm = self._norm(self._exact)  # estimates the Frobenius norm
        # The spectral norm is at least what random vectors, or plane waves along the axes, are stretched by.
        stretches = [self._norm(product[None]) / np.linalg.norm(integrals) for product in products[_VECTORS:]]
        self.least_spectral_norm = float(max(self.norm / np.sqrt(min(wanted, columns.size)), *stretches))

    def _multiply(self, problem: Problem, vectors: Array, accuracy: float, rules: entries.Rules) -> Array:
        columns, own = problem.columns, np.arange(problem.columns.size)
        if problem.ranks:  # each takes a compact share of the columns
            along = np.argsort(columns.support.items[columns.support.start[:-1]], kind="stable")
            own = np.array_split(along, problem.ranks.count)[problem.ranks.rank]
        products = np.zeros((len(self.rows), len(vectors)), complex)
        if len(own):
            spaces = (
                problem.rows.restricted(self.rows),
                columns.restricted(own) if problem.needed or problem.ranks else columns,
            )
            products = entries.multiply(
                problem.form, *spaces, vectors.T[own], entries.Method(accuracy, problem.card, rules)
            )
        return (problem.ranks.summed(products) if problem.ranks else products).T

    def integrate(self, problem: Problem, accuracy: float) -> Array:
        """By the rules of a build to that accuracy."""
        return self._multiply(problem, self.vectors, accuracy, quadrature)

    def _norm(self, values: Array) -> float:
        return float(np.sqrt((np.abs(values) ** 2 @ self._weights).mean()))

    def error(self, values: Array) -> float:
        """Relative, of (vectors, rows) approximate products."""
        return self._norm(values - self._exact) / (self.norm or 1.0)
