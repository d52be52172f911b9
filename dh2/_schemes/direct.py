"""Whole blocks of the Galerkin matrix, with no far field: for the error check, and for fields at few points."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from dh2._arrays import Array
from dh2._assembly.interfaces import NearIntegrals
from dh2._assembly.near_field import NearField
from dh2._assembly.patches import Side, cut, patches_of
from dh2._backend.backend import Backend
from dh2._element.point_rules import quadrature_of_rows
from dh2._element.points import Quadrature
from dh2._element.table import Elements
from dh2._helmholtz.form import Form
from dh2._native.lists import Lists
from dh2._space.space import Space, common_degree

Rules = Callable[[Form, Elements, int, float], Quadrature]  # for shape functions of a degree, and an accuracy

_PATCH_POINTS = 512
_ALL_POINTS = 2**62
_ROUNDING = 3  # times the accuracy, in the furthest entries, which are the smallest
_MOST_COLUMNS = 4096  # whose sums stay in cache


class Method(NamedTuple):
    """How a block is integrated."""

    accuracy: float  # relative, in the Frobenius norm
    backend: Backend
    rules: Rules = quadrature_of_rows
    apart: bool = False  # whether the rows are further from the columns than the mesh is wide


def _integrals(form: Form, rows: Space, columns: Space, method: Method) -> NearIntegrals:
    """A near field that is the whole block: panels of some rows each, against all columns."""

    def side(space: Space, points_a_patch: int) -> Side:
        points, reaching = method.rules(form, space.elements, common_degree(rows, columns), method.accuracy)
        start, _ = cut(np.array([0, len(points.node)]), points_a_patch)
        return Side(space, reaching, patches_of(points, start, space.unknowns_at(points.element), space.size))

    of_rows = side(rows, _PATCH_POINTS)
    count = of_rows.patches.size
    the_one_patch = Lists(np.arange(count + 1), np.zeros(count, np.int32))
    near = NearField(of_rows, side(columns, _ALL_POINTS), the_one_patch, mutual=False)
    real = near.precision(form, _ROUNDING * method.accuracy, method.apart)
    return method.backend.near_integrals(near, form, method.accuracy, real)


def _parts(space: Space) -> Iterator[tuple[slice, Space]]:
    if space.size <= _MOST_COLUMNS:
        yield slice(None), space
        return
    for first in range(0, space.size, _MOST_COLUMNS):
        last = min(first + _MOST_COLUMNS, space.size)
        yield slice(first, last), space.restricted(np.arange(first, last))


def dense(form: Form, rows: Space, columns: Space, method: Method) -> Array:
    """The (rows, columns) matrix."""
    if rows.size < columns.size:  # the larger side fills the lanes
        return dense(form.transposed(), columns, rows, method).T
    matrix = np.zeros((rows.size, columns.size), complex)
    for part, some_columns in _parts(columns):
        _integrals(form, rows, some_columns, method).add_to(matrix[:, part])
    return matrix


def multiply(form: Form, rows: Space, columns: Space, vectors: Array, method: Method) -> Array:
    """The matrix times (columns, k) vectors, without keeping it."""
    vectors = np.ascontiguousarray(vectors)
    result = np.zeros((rows.size, vectors.shape[1]), complex)
    if rows.size < columns.size:  # the larger side fills the lanes
        for part, some_rows in _parts(rows):
            result[part] = _integrals(form.transposed(), columns, some_rows, method).dense_transposed_product(vectors)
    else:
        for part, some_columns in _parts(columns):
            result += _integrals(form, rows, some_columns, method).dense_product(vectors[part])
    return result
