"""The scheme of Börm and Melenk to the letter: bisection, minimal boxes, one degree, no compression."""

import math
from dataclasses import dataclass

import numpy as np

from dh2._arrays import Array, batches, expand, round_up, run_starts, starts_of
from dh2._assembly.green import Green, between
from dh2._assembly.points import Quadrature
from dh2._assembly.space import Space
from dh2._errors import InputError
from dh2._native.threads import parallel_map
from dh2._plan.packing import Pool
from dh2._plan.stages import GRANULE
from dh2._schemes.cover import Cover, cover
from dh2._schemes.scheme import Boxes, evaluate, interpolate, tensor_grid
from dh2._tree.blocks import Blocks, partition
from dh2._tree.clusters import Tree
from dh2._tree.directions import directions

# A flat box is given this share of its diameter as thickness to interpolate across. Admissibility
# still sees the minimal box.
_THINNEST = 1e-3
_MOST_DIRECTIONS = 100_000
_STACK_ENTRIES = 1 << 19


@dataclass(frozen=True)
class Interpolation:
    degree: int = 4
    eta1: float = 10.0
    eta2: float = 1.0
    leaf_size: int = 64


class BisectionLayout:
    """It clusters the supports of `items`: the operator's unknowns, or the elements if its two spaces differ."""

    def __init__(self, items: Space, quadrature: Quadrature, wavenumber: complex, settings: Interpolation) -> None:
        self.dimension, self.wavenumber, self.settings = items.elements.corner_count, wavenumber, settings
        self._items, self._quadrature = items, quadrature
        self.low: list[Array] = []
        self.high: list[Array] = []
        tree = self._bisected()
        self._diameter = [np.linalg.norm(high - low, axis=1) for low, high in zip(self.low, self.high, strict=True)]
        self.blocks = partition(tree, tree, self._admissible)
        in_use = np.cumsum([len(far) for far in self.blocks.far]) > 0
        self.directions = [
            directions(self.dimension, self._squares(diameter.max()) if used else 0)
            for diameter, used in zip(self._diameter, in_use, strict=True)
        ]
        self.block_directions = [
            here.nearest((low + high)[far.target] - (low + high)[far.source])
            for here, far, low, high in zip(self.directions, self.blocks.far, self.low, self.high, strict=True)
        ]

    def _bisected(self) -> Tree:
        """Halve the box of the supports' centroids across its longest side."""
        items, (low, high) = self._items, (side[:, : self.dimension] for side in self._items.elements.boxes())
        low, high, centres = (
            items.over_supports(np.minimum, low),
            items.over_supports(np.maximum, high),
            items.centres(),
        )
        order, levels = np.arange(items.size), list[tuple[Array, Array, Array]]()
        start, count, parent = np.zeros(1, np.int64), np.array([items.size]), np.zeros(1, np.int64)
        while len(start):
            levels.append((start, count, parent))
            (places, cluster), first = expand(start, count), starts_of(count)[:-1]
            self.low.append(np.minimum.reduceat(low[order[places]], first))
            self.high.append(np.maximum.reduceat(high[order[places]], first))
            centre = centres[order[places]]
            least, most = np.minimum.reduceat(centre, first), np.maximum.reduceat(centre, first)
            axis = (most - least).argmax(axis=1)[cluster]
            upper = centre[np.arange(len(centre)), axis] > (least + most)[cluster, axis] / 2
            order[places] = order[places[np.argsort(2 * cluster + upper, kind="stable")]]
            above = np.bincount(cluster[upper], minlength=len(start))
            split = np.flatnonzero((count > self.settings.leaf_size) & (above > 0))
            start = np.column_stack([start, start + count - above])[split].ravel()
            count, parent = np.column_stack([count - above, above])[split].ravel(), np.repeat(split, 2)
        return Tree.of(order, levels)

    def cover(self, side: int, space: Space) -> Cover:
        """A leaf has the points of its items' supports, and they add to none of another leaf's unknowns."""
        (points, reaching), support, tree = self._quadrature, self._items.support, self.blocks.rows
        leaf_of_item, count = tree.leaf_of_each(), len(space.unknown)
        leaf, element = np.divmod(np.unique(leaf_of_item[support.owners()] * count + support.items), count)
        first = np.searchsorted(points.element, np.arange(count + 1))
        chosen, pair = expand(first[element], np.diff(first)[element])
        unknown = space.unknowns_at(element[pair])
        if space is self._items:
            unknown = np.where(leaf_of_item[unknown] == leaf[pair, None], unknown, -1)
        return cover(tree, space, Quadrature(points.where(chosen), reaching), run_starts(leaf[pair]), unknown)

    def _admissible(self, level: int, blocks: Blocks) -> Array:
        """The standard and the parabolic condition. The directions see to the third."""
        low, high, t, s = self.low[level], self.high[level], blocks.target, blocks.source
        distance = np.linalg.norm(np.maximum(np.maximum(low[t] - high[s], low[s] - high[t]), 0), axis=1)
        diameter = np.maximum(self._diameter[level][t], self._diameter[level][s])
        accepted: Array = np.maximum(diameter, abs(self.wavenumber) * diameter**2) <= self.settings.eta2 * distance
        return accepted

    def _squares(self, diameter: float) -> int:
        resolution = abs(self.wavenumber.real) * diameter / self.settings.eta1
        squares = math.ceil(math.sqrt(self.dimension - 1) * resolution) if resolution > 1 else 0
        if 2 * self.dimension * squares ** (self.dimension - 1) > _MOST_DIRECTIONS:
            raise InputError(
                f"eta1 = {self.settings.eta1:g} needs more than {_MOST_DIRECTIONS} directions on one level. Raise it."
            )
        return squares

    def boxes(self, side: int, level: int) -> Boxes:
        low, high, diameter = self.low[level], self.high[level], self._diameter[level]
        half = np.maximum(high - low, _THINNEST * diameter[:, None]) / 2
        return Boxes((low + high) / 2, half)

    def transfer_keys(self, level: int, child: Array, direction: Array, side: int) -> Array:
        return np.column_stack([direction, child])

    def expected_sizes(self, level: int, derivatives: bool) -> tuple[int, int]:
        rank = (self.settings.degree + 1) ** self.dimension
        return rank, len(self.blocks.far[level]) * rank * round_up(rank, GRANULE)


