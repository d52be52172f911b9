"""Measure an operator's error on sampled rows of the exact matrix."""

import functools
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dh2._arrays import Array, groups
from dh2._backend.context import Context
from dh2._build.exact_rows import ExactRows, StoredRows
from dh2._build.problem import Problem
from dh2._distributed.sharing import RankPlan
from dh2._element.point_rules import quadrature, quadrature_of_rows
from dh2._schemes import direct

_VECTORS = 2
_POINT_PAIRS = 5e7  # what the rows may cost, where there are more than the fewest
_ELEMENTS_FOR_COST = 2000  # from so many the number of points is estimated

# For curved elements and higher degrees: the share of the elements that the rows' supports may cover.
_SHARE_OF_SUPPORTS = 0.04
_FEWEST_CURVED = 12

# Rows are in one size class if their functions' integrals are within this ratio, or a wider one that gives so many.
_CLASS_RATIO = 8.0
_MOST_CLASSES = 8
_ROWS_A_CLASS = 6

# Of a model's block, of which more rows would cost as much as its build if it is small:
_SHARE_OF_BLOCK = 0.1
_FEWEST_OF_BLOCK = 10
_ROWS_A_GROUP = 3
_MOST_GROUPS = 24


class Errors(NamedTuple):
    """Relative errors on the sampled rows."""

    whole: float
    small_rows: float  # of the worst size class by itself, but for that of the largest elements

    @property
    def worst(self) -> float:
        return max(self.whole, self.small_rows)


def _row_count(problem: Problem, accuracy: float) -> int:
    """How many rows to draw. A row costs the points of its support against those of the whole mesh."""
    rows = problem.rows
    step = rows.elements.size // _ELEMENTS_FOR_COST + 1
    some = rows.elements.where(np.arange(0, rows.elements.size, step))
    points = step * len(quadrature_of_rows(problem.form, some, rows.degree, accuracy).points.node)
    pairs_a_row = points**2 * rows.shape_count / rows.size

    has_wide_supports = rows.degree == 1 and rows.shape_count == 3  # which average over more elements
    fewest, most = (24, 64) if has_wide_supports else (40, 160)
    count = int(np.clip(_POINT_PAIRS / pairs_a_row, fewest, most))
    if rows.degree > 1 or not rows.elements.are_flat:  # with no closed forms, touching pairs cost the most
        count = min(count, max(int(_SHARE_OF_SUPPORTS * rows.size / rows.shape_count), _FEWEST_CURVED))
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


class SampledRows:
    """Rows of the exact matrix times random vectors.

    Large elements weigh most in the matrix's norms, so their rows are drawn more often, and weights undo that. A few
    rows are added for each size class that the draw missed, and these classes are also measured by themselves.

    The rows are integrated to `accuracy`, and by other rules than a build to the accuracy `rival`. If the problem has
    groups of rows, each of those is sampled too, and the rows are kept as `stored`.

    Making one, and its methods, are collective.
    """

    def __init__(self, problem: Problem, context: Context, accuracy: float, rival: float) -> None:
        random = np.random.default_rng(1)
        self._draw(problem, _row_count(problem, accuracy), random)

        columns = problem.columns
        self.vectors: Array = random.standard_normal((_VECTORS, 2 * columns.size)).view(np.complex128) / np.sqrt(2)
        integrals = columns.integrals()
        waves = integrals * np.exp(1j * problem.form.green.wavenumber.real * columns.centres().T)

        method = direct.Method(accuracy, context.backend, functools.partial(quadrature_of_rows, rival=rival))
        self.stored = None if problem.row_groups is None else StoredRows(problem, self.rows, method, context.ranks)
        exact_rows = self.stored or ExactRows(problem, self.rows, method, context.ranks)
        products = exact_rows.times(np.concatenate([self.vectors, waves]))
        self._exact = products[:_VECTORS]
        self.norm = self._norm(self._exact)  # estimates the Frobenius norm

        # The spectral norm is at least what random vectors, or plane waves along the axes, are stretched by.
        stretches = [self._norm(product[None]) / np.linalg.norm(integrals) for product in products[_VECTORS:]]
        self.least_spectral_norm = float(max(self.norm / np.sqrt(min(problem.wanted, columns.size)), *stretches))

    def _draw(self, problem: Problem, count: int, random: np.random.Generator) -> None:
        """Draw systematically, in a random order: a row is taken where the summed chances pass a whole number."""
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

    def errors_of(self, built: RankPlan, context: Context) -> Errors:
        """Measure a Plan of the problem."""
        unscaled = built._replace(plan=replace(built.plan, scale=1, transpose=()))
        errors = self.errors(unscaled.engine(context).apply(self.vectors, "normal")[:, self.rows])
        return Errors(*context.ranks.largest(errors).tolist())

    def errors_of_quadrature(self, problem: Problem, accuracy: float, context: Context) -> Errors:
        """Measure the rules of a build to that accuracy by themselves, with no far field."""
        method = direct.Method(accuracy, context.backend, quadrature)
        return self.errors(ExactRows(problem, self.rows, method, context.ranks).times(self.vectors))

    def errors(self, products: Array) -> Errors:
        """Measure (vectors, rows) approximate products."""
        missed = products - self._exact
        whole = self._norm(missed) / (self.norm or 1.0)

        missed_by_class = np.bincount(self._classes, (np.abs(missed) ** 2).sum(axis=0))[1:]
        exact_by_class = np.bincount(self._classes, (np.abs(self._exact) ** 2).sum(axis=0))[1:]
        is_sampled = exact_by_class > 0
        return Errors(whole, float(np.sqrt(missed_by_class[is_sampled] / exact_by_class[is_sampled]).max(initial=0)))

    def _norm(self, values: Array) -> float:
        return float(np.sqrt((np.abs(values) ** 2 @ self._weights).mean()))
