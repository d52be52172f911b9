"""Cut each coupling to the rank, rows and columns that are worth their work."""

from dataclasses import dataclass

import numpy as np

from dh2._arrays import Array, groups, lengths_of, round_up, unique_rows
from dh2._native.threads import parallel_map
from dh2._plan.packing import Pool
from dh2._plan.stages import GRANULE

_SKETCH_FROM = 70  # columns; beyond this a sketch is cheaper than a full SVD
_SKETCH_LOSS = 6  # times a negligible singular value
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
    rank = min(round_up(max(int((values > negligible).sum(axis=1).max()), 1), GRANULE), most)
    return np.ascontiguousarray(left[:, :, :rank]), values[:, :rank], right[:, :rank].transpose(0, 2, 1).copy()


def _energies(factors: Array, values: Array) -> Array:
    """(stack, rows): what each row of a factor carries of the squared norm."""
    parts = factors.view(factors.real.dtype)
    return np.asarray((parts * parts @ np.repeat(values**2, 2, axis=1)[:, :, None].astype(parts.dtype))[:, :, 0])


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
    each, ranks = np.arange(count), np.arange(of_rank.shape[1])

    def choose(price: float) -> tuple[Array, float]:
        sides = [
            tails[:, None, 1:] + price * np.outer(ranks, np.arange(1, tails.shape[1]))
            for tails in (of_rows, of_columns)
        ]
        rank = (of_rank + sides[0].min(axis=2) + sides[1].min(axis=2)).argmin(axis=1)
        rows, columns = (side[each, rank].argmin(axis=1) + 1 for side in sides)
        lost = of_rank[each, rank] + of_rows[each, rows] + of_columns[each, columns]
        return np.column_stack([rank, rows, columns]) * (rank > 0)[:, None], float(np.average(lost, weights=uses))

    low, high = -12.0, 2.0
    for _ in range(11):
        middle = (low + high) / 2
        low, high = (middle, high) if choose(error**2 * 10**middle)[1] <= error**2 else (low, middle)
    sizes: Array = GRANULE * choose(error**2 * 10**low)[0]
    return sizes


def pack(stacks: list[Factored], uses: Array, error: float, dtype: str) -> Pool:
    """Matrix 2i is coupling i, and matrix 2i + 1 is its transpose."""
    sizes = _choose_sizes(stacks, uses, error)
    rank, rows, columns = sizes.T
    factored = rank * (rows + columns) < rows * columns
    pool = Pool.empty(sizes[:, 1:].ravel(), sizes[:, :0:-1].ravel(), np.repeat(rank * factored, 2), dtype)

    def put(stack: Factored) -> None:
        shapes, shape = unique_rows(sizes[stack.which])
        for label, chosen in groups(shape):
            (r, m, n), which = shapes[label], stack.which[chosen]
            if r == 0:
                continue
            r = r if factored[which[0]] else None
            left, right = stack.left[chosen, :m, :r], stack.right[chosen, :n, :r]
            left *= stack.values[chosen, None, :r].astype(left.real.dtype)
            for number, (a, b) in enumerate(((left, right), (right, left))):
                b = b.transpose(0, 2, 1)
                pool.put(2 * which + number, *((a, b) if r else (a @ b,)))

    parallel_map(put, stacks)
    return pool
