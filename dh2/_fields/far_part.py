"""What a layout's admissible blocks add to a potential.

It is wanted once, so no leaf basis is kept: the density is summed into each cell's moments, and each cell's field is
one polynomial, which its points evaluate.
"""

import cmath

import numpy as np

from dh2._arrays import Array, starts_of
from dh2._assembly.elements import CENTROID, in_3d
from dh2._assembly.form import Form
from dh2._assembly.moments import Moments
from dh2._engine.cpu.engine import CpuEngine
from dh2._native.compiler import kernel, unsigned
from dh2._native.threads import parallel_map
from dh2._plan.stages import Clear, Plan
from dh2._schemes.cover import Cover
from dh2._schemes.leaves import Leaves, Task, series_of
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


def far_part(
    layout: Layout, bases: Bases, form: Form, covers: tuple[Cover, Cover], densities: Array, dtype: str
) -> Array:
    """(k, points) from (k, unknowns)."""
    (targets, sources), [(row, column)] = (cover.side.patches for cover in covers), form.passes()
    middle, size = sweep(layout, bases, dtype, 0), np.abs(densities).max(axis=1, keepdims=True) + 1e-300
    result, gathered = (np.zeros((len(densities), length), complex) for length in (len(targets.order), middle.spread))
    if not middle.stages:
        return result
    moments, amounts = Moments(sources, [column], dtype), densities[:, sources.rows.items] / size
    centroids = targets.points.elements.facts[:, CENTROID : CENTROID + form.green.dimension]

    of_task = series_of(bases, dtype)

    def gather(task: Task) -> Array:
        [values] = moments(task.boxed, task.wave, of_task(task))
        first = starts_of(np.bincount(task.owner))[:-1]
        return np.add.reduceat(values * amounts[:, task.rows, None], first, axis=1)

    def evaluate(task: Task) -> Array:
        polynomials = bases.polynomials(task.level, task.direction)
        terms, rank = polynomials.shape[0], polynomials.shape[-1]
        offset = centroids[element[targets.rows.items[task.rows]]] - task.boxed.centre[task.owner]
        scaled, values = in_3d(offset / task.boxed.half[task.owner]), np.empty((len(spread), len(offset)), complex)
        for coefficients, out in zip(spread, values, strict=True):
            series = coefficients[task.position[:, None] + np.arange(rank)] @ polynomials.reshape(-1, rank).T
            series = series.reshape(len(series), terms, terms, -1)
            _evaluate(series, task.owner, scaled, offset @ task.wave, np.empty((3, terms)), out)
        return values

    tasks = Leaves(layout, middle, covers[COLUMNS], COLUMNS).tasks()
    for task, sums in zip(tasks, parallel_map(gather, tasks), strict=True):
        np.add.at(gathered.T, task.position[:, None] + np.arange(sums.shape[2]), sums.transpose(1, 2, 0))
    orders = np.arange(middle.spread), np.arange(middle.end - middle.spread)
    stages = Clear("clear", middle.spread, middle.end), *middle.stages
    spread = CpuEngine(Plan(dtype, 1, *orders, middle.spread, middle.end, stages, ())).apply(gathered, "normal")
    tasks, element = Leaves(layout, middle, covers[ROWS], ROWS).tasks(), covers[ROWS].side.space.support.items
    for task, values in zip(tasks, parallel_map(evaluate, tasks), strict=True):
        result[:, targets.rows.items[task.rows]] += values
    return np.asarray(result * (row.value * size))
