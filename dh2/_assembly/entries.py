"""Whole blocks of the Galerkin matrix, with no far field: for the error check, and for fields at few points."""

import functools
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from dh2._arrays import Array, round_up
from dh2._assembly.cuda.near_field import CardNearField
from dh2._assembly.elements import Elements
from dh2._assembly.form import Form
from dh2._assembly.near_field import NearField, Side
from dh2._assembly.patches import cut, patches_of
from dh2._assembly.points import Quadrature, quadrature_of_rows
from dh2._assembly.space import Space
from dh2._native.cards import Card
from dh2._native.lists import Lists
from dh2._plan.stages import GRANULE

Rules = Callable[[Form, Elements, bool, float], Quadrature]
_PATCH_POINTS = 512
_ROUNDING = 3  # times the accuracy, in the furthest entries, which are the smallest
_MOST_COLUMNS = 4096  # whose sums stay in cache


class Method(NamedTuple):
    accuracy: float  # relative, in the Frobenius norm
    card: Card | None = None
    rules: Rules = quadrature_of_rows
    apart: bool = False  # whether the rows are further from the columns than the mesh is wide


class _Block:
    """Panels of some rows against all columns. A row may lie in several, which add up."""

    def __init__(self, form: Form, rows: Space, columns: Space, method: Method) -> None:
        sides, self._form, self._method, self._shape = [], form, method, (rows.size, columns.size)
        for space, most in ((rows, _PATCH_POINTS), (columns, 2**62)):
            points, reaching = method.rules(form, space.elements, rows.linear or columns.linear, method.accuracy)
            start, _ = cut(np.array([0, len(points.node)]), most)
            patches = patches_of(points, start, space.unknowns_at(points.element), space.size)
            sides.append(Side(space, reaching, patches))
        count = sides[0].patches.number
        all_columns = Lists(np.arange(count + 1), np.zeros(count, np.int32))
        self._near = NearField(sides[0], sides[1], all_columns, mutual=False, apart=method.apart)

    def _on(self, card: Card) -> CardNearField:
        real = self._near.precision(self._form, _ROUNDING * self._method.accuracy)
        return CardNearField(card, self._near, self._form, self._method.accuracy, real)

    def _unpacked(self, batch: slice, values: Array) -> tuple[Array, Array]:
        block = values.reshape(-1, round_up(self._shape[1], GRANULE))[:, : self._shape[1]]
        return self._near.blocks.rows.rows.items[self._near.shapes.row[batch.start] :][: len(block)], block

    def _stream(self, consume: Callable[[Array, Array], tuple[Array, Array]]) -> list[tuple[Array, Array]]:
        accuracy = self._method.accuracy
        return self._near.stream(
            self._form, accuracy, lambda *both: consume(*self._unpacked(*both)), _ROUNDING * accuracy
        )

    def add_to(self, matrix: Array) -> None:
        if self._method.card:
            for batch, values in self._on(self._method.card).stream(lambda _, made: np.asarray(made.get())):
                np.add.at(matrix, *self._unpacked(batch, values))
        else:
            for unknowns, block in self._stream(lambda unknowns, block: (unknowns, block)):
                np.add.at(matrix, unknowns, block)

    def times(self, vectors: Array, transposed: bool) -> Array:
        if self._method.card:
            return self._on(self._method.card).product(vectors, transposed)
        result = np.zeros((self._shape[transposed], vectors.shape[1]), complex)
        for unknowns, term in self._stream(functools.partial(_times, vectors, transposed)):
            np.add.at(result, unknowns, term)
        return result


def _times(vectors: Array, transposed: bool, unknowns: Array, block: Array) -> tuple[Array, Array]:
    return (np.arange(block.shape[1]), block.T @ vectors[unknowns]) if transposed else (unknowns, block @ vectors)


def _parts(space: Space) -> Iterator[tuple[slice, Space]]:
    if space.size <= _MOST_COLUMNS:
        yield slice(None), space
        return
    for first in range(0, space.size, _MOST_COLUMNS):
        last = min(first + _MOST_COLUMNS, space.size)
        yield slice(first, last), space.restricted(np.arange(first, last))


def dense(form: Form, rows: Space, columns: Space, method: Method) -> Array:
    if rows.size < columns.size:  # the larger side fills the lanes
        return dense(form.transposed(), columns, rows, method).T
    matrix = np.zeros((rows.size, columns.size), complex)
    for part, space in _parts(columns):
        _Block(form, rows, space, method).add_to(matrix[:, part])
    return matrix


def multiply(form: Form, rows: Space, columns: Space, vectors: Array, method: Method) -> Array:
    """The matrix times (columns, k) vectors, without keeping it."""
    result, vectors = np.zeros((rows.size, vectors.shape[1]), complex), np.ascontiguousarray(vectors)
    if rows.size < columns.size:
        for part, space in _parts(rows):
            result[part] = _Block(form.transposed(), columns, space, method).times(vectors, transposed=True)
    else:
        for part, space in _parts(columns):
            result += _Block(form, rows, space, method).times(vectors[part], transposed=False)
    return result
