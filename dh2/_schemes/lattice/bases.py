"""The bases, transfers and couplings of all levels, made once for each orbit of the rotations."""

import numpy as np

from dh2._arrays import Array, groups, unique_rows
from dh2._backend.ranks import ONE_RANK, Ranks
from dh2._helmholtz.green import Green, between
from dh2._native.threads import parallel_map
from dh2._plan.packing import Pool
from dh2._schemes.lattice import couplings, tuning
from dh2._schemes.lattice.basis import Basis, compress
from dh2._schemes.lattice.couplings import Factored
from dh2._schemes.lattice.density import Density
from dh2._schemes.lattice.layout import LatticeLayout
from dh2._schemes.lattice.sources import BasisKey, draw_sources, served_blocks
from dh2._tree.directions import rotations

_MIXED = 24  # a turn mixes only functions of like importance, so it needs but so many beyond the rank
_NEGLIGIBLE = 0.05  # of a level's allowance: a coupling's singular value
_STACK_ENTRIES = 1 << 18

Stack = tuple[int, Array]  # a direction or an orbit, and the numbers of some matrices that have it


class LatticeBases:
    """The lattice's `Bases`, each level to its allowance.

    Collective: the ranks share the compression, since they must have the very same bases, whatever their processors.
    """

    def __init__(self, layout: LatticeLayout, green: Green, allowance: Array, ranks: Ranks = ONE_RANK) -> None:
        self._layout = layout
        self._green = green
        self._allowance = allowance
        self._rotations = rotations(layout.dimension)
        self._turns: dict[int, Array] = {}

        densities = [Density.of(edge, padding) for edge, padding in zip(layout.edge, layout.padding, strict=True)]
        served = served_blocks(layout)

        def make(key: BasisKey) -> Basis:
            sources = draw_sources(layout, densities, allowance, key, served[key])
            wave = layout.wavenumber.real * layout.directions[key.level].vectors[key.direction]
            return compress(green, densities[key.level], wave, sources, layout.tolerance, seed=[*key, 1])

        dearest_first = sorted(served, key=lambda key: layout.directions[key.level].squares)
        self._bases = dict(zip(dearest_first, ranks.map(make, dearest_first), strict=True))

    def ranks(self, level: int) -> Array:
        representative = self._layout.directions[level].representative
        of_representatives = np.zeros(len(representative), np.int64)
        for key, basis in self._bases.items():
            if key.level == level:
                of_representatives[key.direction] = basis.rank
        return np.asarray(of_representatives[representative])

    def polynomials(self, level: int, direction: int) -> Array:
        """A rotation permutes the axes, and then reverses some, which turns the signs of odd degrees."""
        basis, rotation = self._basis(level, direction)
        turned: Array = basis.polynomials[..., : basis.rank] * basis.needed[..., None]
        turned = turned.transpose(*np.abs(rotation).argmax(axis=1), len(rotation))
        for axis, sign in enumerate(rotation.sum(axis=1)):
            if sign < 0:
                turned = turned * ((-1) ** np.arange(len(turned))).reshape(-1, *[1] * (len(rotation) - axis))
        return turned

    def transfers(self, level: int, keys: Array, dtype: str) -> tuple[Pool, Pool]:
        """The parent's functions are sampled at the child's skeleton."""
        here, below = self._layout.directions[level : level + 2]
        direction = keys[:, 0]
        sons = here.sons(below)
        child_ranks = self.ranks(level + 1)[sons[direction]]
        parent_ranks = self.ranks(level)[direction]
        down = Pool.empty(child_ranks, parent_ranks, 0, dtype)
        up = Pool.empty(parent_ranks, child_ranks, 0, dtype)

        # Where directions end, the child's one basis does not turn with its parent's.
        turns = self._turn(level + 1).astype(dtype) if here.squares and not below.squares else None

        def make(stack: Stack) -> None:
            representative, which = stack
            parent = self._bases[BasisKey(level, representative)]
            child, rotation = self._basis(level + 1, sons[representative])
            turn = here.rotation[direction[which]]
            corners, corner = unique_rows(np.einsum("ci,cij->cj", keys[which, 1:], self._rotations[turn]))
            child_centres = corners[:, None] * self._layout.edge[level + 1] / 2
            values = parent.at(child_centres + child.skeleton @ rotation.T, parent.rank)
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
        pool = couplings.pack(stacks, offsets.uses, tuning.COUPLING_ERROR * self._allowance[level], dtype)
        return pool, offsets.of_block

    def _basis(self, level: int, direction: int) -> tuple[Basis, Array]:
        """A basis and a rotation: the direction's functions are f(x @ rotation), for the functions f of that basis."""
        here = self._layout.directions[level]
        representative = int(here.representative[direction])
        return self._bases[BasisKey(level, representative)], self._rotations[here.rotation[direction]]

    def _turn(self, level: int) -> Array:
        """(rotations, rank, a little more) for c = 0: from a field's coefficients to those of it turned.

        A rotation is a permutation of the axes and then reversals, under which each function only changes its sign.
        """
        if level in self._turns:
            return self._turns[level]
        basis = self._bases[BasisKey(level, 0)]
        count = min(basis.rank + _MIXED, len(basis.analysis))

        def permuted(permutation: Array) -> Array:
            return np.asarray(basis.analysis[: basis.rank] @ basis.at(basis.skeleton @ permutation, count))

        permutations, of_rotation = unique_rows(np.abs(self._rotations).reshape(len(self._rotations), -1))
        matrices = parallel_map(permuted, list(permutations.reshape(-1, *self._rotations.shape[1:])))
        is_reversed = self._rotations.sum(axis=1)[:, None] < 0
        signs = np.where(is_reversed, basis.parity[:count], 1).prod(axis=2)
        self._turns[level] = np.array(matrices)[of_rotation] * signs[:, None]
        return self._turns[level]

    def _whole(self, level: int, direction: int, offset: Array, count: int | None = None) -> Array:
        """The couplings at these offsets: between the bases, or between their first `count` functions."""
        row = self._bases[BasisKey(level, direction)]
        column, rotation = self._basis(level, self._layout.directions[level].opposite[direction])
        targets = row.skeleton + offset[:, None] * self._layout.edge[level]
        kernel = between(self._green, targets, column.skeleton @ rotation.T)
        return np.asarray(row.analysis[: count or row.rank] @ kernel @ column.analysis[: count or column.rank].T)

    def _stacks(self, level: int) -> list[Stack]:
        """The level's couplings by direction, in stacks for one thread each."""
        stacks = []
        for direction, which in groups(self._layout.offsets[level].direction):
            entries = len(which) * self._bases[BasisKey(level, direction)].analysis.size
            count = min(len(which), -(-entries // _STACK_ENTRIES))
            stacks += [(direction, part) for part in np.array_split(which, count)]
        return stacks

    def _directional(self, level: int) -> list[Factored]:
        def make(stack: Stack) -> Factored:
            direction, which = stack
            matrices = self._whole(level, direction, self._layout.offsets[level].offset[which])
            return Factored(which, *couplings.factor(matrices, _NEGLIGIBLE * self._allowance[level]))

        return parallel_map(make, self._stacks(level))

    def _undirected(self, level: int, dtype: str) -> list[Factored]:
        """Rotations change the coefficients here, so each orbit is factored once and then turned."""
        offset = self._layout.offsets[level].offset
        turns = self._turn(level).astype(dtype)
        images = (offset @ self._rotations).transpose(1, 0, 2)
        distinct, image = unique_rows(images.reshape(-1, offset.shape[1]))
        image = image.reshape(images.shape[:2])
        rotation = image.argmax(axis=1)  # an orbit is named by its last offset

        def make(stack: Stack) -> Factored:
            orbit, which = stack
            matrix = self._whole(level, 0, distinct[orbit][None], turns.shape[2])
            left, values, right = couplings.factor(matrix, _NEGLIGIBLE * self._allowance[level])
            turn = turns[rotation[which]]
            values = np.repeat(values, len(which), axis=0)
            return Factored(which, turn @ left.astype(dtype), values, turn @ right.astype(dtype))

        return parallel_map(make, groups(image.max(axis=1)))


class UncutBases(LatticeBases):
    """For a single product, which would not repay factoring the couplings."""

    def couplings(self, level: int, dtype: str) -> tuple[Pool, Array]:
        offsets = self._layout.offsets[level]
        ranks = self.ranks(level)
        sizes = np.column_stack([ranks, ranks[self._layout.directions[level].opposite]])[offsets.direction]
        pool = Pool.empty(sizes.ravel(), sizes[:, ::-1].ravel(), 0, dtype)

        def put(stack: Stack) -> None:
            direction, which = stack
            matrices = self._whole(level, direction, offsets.offset[which])
            pool.put(2 * which, matrices)
            pool.put(2 * which + 1, matrices.transpose(0, 2, 1))

        parallel_map(put, self._stacks(level))
        return pool, offsets.of_block
