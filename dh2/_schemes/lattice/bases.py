"""The bases, transfers and couplings of all levels, made once for each orbit of the rotations."""

from collections.abc import Callable
from typing import Any

import numpy as np

from dh2._arrays import Array, groups, unique_rows
from dh2._assembly.green import Green, between
from dh2._native.threads import parallel_map
from dh2._plan.packing import Pool
from dh2._schemes.lattice import couplings, tuning
from dh2._schemes.lattice.basis import Basis, Density, Sources, compress
from dh2._schemes.lattice.couplings import Factored
from dh2._schemes.lattice.layout import LatticeLayout
from dh2._tree.directions import rotations

_CANDIDATES = {False: 9600, True: 5000}  # sources from each level, by whether there are directions
_MIXED = 24  # a turn mixes only functions of like importance, so it needs but so many beyond the rank
_STACK_ENTRIES = 1 << 18


class LatticeBases:
    def __init__(
        self, layout: LatticeLayout, green: Green, allowance: Array, share: Callable[..., list[Any]] = parallel_map
    ) -> None:
        """`share` maps a function over a list. Ranks must have the very same bases, whatever their processors."""
        self._layout, self._green, self._allowance = layout, green, allowance
        self._rotations = rotations(layout.dimension)
        self._densities = [Density.of(*box) for box in zip(layout.edge, layout.padding, strict=True)]
        self._turns: dict[int, Array] = {}
        served = self._served()
        wanted = sorted(served, key=lambda key: layout.directions[key[0]].squares)  # the dearest first
        self._bases = dict(
            zip(wanted, share(lambda key: self._compress(key[0], key[1], served[key]), wanted), strict=True)
        )

    def _served(self) -> dict[tuple[int, int], list[tuple[int, Array, Array]]]:
        """For each (level, representative): the (level, offsets, uses) of the blocks that rest on it,
        its own and its ancestors', turned to its direction."""
        served: dict[tuple[int, int], list[tuple[int, Array, Array]]] = {}
        directions = self._layout.directions
        for top, offsets in enumerate(self._layout.offsets):
            offset, uses = np.concatenate([offsets.offset, -offsets.offset]), np.tile(offsets.uses, 2)
            direction = np.concatenate([offsets.direction, directions[top].opposite[offsets.direction]])
            for level in range(top, len(directions) if len(uses) else 0):
                here = directions[level]
                direction = directions[level - 1].sons(here)[direction] if level > top else direction
                unturned = np.einsum("oi,oij->oj", offset, self._rotations[here.rotation[direction]])
                for representative, chosen in groups(here.representative[direction]):
                    served.setdefault((level, representative), []).append((top, unturned[chosen], uses[chosen]))
        return served

    def _compress(self, level: int, direction: int, served: list[tuple[int, Array, Array]]) -> Basis:
        layout, here = self._layout, self._layout.directions[level]
        random, count = np.random.default_rng([level, direction]), _CANDIDATES[here.squares > 0]
        points, weights = [], []
        for top, offset, uses in served:
            drawn = -offset[random.choice(len(uses), count, p=uses / uses.sum())] * layout.edge[top]
            descendants = 2 ** (level - top)
            centre = (random.integers(descendants, size=drawn.shape) + (1 - descendants) / 2) * layout.edge[level]
            drawn += self._densities[top].draw(random, drawn.shape) - centre
            if here.squares == 0:  # this basis serves every rotation of these blocks
                drawn = (drawn.reshape(len(self._rotations), -1, layout.dimension) @ self._rotations).reshape(count, -1)
            points.append(drawn)
            weights.append(np.full(count, 1 / (count * self._allowance[top] ** 2)))
        wave = layout.wavenumber.real * here.vectors[direction]
        sources = Sources(np.concatenate(points), np.concatenate(weights))
        return compress(self._green, self._densities[level], wave, sources, layout.tolerance, [level, direction, 1])

    def _basis(self, level: int, direction: int) -> tuple[Basis, Array]:
        """A direction's functions are f(x @ rotation), for the functions f of this basis."""
        here = self._layout.directions[level]
        return self._bases[level, int(here.representative[direction])], self._rotations[here.rotation[direction]]

    def _turn(self, level: int) -> Array:
        """(rotations, rank, a little more) for c = 0: from a field's coefficients to those of it turned.

        A rotation is a permutation of the axes and then reversals, under which each function only changes its sign.
        """
        if level not in self._turns:
            basis = self._bases[level, 0]
            count = min(basis.rank + _MIXED, len(basis.analysis))
            shuffles, shuffle = unique_rows(np.abs(self._rotations).reshape(len(self._rotations), -1))
            shuffled = parallel_map(
                lambda each: basis.analysis[: basis.rank] @ basis.at(basis.skeleton @ each, count),
                list(shuffles.reshape(-1, *self._rotations.shape[1:])),
            )
            signs = np.where(self._rotations.sum(axis=1)[:, None] < 0, basis.parity[:count], 1).prod(axis=2)
            self._turns[level] = np.array(shuffled)[shuffle] * signs[:, None]
        return self._turns[level]

    def ranks(self, level: int) -> Array:
        representative = self._layout.directions[level].representative
        ranks = np.zeros(len(representative), np.int64)
        for (at, direction), basis in self._bases.items():
            if at == level:
                ranks[direction] = basis.rank
        result: Array = ranks[representative]
        return result

    def polynomials(self, level: int, direction: int) -> Array:
        basis, rotation = self._basis(level, direction)
        turned = basis.polynomials[..., : basis.rank] * basis.needed[..., None]
        turned = turned.transpose(*np.abs(rotation).argmax(axis=1), len(rotation))
        for axis, sign in enumerate(rotation.sum(axis=1)):
            if sign < 0:
                turned = turned * ((-1) ** np.arange(len(turned))).reshape(-1, *[1] * (len(rotation) - axis))
        return turned

    def transfers(self, level: int, keys: Array, dtype: str) -> tuple[Pool, Pool]:
        here, below = self._layout.directions[level : level + 2]
        direction, sons = keys[:, 0], here.sons(below)
        rows, columns, dense = (
            self.ranks(level + 1)[sons[direction]],
            self.ranks(level)[direction],
            np.zeros(len(keys), np.int64),
        )
        down, up = Pool.empty(rows, columns, dense, dtype), Pool.empty(columns, rows, dense, dtype)
        turns = self._turn(level + 1).astype(dtype) if here.squares and not below.squares else None

        def make(task: tuple[int, Array]) -> None:
            representative, which = task
            parent, (child, rotation) = self._bases[level, representative], self._basis(level + 1, sons[representative])
            turn = here.rotation[direction[which]]
            corners, corner = unique_rows(np.einsum("ci,cij->cj", keys[which, 1:], self._rotations[turn]))
            values = parent.at(
                corners[:, None] * self._layout.edge[level + 1] / 2 + child.skeleton @ rotation.T, parent.rank
            )
            if turns is None:
                matrices = (child.analysis[: child.rank] @ values)[corner]
            else:
                extended = (child.analysis[: turns.shape[2]] @ values).astype(dtype)
                matrices = np.array([turns[t] @ extended[c] for t, c in zip(turn, corner, strict=True)])
            down.put(which, matrices)
            up.put(which, matrices.transpose(0, 2, 1))

        parallel_map(make, groups(here.representative[direction]))
        return down, up

    def couplings(self, level: int, dtype: str) -> tuple[Pool, Array]:
        offsets = self._layout.offsets[level]
        stacks = self._directional(level) if self._layout.directions[level].squares else self._undirected(level, dtype)
        return couplings.pack(
            stacks, offsets.uses, tuning.COUPLING_ERROR * self._allowance[level], dtype
        ), offsets.of_block

    def _whole(self, level: int, direction: int, offset: Array, count: int) -> Array:
        """Between the first `count` functions, or with 0 between the bases."""
        row = self._bases[level, direction]
        column, rotation = self._basis(level, self._layout.directions[level].opposite[direction])
        kernel = between(
            self._green, row.skeleton + offset[:, None] * self._layout.edge[level], column.skeleton @ rotation.T
        )
        left, right = (basis.analysis[: count or basis.rank] for basis in (row, column))
        return np.asarray(left @ kernel @ right.T)

    def _factor(self, level: int, direction: int, offset: Array, count: int) -> tuple[Array, Array, Array]:
        return couplings.factor(self._whole(level, direction, offset, count), 0.05 * self._allowance[level])

    def _directional(self, level: int) -> list[Factored]:
        offset = self._layout.offsets[level].offset
        return parallel_map(
            lambda task: Factored(task[1], *self._factor(level, task[0], offset[task[1]], 0)), self._stacks(level)
        )

    def _stacks(self, level: int) -> list[tuple[int, Array]]:
        """Couplings that have one direction."""
        stacks = []
        for direction, which in groups(self._layout.offsets[level].direction):
            entries = len(which) * self._bases[level, direction].analysis.size
            stacks += [
                (direction, part) for part in np.array_split(which, min(len(which), -(-entries // _STACK_ENTRIES)))
            ]
        return stacks

    def _undirected(self, level: int, dtype: str) -> list[Factored]:
        """Rotations change the coefficients here, so each orbit is factored once and then turned."""
        offset, turns = self._layout.offsets[level].offset, self._turn(level).astype(dtype)
        images = (offset @ self._rotations).transpose(1, 0, 2)
        distinct, image = unique_rows(images.reshape(-1, offset.shape[1]))
        rotation = image.reshape(images.shape[:2]).argmax(axis=1)

        def make(task: tuple[int, Array]) -> Factored:
            orbit, which = task
            left, values, right = self._factor(level, 0, distinct[orbit][None], turns.shape[2])
            turn = turns[rotation[which]]
            return Factored(
                which, turn @ left.astype(dtype), np.repeat(values, len(which), axis=0), turn @ right.astype(dtype)
            )

        return parallel_map(make, groups(image.reshape(images.shape[:2]).max(axis=1)))


class UncutBases(LatticeBases):
    """For a single product, which would not repay factoring the couplings."""

    def couplings(self, level: int, dtype: str) -> tuple[Pool, Array]:
        offsets, ranks = self._layout.offsets[level], self.ranks(level)
        sizes = np.column_stack([ranks, ranks[self._layout.directions[level].opposite]])[offsets.direction]
        pool = Pool.empty(sizes.ravel(), sizes[:, ::-1].ravel(), np.zeros(sizes.size, np.int64), dtype)

        def put(task: tuple[int, Array]) -> None:
            direction, which = task
            matrices = self._whole(level, direction, offsets.offset[which], 0)
            pool.put(2 * which, matrices)
            pool.put(2 * which + 1, matrices.transpose(0, 2, 1))

        parallel_map(put, self._stacks(level))
        return pool, offsets.of_block
