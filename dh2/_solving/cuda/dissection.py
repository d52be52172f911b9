"""Sparse symmetric systems as chains of sparse products, since triangular solves would leave a GPU idle.

Nested dissection gives a dozen levels of separators, and those of one level are not coupled in the factor L of LDLᵀ.
With the diagonal blocks of L inverted, each level is two products forwards and two backwards, and the result is exact.
"""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.sparse import block_diag, coo_array, csr_array, diags_array, eye_array
from scipy.sparse.linalg import splu

from dh2._arrays import Array, expand, groups, run_starts, starts_of
from dh2._native.threads import parallel_map
from dh2._solving.cuda.chain import Step
from dh2._solving.maps import Sparse

_LEAF = 12  # unknowns


def _halves(places: Array, part: Array) -> Array:
    """Halve each part across its widest axis. Returns whether each place is in the upper half."""
    counts = np.bincount(part)
    centred = [axis - (np.bincount(part, axis) / np.maximum(counts, 1))[part] for axis in places.T]
    widest = np.argmax([np.bincount(part, axis**2) for axis in centred], axis=0)
    order = np.lexsort((np.choose(widest[part], centred), part))
    within_part = np.arange(len(part)) - starts_of(counts)[part[order]]
    is_upper = np.empty(len(part), bool)
    is_upper[order] = 2 * within_part >= counts[part[order]]
    return is_upper


def _dissected(matrix: Sparse, places: Array) -> tuple[Array, Array]:
    """Each unknown's level, from 0 for the leaves, and its part within that."""
    size = len(places)
    i, j = coo_array(matrix).coords
    level = np.zeros(size, np.int64)
    part = np.zeros(size, np.int64)
    top_level = int(np.ceil(np.log2(max(size / _LEAF, 1))))
    for this_level in range(top_level, 0, -1):
        free = np.flatnonzero(level == 0)
        half = np.full(size, -1)
        half[free] = _halves(places[free], part[free])
        separator = i[(half[i] == 0) & (half[j] == 1)]
        level[separator] = this_level
        part = np.where(level == 0, 2 * part + half, part)
    return level, part


def _factor(matrix: Sparse) -> tuple[Sparse, Array]:
    """L and D in the order given. Its imaginary part or its real part is definite, so it needs no pivoting."""
    options: dict[str, Any] = {"permc_spec": "NATURAL", "options": {"SymmetricMode": True}}
    found = splu(matrix.astype(complex).tocsc(), diag_pivot_thresh=0, **options)
    return csr_array(found.L)[found.perm_c][:, found.perm_c], found.U.diagonal()[found.perm_c]


def _inverted(blocks: Sparse, start: Array) -> Sparse:
    """Invert a block-diagonal, unit lower triangular matrix. Blocks of like size are padded, and inverted together."""
    entries = coo_array(blocks)
    sizes = np.diff(start)
    within, block = expand(np.zeros(len(sizes), np.int64), sizes)
    size_class = np.ceil(3 * np.log2(sizes)).astype(np.int64)
    place_in_stack = np.zeros(len(sizes), np.int64)

    made = []
    for label, chosen in groups(size_class):
        place_in_stack[chosen] = np.arange(len(chosen))
        size = sizes[chosen].max()
        own = size_class[block[entries.row]] == label
        row = entries.row[own]
        stack = np.tile(np.eye(size, dtype=complex), (len(chosen), 1, 1))
        stack[place_in_stack[block[row]], within[row], within[entries.col[own]]] = entries.data[own]

        is_real_row = np.arange(size) < sizes[chosen, None]
        inverses = np.tril(np.linalg.inv(stack)) * is_real_row[:, :, None]
        which, i, j = np.nonzero(inverses)
        made.append((inverses[which, i, j], start[chosen[which]] + i, start[chosen[which]] + j))
    value, i, j = map(np.concatenate, zip(*made, strict=True))
    return csr_array((value, (i, j)), shape=blocks.shape)


class Dissection:
    """Solves systems with several matrices of one pattern, `copies` systems with each.

    `order` lists all their unknowns, laid end to end, as the steps want them.
    """

    def __init__(self, matrices: Sequence[Sparse], copies: int, places: Array) -> None:
        level, part = _dissected(matrices[0], places)
        in_order = np.lexsort((part, level))
        factors = parallel_map(lambda matrix: _factor(matrix[in_order][:, in_order]), matrices)
        lower, pivots = zip(*(each for each in factors for _ in range(copies)), strict=True)

        # All systems go through each level together.
        system, place = np.divmod(np.arange(len(lower) * len(places)), len(places))
        by_level = np.argsort(level[in_order][place], kind="stable")
        system = system[by_level]
        unknown = in_order[place[by_level]]
        self.order: Array = system * len(places) + unknown
        self._lower = block_diag(lower, format="csr")[by_level][:, by_level]
        self._pivots = np.concatenate(pivots)[by_level]
        self._level_start = run_starts(level[unknown]).tolist()
        self._block_start = run_starts(level[unknown], system, part[unknown])

    def steps(self, first: int) -> list[Step]:
        """The right-hand sides stand at `first`, and the solutions take their place. As much again is scratch."""
        scratch = first + len(self.order)
        upper = self._lower.T.tocsr()
        forwards = []
        backwards = []
        for low, high in itertools.pairwise(self._level_start):
            rows = self._lower[low:high]
            block_start = self._block_start[(self._block_start >= low) & (self._block_start <= high)] - low
            inverse = _inverted(rows[:, low:high], block_start)
            if low > 0:
                forwards.append(Step(first + low, [(first + low, eye_array(high - low)), (scratch, -rows[:, :low])]))
            forwards.append(Step(scratch + low, [(first + low, inverse)]))

            divided = diags_array(1 / self._pivots[low:high])
            backwards.append(Step(first + low, [(scratch + low, inverse.T)]))
            backwards.append(Step(scratch + low, [(scratch + low, divided), (first + high, -upper[low:high, high:])]))
        return forwards + backwards[::-1]
