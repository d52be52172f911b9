"""Sparse symmetric systems as chains of sparse products, since triangular solves would leave a card idle.

Nested dissection gives a dozen levels of separators, and those of one level are not coupled in the factor L of LDLᵀ.
With the diagonal blocks of L inverted, each level is two products forwards and two backwards, and the result is exact.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.sparse import block_diag, coo_array, csr_array, diags_array, eye_array
from scipy.sparse.linalg import splu

from dh2._arrays import Array, expand, groups, run_starts, starts_of
from dh2._native.threads import parallel_map
from dh2._solving.sparse import Step

Sparse = Any
_LEAF = 12  # unknowns


def _dissected(matrix: Sparse, places: Array) -> tuple[Array, Array]:
    """Each unknown's level, from 0 for the leaves, and its part within that. Parts are halved across their widest
    axis."""
    size, (i, j) = len(places), coo_array(matrix).coords
    level, part = np.zeros(size, np.int64), np.zeros(size, np.int64)
    for depth in range(int(np.ceil(np.log2(max(size / _LEAF, 1)))), 0, -1):
        free = np.flatnonzero(level == 0)
        own = part[free]
        count = np.bincount(own)
        centred = [axis - (np.bincount(own, axis) / np.maximum(count, 1))[own] for axis in places[free].T]
        widest = np.argmax([np.bincount(own, axis**2) for axis in centred], axis=0)
        order, side = np.lexsort((np.choose(widest[own], centred), own)), np.full(size, -1)
        side[free[order]] = 2 * (np.arange(len(free)) - starts_of(count)[own[order]]) >= count[own[order]]
        level[i[(side[i] == 0) & (side[j] == 1)]] = depth
        part = np.where(level == 0, 2 * part + side, part)
    return level, part


def _factor(matrix: Sparse) -> tuple[Sparse, Array]:
    """L and D in the order given. Its imaginary part or its real part is definite, so it needs no pivoting."""
    options: dict[str, Any] = {"permc_spec": "NATURAL", "options": {"SymmetricMode": True}}
    found = splu(matrix.astype(complex).tocsc(), diag_pivot_thresh=0, **options)
    return csr_array(found.L)[found.perm_c][:, found.perm_c], found.U.diagonal()[found.perm_c]


def _inverted(blocks: Sparse, start: Array) -> Sparse:
    """Of a block-diagonal, unit lower triangular matrix. Blocks of like size are padded, and inverted together."""
    entries, sizes, made = coo_array(blocks), np.diff(start), []
    within, block = expand(np.zeros(len(sizes), np.int64), sizes)
    kinds, number = np.ceil(3 * np.log2(sizes)).astype(np.int64), np.zeros(len(sizes), np.int64)
    for kind, chosen in groups(kinds):
        number[chosen], size, mine = np.arange(len(chosen)), sizes[chosen].max(), kinds[block[entries.row]] == kind
        stack, row = np.tile(np.eye(size, dtype=complex), (len(chosen), 1, 1)), entries.row[mine]
        stack[number[block[row]], within[row], within[entries.col[mine]]] = entries.data[mine]
        stack = np.tril(np.linalg.inv(stack)) * (np.arange(size) < sizes[chosen, None])[:, :, None]
        which, i, j = np.nonzero(stack)
        made.append((stack[which, i, j], start[chosen[which]] + i, start[chosen[which]] + j))
    value, i, j = map(np.concatenate, zip(*made, strict=True))
    return csr_array((value, (i, j)), shape=blocks.shape)


class Dissection:
    """Of several matrices with one pattern. `order` lists their unknowns, laid end to end, as the steps want them."""

    def __init__(self, matrices: Sequence[Sparse], places: Array) -> None:
        level, part = _dissected(matrices[0], places)
        own = np.lexsort((part, level))
        distinct = list({id(each): each for each in matrices}.values())
        made = dict(zip(map(id, distinct), parallel_map(lambda m: _factor(m[own][:, own]), distinct), strict=True))
        lower, pivots = zip(*(made[id(each)] for each in matrices), strict=True)
        system, place = np.divmod(np.arange(len(matrices) * len(own)), len(own))
        by_level = np.argsort(level[own][place], kind="stable")
        system, unknown = system[by_level], own[place[by_level]]
        self.order: Array = system * len(own) + unknown
        self._lower = block_diag(lower, format="csr")[by_level][:, by_level]
        self._pivots, self._levels = np.concatenate(pivots)[by_level], run_starts(level[unknown]).tolist()
        self._blocks = run_starts(level[unknown], system, part[unknown])

    def steps(self, first: int) -> list[Step]:
        """The right-hand sides stand at `first`, and the solutions take their place. As much again is scratch."""
        other, forwards, backwards = first + len(self.order), list[Step](), list[Step]()
        by_columns = self._lower.T.tocsr()
        for low, high in zip(self._levels, self._levels[1:], strict=False):
            blocks = self._blocks[(self._blocks >= low) & (self._blocks <= high)] - low
            rows, own = self._lower[low:high], (first + low, eye_array(high - low))
            inverse, divided = _inverted(rows[:, low:high], blocks), diags_array(1 / self._pivots[low:high])
            forwards += [Step(first + low, [own, (other, -rows[:, :low])])] * (low > 0)
            forwards.append(Step(other + low, [(first + low, inverse)]))
            backwards.append(Step(first + low, [(other + low, inverse.T)]))
            backwards.append(Step(other + low, [(other + low, divided), (first + high, -by_columns[low:high, high:])]))
        return forwards + backwards[::-1]
