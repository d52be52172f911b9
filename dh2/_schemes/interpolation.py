"""The scheme of Börm and Melenk to the letter: bisection, minimal boxes, one degree, no compression."""

from dataclasses import dataclass

import numpy as np

from dh2._arrays import Array, batches
from dh2._backend.ranks import Ranks
from dh2._element.points import Quadrature
from dh2._helmholtz.green import Green, between
from dh2._native.threads import parallel_map
from dh2._plan.packing import Pool
from dh2._schemes.bisection import BisectionLayout, Interpolation
from dh2._schemes.chebyshev import evaluate, interpolate, tensor_grid
from dh2._schemes.cover import Covers
from dh2._schemes.scheme import Budget, Layout
from dh2._space.space import Space
from dh2._tree.blocks import ROWS

__all__ = ["Interpolation", "InterpolationScheme"]  # pickled operators look for the first here

_STACK_ENTRIES = 1 << 19


@dataclass(frozen=True)
class InterpolationScheme:
    """A `Scheme` with fixed settings, which heeds no budget."""

    green: Green
    settings: Interpolation

    def layout(self, rows: Space, mutual: bool, points: Quadrature, shape_degree: int) -> BisectionLayout:
        return BisectionLayout(rows, mutual, points, self.green.wavenumber, self.settings)

    def bases(self, layout: Layout, covers: Covers, budget: Budget, ranks: Ranks) -> "InterpolationBases":
        assert isinstance(layout, BisectionLayout)
        return InterpolationBases(layout, self.green)


class InterpolationBases:
    """Lagrange polynomials on each box's tensor Chebyshev grid, times plane waves."""

    def __init__(self, layout: BisectionLayout, green: Green) -> None:
        self._layout = layout
        self._green = green
        nodes = np.polynomial.chebyshev.chebpts1(layout.settings.degree + 1)
        self._grid = tensor_grid(nodes, layout.dimension)
        self._lagrange = interpolate(nodes, np.eye(len(self._grid), dtype=complex), layout.dimension)

    def ranks(self, level: int) -> Array:
        return np.full(len(self._layout.directions[level]), len(self._grid))

    def polynomials(self, level: int, direction: int) -> Array:
        return self._lagrange

    def couplings(self, level: int, dtype: str) -> tuple[Pool, Array]:
        """The kernel between the two grids, less the block's wave."""
        far = self._layout.blocks.far[level]
        boxes = self._layout.boxes(ROWS, level)
        pool = self._pool(len(far), dtype)

        def make(which: Array) -> None:
            target = far.target[which]
            source = far.source[which]
            x = boxes.half[target, None] * self._grid
            y = boxes.half[source, None] * self._grid
            kernel = between(self._green, x + (boxes.centre[target] - boxes.centre[source])[:, None], y)
            if self._layout.directions[level].squares:
                direction = self._layout.block_directions[level][which]
                kernel *= self._waves(level, direction, -x) * self._waves(level, direction, y).transpose(0, 2, 1)
            pool.put(which, kernel)

        parallel_map(make, self._stacks(len(far)))
        return pool, np.arange(len(far))

    def transfers(self, level: int, keys: Array, dtype: str) -> tuple[Pool, Pool]:
        """Re-interpolation: the parent's functions at the child's points, less the child's wave."""
        layout = self._layout
        above = layout.boxes(ROWS, level)
        below = layout.boxes(ROWS, level + 1)
        sons = layout.directions[level].sons(layout.directions[level + 1])
        down = self._pool(len(keys), dtype)
        up = self._pool(len(keys), dtype)

        def make(which: Array) -> None:
            direction, child = keys[which].T
            parent = layout.blocks.rows.levels[level + 1].parent[child]
            in_child = below.half[child, None] * self._grid
            in_parent = in_child + (below.centre[child] - above.centre[parent])[:, None]
            matrices = evaluate(self._lagrange, in_parent / above.half[parent, None])
            matrices *= self._waves(level, direction, in_parent) * self._waves(level + 1, sons[direction], -in_child)
            down.put(which, matrices)
            up.put(which, matrices.transpose(0, 2, 1))

        parallel_map(make, self._stacks(len(keys)))
        return down, up

    def _pool(self, count: int, dtype: str) -> Pool:
        size = np.full(count, len(self._grid))
        return Pool.empty(size, size, 0, dtype)

    def _stacks(self, count: int) -> list[Array]:
        """The numbers of so many matrices, in stacks for one thread each."""
        sizes = np.full(count, len(self._grid) ** 2)
        return [np.arange(part.start, part.stop) for part in batches(sizes, _STACK_ENTRIES)]

    def _waves(self, level: int, direction: Array, points: Array) -> Array:
        """(stack, points, 1)."""
        wave = self._layout.wavenumber.real * self._layout.directions[level].vectors[direction]
        return np.asarray(np.exp(1j * points @ wave[:, :, None]))
