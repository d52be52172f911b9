"""Whole blocks of the Galerkin matrix, with no far field: for the error check, and for fields at few points."""

from collections.abc import Callable
from typing import TypeVar

import numpy as np

from dh2._arrays import Array, round_up
from dh2._assembly.form import Form
from dh2._assembly.near_field import NearField, Side
from dh2._assembly.patches import cut, patches_of
from dh2._assembly.points import quadrature
from dh2._assembly.space import Space
from dh2._native.lists import Lists
from dh2._plan.stages import GRANULE

Result = TypeVar("Result")
_PATCH_POINTS = 512
_ROUNDING = 3  # times the accuracy, in the furthest entries, which are the smallest
_MOST_COLUMNS = 4096  # whose sums stay in cache


def _side(form: Form, space: Space, linear: bool, accuracy: float, most: int) -> Side:
    points, reaching = quadrature(form, space.elements, linear, accuracy)
    start, _ = cut(np.array([0, len(points.node)]), most)
    return Side(space, reaching, patches_of(points, start, space.unknowns_at(points.element), space.size))


def _stream(
    form: Form, rows: Space, columns: Space, accuracy: float, consume: Callable[[Array, Array], Result]
) -> list[Result]:
    """Hand `consume` some rows, and a block against all columns that adds to them. A row may come more than once."""
    linear = rows.linear or columns.linear
    sides = _side(form, rows, linear, accuracy, _PATCH_POINTS), _side(form, columns, linear, accuracy, 2**62)
    count, unknowns = sides[0].patches.number, sides[0].patches.rows.items
    near = NearField(*sides, Lists(np.arange(count + 1), np.zeros(count, np.int32)), mutual=False)

    def unpack(batch: slice, values: Array) -> Result:
        block = values.reshape(-1, round_up(columns.size, GRANULE))[:, : columns.size]
        return consume(unknowns[near.shapes.row[batch.start] :][: len(block)], block)

    return near.stream(form, accuracy, unpack, _ROUNDING * accuracy)


def _parts(space: Space) -> list[tuple[slice, Space]]:
    if space.size <= _MOST_COLUMNS:
        return [(slice(None), space)]
    parts = [slice(first, first + _MOST_COLUMNS) for first in range(0, space.size, _MOST_COLUMNS)]
    return [(part, space.restricted(np.arange(space.size)[part])) for part in parts]


def dense(form: Form, rows: Space, columns: Space, accuracy: float) -> Array:
    """To a relative accuracy in the Frobenius norm."""
    if rows.size < columns.size:  # the larger side fills the lanes
        return dense(form.transposed(), columns, rows, accuracy).T
    matrix = np.zeros((rows.size, columns.size), complex)
    for part, space in _parts(columns):
        for unknowns, block in _stream(form, rows, space, accuracy, lambda *both: both):
            np.add.at(matrix[:, part], unknowns, block)
    return matrix


def multiply(form: Form, rows: Space, columns: Space, vectors: Array, accuracy: float) -> Array:
    """The matrix times (columns, k) vectors, without keeping it."""
    result = np.zeros((rows.size, vectors.shape[1]), complex)
    if rows.size < columns.size:
        for part, space in _parts(rows):
            terms = _stream(form.transposed(), columns, space, accuracy, lambda some, block: block.T @ vectors[some])
            result[part] = sum(terms)
        return result
    for part, space in _parts(columns):
        given = vectors[part]
        for unknowns, term in _stream(form, rows, space, accuracy, lambda some, block, x=given: (some, block @ x)):  # type: ignore[misc]
            np.add.at(result, unknowns, term)
    return result
