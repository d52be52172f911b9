"""Whole blocks of the Galerkin matrix, with no far field: for the error check, and for fields at few points."""

import functools
from collections.abc import Callable
from typing import TypeVar

import numpy as np

from dh2._arrays import Array, round_up
from dh2._assembly.elements import Elements
from dh2._assembly.form import Form
from dh2._assembly.near_field import NearField, Side
from dh2._assembly.patches import cut, patches_of
from dh2._assembly.points import Quadrature, quadrature_of_rows
from dh2._assembly.space import Space
from dh2._native.lists import Lists
from dh2._plan.stages import GRANULE

Result = TypeVar("Result")
Rules = Callable[[Form, Elements, bool, float], Quadrature]
_PATCH_POINTS = 512
_ROUNDING = 3  # times the accuracy, in the furthest entries, which are the smallest
_MOST_COLUMNS = 4096  # whose sums stay in cache


def _stream(
    form: Form, spaces: tuple[Space, Space], accuracy: float, rules: Rules, consume: Callable[[Array, Array], Result]
) -> list[Result]:
    """Hand `consume` some rows, and a block against all columns that adds to them. A row may come more than once."""
    sides, linear = [], spaces[0].linear or spaces[1].linear
    for space, most in zip(spaces, (_PATCH_POINTS, 2**62), strict=True):
        points, reaching = rules(form, space.elements, linear, accuracy)
        start, _ = cut(np.array([0, len(points.node)]), most)
        sides.append(Side(space, reaching, patches_of(points, start, space.unknowns_at(points.element), space.size)))
    count, unknowns, width = sides[0].patches.number, sides[0].patches.rows.items, spaces[1].size
    near = NearField(sides[0], sides[1], Lists(np.arange(count + 1), np.zeros(count, np.int32)), mutual=False)

    def unpack(batch: slice, values: Array) -> Result:
        block = values.reshape(-1, round_up(width, GRANULE))[:, :width]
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
        for unknowns, block in _stream(form, (rows, space), accuracy, quadrature_of_rows, lambda *both: both):
            np.add.at(matrix[:, part], unknowns, block)
    return matrix


def _times(vectors: Array, unknowns: Array, block: Array) -> tuple[Array, Array]:
    return unknowns, block @ vectors


def multiply(
    form: Form, rows: Space, columns: Space, vectors: Array, accuracy: float, rules: Rules = quadrature_of_rows
) -> Array:
    """The matrix times (columns, k) vectors, without keeping it."""
    result = np.zeros((rows.size, vectors.shape[1]), complex)
    if rows.size < columns.size:
        for part, space in _parts(rows):
            terms = _stream(
                form.transposed(), (columns, space), accuracy, rules, lambda some, block: block.T @ vectors[some]
            )
            result[part] = sum(terms)
        return result
    for part, space in _parts(columns):
        for unknowns, term in _stream(form, (rows, space), accuracy, rules, functools.partial(_times, vectors[part])):
            np.add.at(result, unknowns, term)
    return result
