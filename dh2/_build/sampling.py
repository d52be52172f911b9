"""Measure an operator's error on sampled rows of the exact matrix."""

import functools

import numpy as np

from dh2._arrays import Array, groups
from dh2._assembly import entries
from dh2._assembly.points import quadrature, quadrature_of_rows
from dh2._assembly.space import Space
from dh2._build.problem import Problem

_VECTORS = 2
_POINT_PAIRS = 5e7  # what the rows may cost, where there are more than the fewest
# Rows are in one size class if their functions' integrals are within this ratio, or a wider one that gives so many.
_CLASS_RATIO, _MOST_CLASSES = 8.0, 8
_ROWS_A_CLASS = 6
_SHARE_OF_BLOCK, _FEWEST_OF_BLOCK = 0.1, 10  # more rows of a model's small block would cost as much as its build
_ROWS_A_GROUP, _MOST_GROUPS = 3, 24


def _row_count(problem: Problem, accuracy: float) -> int:
    """A row costs the points of its support against those of the whole mesh."""
    rows = problem.rows
    step = len(rows.unknown) // 2000 + 1
    some = rows.elements.where(np.arange(0, len(rows.unknown), step))
    points = step * len(quadrature_of_rows(problem.form, some, rows.linear, accuracy).points.node)
    most, fewest = (64, 24) if rows.shape_count == 3 else (160, 40)
    count = int(np.clip(_POINT_PAIRS / (points**2 * rows.shape_count / rows.size), fewest, most))
    if problem.row_groups is None:
        return count
    return min(count, max(int(_SHARE_OF_BLOCK * problem.wanted), _FEWEST_OF_BLOCK))