class InterpolationBases:
    """Lagrange polynomials on each box's tensor Chebyshev grid, times plane waves."""

    def __init__(self, layout: BisectionLayout, green: Green) -> None:
        self._layout, self._green = layout, green
        nodes = np.polynomial.chebyshev.chebpts1(layout.settings.degree + 1)
        self._grid = tensor_grid(nodes, layout.dimension)
        self._lagrange = interpolate(nodes, np.eye(len(self._grid), dtype=complex), layout.dimension)

    def ranks(self, level: int) -> Array:
        return np.full(len(self._layout.directions[level]), len(self._grid))

    def polynomials(self, level: int, direction: int) -> Array:
        return self._lagrange

    def _pool(self, count: int, dtype: str) -> tuple[Pool, list[Array]]:
        size = np.full(count, len(self._grid))
        return Pool.empty(size, size, 0 * size, dtype), [
            np.arange(count)[part] for part in batches(size**2, _STACK_ENTRIES)
        ]

    def _waves(self, level: int, direction: Array, points: Array) -> Array:
        wave = self._layout.wavenumber.real * self._layout.directions[level].vectors[direction]
        waves: Array = np.exp(1j * points @ wave[:, :, None])
        return waves

    def couplings(self, level: int, dtype: str) -> tuple[Pool, Array]:
        far, boxes = self._layout.blocks.far[level], self._layout.boxes(0, level)
        pool, stacks = self._pool(len(far), dtype)

        def make(which: Array) -> None:
            t, s, direction = far.target[which], far.source[which], self._layout.block_directions[level][which]
            x, y = boxes.half[t, None] * self._grid, boxes.half[s, None] * self._grid
            kernel = between(self._green, x + (boxes.centre[t] - boxes.centre[s])[:, None], y)
            if self._layout.directions[level].squares:
                kernel *= self._waves(level, direction, -x) * self._waves(level, direction, y).transpose(0, 2, 1)
            pool.put(which, kernel)

        parallel_map(make, stacks)
        return pool, np.arange(len(far))

    def transfers(self, level: int, keys: Array, dtype: str) -> tuple[Pool, Pool]:
        """Re-interpolation: the parent's functions at the child's points, less the child's wave."""
        layout = self._layout
        above, below = layout.boxes(0, level), layout.boxes(0, level + 1)
        sons = layout.directions[level].sons(layout.directions[level + 1])
        (down, stacks), (up, _) = self._pool(len(keys), dtype), self._pool(len(keys), dtype)

        def make(which: Array) -> None:
            direction, child = keys[which].T
            parent = layout.blocks.rows.levels[level + 1].parent[child]
            in_child = below.half[child, None] * self._grid
            in_parent = in_child + (below.centre[child] - above.centre[parent])[:, None]
            matrices = evaluate(self._lagrange, in_parent / above.half[parent, None])
            matrices *= self._waves(level, direction, in_parent) * self._waves(level + 1, sons[direction], -in_child)
            down.put(which, matrices)
            up.put(which, matrices.transpose(0, 2, 1))

        parallel_map(make, stacks)
        return down, up
