"""Cut each coupling to the rank, rows and columns that are worth their work."""

from dataclasses import dataclass

import numpy as np

from dh2._arrays import Array, groups, lengths_of, round_up, unique_rows
from dh2._native.threads import parallel_map
from dh2._plan.packing import Pool
from dh2._plan.stages import GRANULE

_SKETCH_FROM = 70  # columns; beyond this a sketch is cheaper than a full SVD
_SKETCH_LOSS = 6  # times a negligible singular value
_PRICE_RANGE = (-12.0, 2.0)  # of work, as powers of ten of the squared error
_BISECTIONS = 11
_GRAM_RANGE = 3e6  # of the singular values that their squares still resolve


@dataclass(frozen=True)
class Factored:
    """A stack of couplings left·diag(values)·rightᵀ, with orthonormal factors before any cut."""

    which: Array  # their numbers on the level
    left: Array  # (stack, rows, rank)
    values: Array  # (stack, rank)
    right: Array  # (stack, columns, rank)


def _svd(matrices: Array, negligible: float) -> tuple[Array, Array, Array]:
    """The Gram matrix's eigenvectors are cheaper, where they are accurate enough."""
    if np.linalg.norm(matrices, axis=(1, 2)).max() > _GRAM_RANGE * negligible:
        return np.linalg.svd(matrices, full_matrices=False)
    left = np.linalg.eigh(matrices @ matrices.conj().transpose(0, 2, 1))[1][:, :, ::-1]
    right = left.conj().transpose(0, 2, 1) @ matrices
    values = lengths_of(right.view(np.float64))
    return left, values, right * (1 / (values[:, :, None] + 1e-300))


def _sketched_svd(matrices: Array, negligible: float) -> tuple[Array, Array, Array] | None:
    """None if the sketch loses too much of any matrix, as it does of the nearest directional couplings."""
    size = matrices.shape[2]
    frame = np.linalg.qr(matrices @ np.random.default_rng(0).standard_normal((size, size // 3 + 16)))[0]
    within = frame.conj().transpose(0, 2, 1) @ matrices
    if np.linalg.norm(matrices - frame @ within, axis=(1, 2)).max() > _SKETCH_LOSS * negligible:
        return None
    left, values, right = _svd(within, negligible)
    return frame @ left, values, right


def factor(matrices: Array, negligible: float) -> tuple[Array, Array, Array]:
    """The SVDs of a stack, as `Factored` has them, to a rank in whole granules."""
    sketched = _sketched_svd(matrices, negligible) if matrices.shape[2] > _SKETCH_FROM else None
    left, values, right = sketched or _svd(matrices, negligible)
    most = min(values.shape[1], matrices.shape[2]) // GRANULE * GRANULE
    needed = int((values > negligible).sum(axis=1).max())
    rank = min(round_up(max(needed, 1), GRANULE), most)
    return np.ascontiguousarray(left[:, :, :rank]), values[:, :rank], right[:, :rank].transpose(0, 2, 1).copy()


def _energies(factors: Array, values: Array) -> Array:
    """(stack, rows): what each row of a factor carries of the squared norm."""
    parts = factors.view(factors.real.dtype)
    weights = np.repeat(values**2, 2, axis=1)[:, :, None].astype(parts.dtype)
    return np.asarray((parts * parts @ weights)[:, :, 0])


def _tails(stacks: list[Factored], energies: list[Array], count: int) -> Array:
    """(couplings, granules + 1): the squared error of keeping each number of granules."""
    tails = np.zeros((count, max(energy.shape[1] for energy in energies) // GRANULE + 1))
    for stack, energy in zip(stacks, energies, strict=True):
        granules = energy.reshape(len(energy), -1, GRANULE).sum(axis=2)
        tails[stack.which, : granules.shape[1]] = np.cumsum(granules[:, ::-1], axis=1)[:, ::-1]
    return tails


def _choose_sizes(stacks: list[Factored], uses: Array, error: float) -> Array:
    """(couplings, 3) rank, rows and columns, for the least work at a mean squared error of `error`².

    Work has one price in error throughout the level, and bisection finds it. A basis is ordered by
    importance, so distant blocks need only its first functions.
    """
    count = len(uses)
    of_rank = _tails(stacks, [s.values**2 for s in stacks], count)
    of_rows = _tails(stacks, [_energies(s.left, s.values) for s in stacks], count)
    of_columns = _tails(stacks, [_energies(s.right, s.values) for s in stacks], count)
    each = np.arange(count)
    ranks = np.arange(of_rank.shape[1])

    def costs_of_side(tails: Array, price: float) -> Array:
        """(couplings, ranks, granules kept less 1): the error, and the price of that factor's work."""
        return np.asarray(tails[:, None, 1:] + price * np.outer(ranks, np.arange(1, tails.shape[1])))

    def choose(exponent: float) -> tuple[Array, float]:
        """The cheapest sizes in granules at that price, and their mean squared error."""
        row_costs = costs_of_side(of_rows, error**2 * 10**exponent)
        column_costs = costs_of_side(of_columns, error**2 * 10**exponent)
        rank = (of_rank + row_costs.min(axis=2) + column_costs.min(axis=2)).argmin(axis=1)
        rows = row_costs[each, rank].argmin(axis=1) + 1
        columns = column_costs[each, rank].argmin(axis=1) + 1
        lost = of_rank[each, rank] + of_rows[each, rows] + of_columns[each, columns]
        sizes = np.where(rank[:, None] > 0, np.column_stack([rank, rows, columns]), 0)
        return sizes, float(np.average(lost, weights=uses))

    low, high = _PRICE_RANGE
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        if choose(middle)[1] <= error**2:
            low = middle
        else:
            high = middle
    return GRANULE * choose(low)[0]


def pack(stacks: list[Factored], uses: Array, error: float, dtype: str) -> Pool:
    """Cut the couplings to that root mean square error. Matrix 2i is coupling i, and matrix 2i + 1 is its transpose."""
    sizes = _choose_sizes(stacks, uses, error)
    rank, rows, columns = sizes.T
    stays_factored = rank * (rows + columns) < rows * columns
    heights = np.column_stack([rows, columns]).ravel()
    widths = np.column_stack([columns, rows]).ravel()
    pool = Pool.empty(heights, widths, np.repeat(np.where(stays_factored, rank, 0), 2), dtype)

    def put(stack: Factored) -> None:
        shapes, shape = unique_rows(sizes[stack.which])
        for label, chosen in groups(shape):
            kept_rank, height, width = shapes[label]
            if kept_rank == 0:
                continue
            which = stack.which[chosen]
            is_factored = stays_factored[which[0]]
            kept = slice(kept_rank if is_factored else None)  # a plain matrix costs the same at any rank
            left = stack.left[chosen, :height, kept]
            right = stack.right[chosen, :width, kept]
            left *= stack.values[chosen, None, kept].astype(left.real.dtype)
            for numbers, first, second in ((2 * which, left, right), (2 * which + 1, right, left)):
                if is_factored:
                    pool.put(numbers, first, second.transpose(0, 2, 1))
                else:
                    pool.put(numbers, first @ second.transpose(0, 2, 1))

    parallel_map(put, stacks)
    return pool
