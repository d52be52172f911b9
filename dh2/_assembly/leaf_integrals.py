"""Leaf bases, made on the host's threads."""

import cmath
from collections.abc import Callable, Iterable

import numpy as np

from dh2._arrays import Array, in_3d, put_runs, starts_of
from dh2._assembly.leaf_tasks import LeafPolynomials, Task
from dh2._assembly.moments import Moments
from dh2._assembly.patches import Side
from dh2._helmholtz.form import Trace
from dh2._native.compiler import kernel, unsigned
from dh2._native.threads import parallel_map
from dh2._plan.packing import flushed


@kernel
def _evaluate(series: Array, owner: Array, scaled: Array, phase: Array, axes: Array, out: Array) -> None:
    """`series` is (cells, terms, terms, terms or 1) Chebyshev coefficients, and `scaled` is in [−1, 1]³."""
    for point in range(len(out)):
        for axis in range(3):
            before = scaled[point, axis]
            this = 1.0
            for degree in range(axes.shape[1]):
                axes[axis, degree] = this
                before, this = this, 2 * scaled[point, axis] * this - before

        own = series[owner[point]]
        total = 0j
        for i in range(unsigned(own.shape[0])):
            for j in range(unsigned(own.shape[1])):
                re = im = 0.0
                for k in range(unsigned(own.shape[2])):
                    re += own[i, j, k].real * axes[2, k]
                    im += own[i, j, k].imag * axes[2, k]
                in_plane = axes[0, i] * axes[1, j]
                total += complex(re * in_plane, im * in_plane)
        out[point] = total * cmath.exp(1j * phase[point])


class HostLeafIntegrals:
    """The host's `LeafIntegrals`."""

    rows_a_task = 400  # their moments stay in cache until they are multiplied

    def __init__(self, side: Side, traces: list[Trace], polynomials: LeafPolynomials) -> None:
        self._side = side
        self._polynomials = polynomials
        self._moments = Moments(side.patches, traces, polynomials.dtype)

    def _bases(self, task: Task) -> list[Array]:
        return self._moments(task.boxed, task.wave, self._polynomials.series(task))

    def write(self, tasks: list[Task], places: Callable[[Task], Array], goals: list[Array]) -> None:
        def write_one(task: Task) -> None:
            for goal, basis in zip(goals, self._bases(task), strict=True):
                put_runs(goal, places(task), flushed(basis))

        parallel_map(write_one, tasks)

    def gather(self, tasks: list[Task], amounts: Array) -> Iterable[Array]:
        def gather_one(task: Task) -> Array:
            [basis] = self._bases(task)
            first_rows = starts_of(np.bincount(task.owner))[:-1]
            return np.add.reduceat(basis * amounts[:, task.rows, None], first_rows, axis=1).transpose(1, 2, 0)

        return parallel_map(gather_one, tasks)

    def evaluate(self, tasks: list[Task], coefficients: Array) -> Iterable[Array]:
        return parallel_map(lambda task: self._evaluate_one(task, coefficients), tasks)

    def _evaluate_one(self, task: Task, coefficients: Array) -> Array:
        """Each cell's field is one polynomial, which is cheaper to evaluate than its basis."""
        space = self._side.space
        elements = space.support.items[self._side.patches.rows.items[task.rows]]
        offset = space.elements.centroids[elements, : len(task.wave)] - task.boxed.centre[task.owner]
        scaled = in_3d(offset / task.boxed.half[task.owner])

        polynomials = self._polynomials.whole(task.level, task.direction)
        terms = polynomials.shape[0]
        rank = polynomials.shape[-1]
        values = np.empty((len(coefficients), len(offset)), complex)
        for of_vector, out in zip(coefficients, values, strict=True):
            series = of_vector[task.coefficient_places(rank)] @ polynomials.reshape(-1, rank).T
            series = series.reshape(len(series), terms, terms, -1)
            _evaluate(series, task.owner, scaled, offset @ task.wave, np.empty((3, terms)), out)
        return values
