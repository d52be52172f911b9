"""What a layout's admissible blocks add to a potential.

It is wanted once, so no leaf basis is kept: the density is summed into each cell's moments, and each cell's field is
one polynomial, which its points evaluate.
"""

import cmath
import functools
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from dh2._arrays import Array, starts_of
from dh2._assembly.cuda.moments import CardMoments
from dh2._assembly.cuda.strided import Matrices, contracted
from dh2._assembly.elements import CENTROID, in_3d
from dh2._assembly.form import Form, Trace
from dh2._assembly.moments import Moments
from dh2._engine.devices import engine_on
from dh2._native.cards import Card
from dh2._native.compiler import kernel, unsigned
from dh2._native.threads import parallel_map
from dh2._plan.stages import Clear, Plan
from dh2._schemes.cover import Cover
from dh2._schemes.leaves import CARD_BATCH, Leaves, Storage, Task, series_of
from dh2._schemes.scheme import COLUMNS, ROWS, Bases, Layout
from dh2._schemes.sweep import sweep


@kernel
def _evaluate(series: Array, owner: Array, scaled: Array, phase: Array, axes: Array, out: Array) -> None:
    """`series` is (cells, terms, terms, terms or 1) Chebyshev coefficients, and `scaled` is in [−1, 1]³."""
    for point in range(len(out)):
        for axis in range(3):
            before, this = scaled[point, axis], 1.0
            for k in range(axes.shape[1]):
                axes[axis, k], before, this = this, this, 2 * scaled[point, axis] * this - before
        own, total = series[owner[point]], 0j
        for i in range(unsigned(own.shape[0])):
            for j in range(unsigned(own.shape[1])):
                re = im = 0.0
                for k in range(unsigned(own.shape[2])):
                    re, im = re + own[i, j, k].real * axes[2, k], im + own[i, j, k].imag * axes[2, k]
                total += complex(re * (axes[0, i] * axes[1, j]), im * (axes[0, i] * axes[1, j]))
        out[point] = total * cmath.exp(1j * phase[point])


class _Ends:
    """The two ends of the sweep, on the host. `amounts` are (k, the sources' rows)."""

    def __init__(self, bases: Bases, form: Form, covers: tuple[Cover, Cover], amounts: Array, dtype: str) -> None:
        self._bases, self._covers, self._amounts, self._series = bases, covers, amounts, series_of(bases, dtype)
        self._dtype, self._dimension, [(_, self._trace)] = dtype, form.green.dimension, form.passes()

    def gather(self, leaves: Leaves) -> Iterable[tuple[Task, Array]]:
        """(patches, rank, k) coefficients."""
        moments, tasks = Moments(self._covers[COLUMNS].side.patches, [self._trace], self._dtype), leaves.tasks()

        def make(task: Task) -> Array:
            [values], first = moments(task.boxed, task.wave, self._series(task)), starts_of(np.bincount(task.owner))
            return np.add.reduceat(values * self._amounts[:, task.rows, None], first[:-1], axis=1).transpose(1, 2, 0)

        return zip(tasks, parallel_map(make, tasks), strict=True)

    def evaluate(self, leaves: Leaves, spread: Array) -> Iterable[tuple[Task, Array]]:
        """(k, rows) values."""
        (space, _, targets), tasks = self._covers[ROWS].side, leaves.tasks()
        centroids = space.elements.facts[:, CENTROID : CENTROID + self._dimension]

        def make(task: Task) -> Array:
            polynomials = self._bases.polynomials(task.level, task.direction)
            terms, rank = polynomials.shape[0], polynomials.shape[-1]
            offset = centroids[space.support.items[targets.rows.items[task.rows]]] - task.boxed.centre[task.owner]
            scaled, values = in_3d(offset / task.boxed.half[task.owner]), np.empty((len(spread), len(offset)), complex)
            for coefficients, out in zip(spread, values, strict=True):
                series = coefficients[task.position[:, None] + np.arange(rank)] @ polynomials.reshape(-1, rank).T
                series = series.reshape(len(series), terms, terms, -1)
                _evaluate(series, task.owner, scaled, offset @ task.wave, np.empty((3, terms)), out)
            return values

        return zip(tasks, parallel_map(make, tasks), strict=True)


class _CardEnds(_Ends):
    """A card makes both leaf bases, a batch at a time."""

    def __init__(self, card: Card, *given: Any) -> None:
        super().__init__(*given)
        self._card = card

    def _products(self, leaves: Leaves, side: int, vectors: Array) -> Iterator[tuple[Task, Array]]:
        card, trace = self._card, self._trace if side == COLUMNS else Trace(1, 0)
        moments = card.run(lambda: CardMoments(card, self._covers[side].side.patches, self._dtype))
        given = card.run(lambda: card.put(vectors.T))

        def make(task: Task) -> Array:
            series, heights = self._series(task), np.bincount(task.owner)
            rank, first = series.coefficients.shape[1], starts_of(heights)[:-1]
            values = card.cupy.empty(len(task.rows) * rank, self._dtype)
            moments.write(task.boxed, (task.wave, series, trace), rank * np.arange(len(task.rows)), values)
            places = task.position[:, None] + np.arange(rank)
            inputs = (given, task.rows, first) if side == COLUMNS else (given, places, rank * np.arange(len(first)))
            out = contracted(card, values, Matrices(rank * first, heights, rank, rank), inputs, side == COLUMNS).get()
            return np.asarray(out.reshape(len(first), rank, -1) if side == COLUMNS else out.T)

        return ((task, card.run(functools.partial(make, task))) for task in leaves.tasks(CARD_BATCH))

    def gather(self, leaves: Leaves) -> Iterable[tuple[Task, Array]]:
        return self._products(leaves, COLUMNS, self._amounts)

    def evaluate(self, leaves: Leaves, spread: Array) -> Iterable[tuple[Task, Array]]:
        return self._products(leaves, ROWS, spread)


def far_part(
    layout: Layout, bases: Bases, form: Form, covers: tuple[Cover, Cover], densities: Array, storage: Storage
) -> Array:
    """(k, points) from (k, unknowns)."""
    (targets, sources), [(row, _)], (dtype, card, _) = (cover.side.patches for cover in covers), form.passes(), storage
    middle, size = sweep(layout, bases, dtype, 0), np.abs(densities).max(axis=1, keepdims=True) + 1e-300
    result, gathered = (np.zeros((len(densities), length), complex) for length in (len(targets.order), middle.spread))
    if not middle.stages:
        return result
    given = bases, form, covers, densities[:, sources.rows.items] / size, dtype
    ends = _CardEnds(card, *given) if card else _Ends(*given)
    for task, sums in ends.gather(Leaves(layout, middle, covers[COLUMNS], COLUMNS)):
        np.add.at(gathered.T, task.position[:, None] + np.arange(sums.shape[1]), sums)
    orders = np.arange(middle.spread), np.arange(middle.end - middle.spread)
    stages = Clear("clear", middle.spread, middle.end), *middle.stages
    spread = engine_on(card, Plan(dtype, 1, *orders, middle.spread, middle.end, stages, ())).apply(gathered, "normal")
    for task, values in ends.evaluate(Leaves(layout, middle, covers[ROWS], ROWS), spread):
        result[:, targets.rows.items[task.rows]] += values
    return np.asarray(result * (row.value * size))