def _size_classes(integrals: Array) -> Array:
    """Number the rows' size classes, from 0 for the largest."""
    smallness = np.log(integrals.max() / integrals)
    width = max(np.log(_CLASS_RATIO), 1.001 * smallness.max() / _MOST_CLASSES)
    return np.asarray(smallness // width, np.int64)


def _topped_up(drawn: Array, shuffled: Array, labels: Array, least: int, most_labels: int) -> Array:
    """Add to the drawn rows, in the order `shuffled`, until each label has at least so many."""
    is_drawn = np.isin(shuffled, drawn)
    added = []
    for _, places in groups(labels[shuffled]):
        lacking = least - int(is_drawn[places].sum())
        if lacking > 0:
            added.append(shuffled[places[~is_drawn[places]][:lacking]])
    step = -(-len(added) // most_labels) or 1
    return np.concatenate([drawn, *added[::step]])


class ExactRows:
    """Some rows of a problem's exact matrix, which are integrated anew for each product.

    Collective if the problem has ranks: each integrates a compact share of the columns.
    """

    def __init__(self, problem: Problem, rows: Array, method: entries.Method) -> None:
        self._form = problem.form
        self._method = method
        self._ranks = problem.ranks
        self._row_space = problem.rows.restricted(rows)
        self._own_columns = np.arange(problem.columns.size)
        self._column_space: Space | None = problem.columns
        if problem.ranks:
            support = problem.columns.support
            along = np.argsort(support.items[support.start[:-1]], kind="stable")
            self._own_columns = np.array_split(along, problem.ranks.count)[problem.ranks.rank]
        if not len(self._own_columns):
            self._column_space = None
        elif problem.needed or problem.ranks:
            self._column_space = problem.columns.restricted(self._own_columns)

    def times(self, vectors: Array) -> Array:
        """From (vectors, columns) to (vectors, rows)."""
        products = self._own_products(vectors.T[self._own_columns])
        if self._ranks:
            products = self._ranks.summed(products)
        return products.T

    def _own_products(self, vectors: Array) -> Array:
        if self._column_space is None:
            return np.zeros((self._row_space.size, vectors.shape[1]), complex)
        return entries.multiply(self._form, self._row_space, self._column_space, vectors, self._method)


class StoredRows(ExactRows):
    """Rows that are integrated once and kept, for products with vectors that are not yet known."""

    def __init__(self, problem: Problem, rows: Array, method: entries.Method) -> None:
        super().__init__(problem, rows, method)
        self._matrix = np.zeros((len(rows), 0), complex)
        if self._column_space is not None:
            self._matrix = entries.dense(self._form, self._row_space, self._column_space, method)
        self._column_space = None

    def _own_products(self, vectors: Array) -> Array:
        return np.asarray(self._matrix @ vectors)


class SampledRows:
    """Rows of the exact matrix times random vectors.

    Large elements weigh most in the matrix's norms, so their rows are drawn more often, and weights undo that. A few
    rows are added for each size class that the draw missed, and these classes are also measured by themselves.

    The rows are integrated to `accuracy`, and by other rules than a build to the accuracy `rival`. If the problem has
    groups of rows, each of those is sampled too, and the rows are kept as `stored`.
    """

    def __init__(self, problem: Problem, accuracy: float, rival: float) -> None:
        random = np.random.default_rng(1)
        self._draw(problem, _row_count(problem, accuracy), random)

        columns = problem.columns
        self.vectors: Array = random.standard_normal((_VECTORS, 2 * columns.size)).view(np.complex128) / np.sqrt(2)
        integrals = columns.integrals()
        waves = integrals * np.exp(1j * problem.form.green.wavenumber.real * columns.centres().T)

        method = entries.Method(accuracy, problem.card, functools.partial(quadrature_of_rows, rival=rival))
        self.stored = None if problem.row_groups is None else StoredRows(problem, self.rows, method)
        exact_rows = self.stored or ExactRows(problem, self.rows, method)
        products = exact_rows.times(np.concatenate([self.vectors, waves]))
        self._exact = products[:_VECTORS]
        self.norm = self._norm(self._exact)  # estimates the Frobenius norm

        # The spectral norm is at least what random vectors, or plane waves along the axes, are stretched by.
        stretches = [self._norm(product[None]) / np.linalg.norm(integrals) for product in products[_VECTORS:]]
        self.least_spectral_norm = float(max(self.norm / np.sqrt(min(problem.wanted, columns.size)), *stretches))

    def _draw(self, problem: Problem, count: int, random: np.random.Generator) -> None:
        wanted = problem.wanted
        integrals = problem.rows.integrals()[:wanted]
        expected = np.ones(wanted)
        if count < wanted:
            expected = count * (0.5 / wanted + 0.5 * integrals**2 / (integrals**2).sum())
        shuffled = random.permutation(wanted)
        draws = np.diff(np.floor(np.cumsum(expected[shuffled]) + random.random()), prepend=0)
        drawn = shuffled[draws > 0]

        classes = _size_classes(integrals)
        self.rows = _topped_up(drawn, shuffled, classes, _ROWS_A_CLASS, _MOST_CLASSES)
        if problem.row_groups is not None:
            self.rows = _topped_up(self.rows, shuffled, problem.row_groups, _ROWS_A_GROUP, _MOST_GROUPS)
        self._classes = classes[self.rows]
        self._weights = np.zeros(len(self.rows))
        self._weights[: len(drawn)] = 1 / np.minimum(expected[drawn], 1)

    def integrate(self, problem: Problem, accuracy: float) -> Array:
        """Multiply the vectors by the rules of a build to that accuracy, with no far field."""
        return ExactRows(problem, self.rows, entries.Method(accuracy, problem.card, quadrature)).times(self.vectors)

    def _norm(self, values: Array) -> float:
        return float(np.sqrt((np.abs(values) ** 2 @ self._weights).mean()))

    def error(self, values: Array) -> float:
        """The relative error of (vectors, rows) approximate products, over the whole matrix."""
        return self._norm(values - self._exact) / (self.norm or 1.0)

    def error_of_small_rows(self, values: Array) -> float:
        """The largest relative error of any size class by itself, but for that of the largest elements."""
        errors = np.bincount(self._classes, (np.abs(values - self._exact) ** 2).sum(axis=0))[1:]
        sizes = np.bincount(self._classes, (np.abs(self._exact) ** 2).sum(axis=0))[1:]
        return float(np.sqrt(errors[sizes > 0] / sizes[sizes > 0]).max(initial=0))
