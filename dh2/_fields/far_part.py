"""What a layout's admissible blocks add to a potential.

It is wanted once, so no leaf basis is formed: the density is summed into each cell's moments, and each
cell's field is one polynomial, which its points evaluate.
"""

import cmath

import numpy as np

from dh2._arrays import Array, batches, expand, groups, put_runs
from dh2._assembly.form import Form
from dh2._assembly.moments import Moments, chebyshev
from dh2._assembly.space import Space, in_3d
from dh2._engine.cpu.engine import CpuEngine
from dh2._native.compiler import kernel, unsigned
from dh2._native.threads import parallel_map
from dh2._plan.stages import Clear, Plan
from dh2._schemes.scheme import COLUMNS, ROWS, Bases, Layout
from dh2._schemes.slots import tree_of
from dh2._schemes.sweep import Sweep, sweep

_BATCH = 4096  # unknowns or points, counting each cell as 16 more


class _Leaves:
    """Cells of one level that own unknowns, with their functions for one direction."""

    def __init__(self, layout: Layout, middle: Sweep, side: int, level: int, slots: Array, wavenumber: float) -> None:
        tree, used, boxes = tree_of(layout, side), middle.slots[side][level], layout.boxes(side, level)
        cells, clusters = used.cluster[slots], tree.levels[level]
        places, self.owner = expand(clusters.start[cells], clusters.own[cells])
        self.unknowns, self.positions = tree.order[places], middle.positions[side][level][slots]
        self.centre, self.half, self.clearance = boxes.centre[cells], boxes.half[cells], boxes.clearance[cells]
        self.level, self.direction = level, int(used.direction[slots[0]])
        self.wave = wavenumber * layout.directions[level].vectors[self.direction]


def _leaves(layout: Layout, middle: Sweep, side: int, wavenumber: float) -> list[_Leaves]:
    found = []
    for level, (clusters, used) in enumerate(zip(tree_of(layout, side).levels, middle.slots[side], strict=True)):
        own = clusters.own[used.cluster]
        for _, chosen in groups(used.direction[own > 0]):
            slots = np.flatnonzero(own)[chosen]
            parts = batches(own[slots] + 16, _BATCH)
            found += [_Leaves(layout, middle, side, level, slots[part], wavenumber) for part in parts]
    return found


@kernel
def _evaluate(series: Array, owner: Array, scaled: Array, phase: Array, axes: Array, out: Array) -> None:
    """`series` is (cells, terms, terms, terms or 1) Chebyshev coefficients, and `scaled` is in [−1, 1]³."""
    for point in range(len(out)):
        for axis in range(3):
            chebyshev(scaled[point, axis], 0.0, axes[axis], axes[3])
        own, total = series[owner[point]], 0j
        for i in range(unsigned(own.shape[0])):
            for j in range(unsigned(own.shape[1])):
                re = im = 0.0
                for k in range(unsigned(own.shape[2])):
                    re, im = re + own[i, j, k].real * axes[2, k], im + own[i, j, k].imag * axes[2, k]
                total += complex(re * (axes[0, i] * axes[1, j]), im * (axes[0, i] * axes[1, j]))
        out[point] = total * cmath.exp(1j * phase[point])


def far_part(
    layout: Layout, bases: Bases, form: Form, spaces: tuple[Space, Space], density: Array, accuracy: float, dtype: str
) -> Array:
    (targets, sources), [(row, column)], wavenumber = spaces, form.passes(), form.green.wavenumber.real
    middle, size = sweep(layout, bases, dtype, 0), np.abs(density).max()
    result, gathered = np.zeros(targets.size, complex), np.zeros(middle.spread, complex)
    if not middle.stages:
        return result
    moments = Moments(form, sources, column, accuracy, dtype)

    def gather(cells: _Leaves) -> None:
        polynomials, amounts = bases.polynomials(cells.level, cells.direction), density[cells.unknowns] / size
        sums = moments(
            cells.unknowns, cells.centre, cells.half, cells.clearance, cells.wave, polynomials, (amounts, cells.owner)
        )
        put_runs(gathered, cells.positions, sums)

    def evaluate(cells: _Leaves) -> Array:
        polynomials = bases.polynomials(cells.level, cells.direction)
        terms, rank = polynomials.shape[0], polynomials.shape[-1]
        series = spread[cells.positions[:, None] + np.arange(rank)] @ polynomials.reshape(-1, rank).T
        offset, values = targets.low[cells.unknowns] - cells.centre[cells.owner], np.empty(len(cells.owner), complex)
        scaled, series = in_3d(offset / cells.half[cells.owner]), series.reshape(len(series), terms, terms, -1)
        _evaluate(series, cells.owner, scaled, offset @ cells.wave, np.empty((4, terms)), values)
        return values

    parallel_map(gather, _leaves(layout, middle, COLUMNS, wavenumber))
    orders = np.arange(middle.spread), np.arange(middle.end - middle.spread)
    stages = Clear("clear", middle.spread, middle.end), *middle.stages
    spread = CpuEngine(Plan(dtype, 1, *orders, middle.spread, middle.end, stages, ())).apply(gathered[None], "normal")[
        0
    ]
    around = _leaves(layout, middle, ROWS, wavenumber)
    for cells, values in zip(around, parallel_map(evaluate, around), strict=True):
        result[cells.unknowns] += values
    return np.asarray(result * (row.value * size))
