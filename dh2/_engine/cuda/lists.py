"""A Plan's stages as the lists that the CUDA kernels read. Plain NumPy: no GPU is involved.

For products.cu, a tile is the work of one block of threads, and a chunk is some of a tile's products that have one
matrix and no target twice.
"""

from typing import NamedTuple

import numpy as np

from dh2._arrays import Array, expand, inverse_permutation, run_starts, starts_of
from dh2._errors import MemoryLimitError
from dh2._plan.packing import tiled_sums
from dh2._plan.stages import HEIGHT, RANK, START, Panels, Products, Sums
from dh2_gpu import constant

_SCRATCH_SHARE = 0.05  # of the matrices' bytes
_LEAST_SCRATCH = 1 << 16
_MOST_SCRATCH = 24 << 20
_CELL_WORK = 14_000  # multiplications of one target within a tile
_TILE_CELLS = 64
_WIDE_FROM = {4: 16, 2: 6}  # a thread takes so many products at once, in a chunk of at least so many


class Tiled(NamedTuple):
    """A `Products` stage for products.cu, and the sums that bring its scratch home."""

    tiles: Array  # their first chunk and the one after their last, and the same of the scratch that they clear
    chunks: Array  # the matrix's start (as two halves), height, width and rank; first product, count, products a thread
    source: Array
    target: Array
    sums: Sums
    end: int  # of the scratch


def scratch_entries(matrix_bytes: int, itemsize: int) -> int:
    """What the products of a stage may take, for an operator of that size."""
    return int(np.clip(_SCRATCH_SHARE * matrix_bytes, _LEAST_SCRATCH, _MOST_SCRATCH)) // itemsize


class _Cells(NamedTuple):
    """A cell is a target with its products from one group of matrices. They stand in the order of their tiles."""

    of_product: Array
    tile: Array
    target: Array
    length: Array  # in scratch; 0 for those of the first group, which add to their targets


def _matrix_groups(stage: Products, target_count: int, tallest: int, room: int) -> Array:
    """Tiles of targets alone would leave most of a GPU idle, so the matrices are cut into groups of like work."""
    work_before = starts_of(stage.matrix_sizes() * np.diff(stage.matrix_start))
    wanted = work_before[-1] / target_count / _CELL_WORK
    affordable = 1 + room // (target_count * tallest)
    count = int(max(1, min(wanted, affordable)))
    return np.asarray((work_before[:-1] / work_before[-1] * count).astype(np.int64))


def _cells(stage: Products, matrix: Array, room: int) -> _Cells:
    heights = stage.matrices[matrix, HEIGHT]
    targets, target = np.unique(stage.target, return_inverse=True)
    group = _matrix_groups(stage, len(targets), heights.max(), room)[matrix]
    keys, first_product, cell = np.unique(group * len(targets) + target, return_index=True, return_inverse=True)
    length = np.zeros(len(keys), np.int64)
    np.maximum.at(length, cell, np.where(group > 0, heights, 0))

    # Cells that name the same matrices are put together, which makes long chunks. Each has them as a binary fraction.
    first_matrix = matrix[first_product]
    named = np.bincount(cell, 0.5 ** np.minimum(matrix - first_matrix[cell], 60))
    order = np.lexsort((named, first_matrix))

    cost = np.clip(np.bincount(cell, stage.matrix_sizes()[matrix]), _CELL_WORK / 2, _CELL_WORK)[order]
    tile_start = run_starts(group[first_product[order]], (cost.cumsum() - cost) // (_TILE_CELLS * _CELL_WORK))
    tile = np.repeat(np.arange(len(tile_start) - 1), np.diff(tile_start))
    own_target = targets[keys[order] % len(targets)].astype(np.int64)
    return _Cells(inverse_permutation(order)[cell], tile, own_target, length[order])


def _chunked(stage: Products, matrix: Array, tile: Array) -> tuple[Array, Array]:
    """The products in the order of their chunks, and where each chunk begins in that."""
    alike = run_starts(matrix, stage.target)
    repetition = np.arange(len(matrix)) - np.repeat(alike[:-1], np.diff(alike))
    key = (tile * len(stage.matrices) + matrix) * (repetition.max() + 1) + repetition
    order = np.argsort(key, kind="stable")
    runs = run_starts(key[order])

    # The results between a chunk's two factors must fit in shared memory.
    rank = stage.matrices[matrix[order[runs[:-1]]], RANK]
    most = np.where(rank > 0, constant("products", "BETWEEN") // np.maximum(rank, 1), len(matrix))
    most = np.where(most > 4, most // 4 * 4, most)
    piece, run = expand(np.zeros(len(most), np.int64), -(-np.diff(runs) // most))
    return order, runs[run] + piece * most[run]


def tiled(stage: Products, scratch: int, room: int) -> Tiled:
    """The scratch begins at `scratch`, and has `room` entries."""
    highest_rank = constant("products", "BETWEEN")
    if stage.matrices[:, RANK].max() > highest_rank:
        raise MemoryLimitError(f"The CUDA engine takes couplings up to rank {highest_rank}. Use the device cpu.")
    matrix = stage.matrix_of_each()
    cells = _cells(stage, matrix, room)
    tile = cells.tile[cells.of_product]
    order, first = _chunked(stage, matrix, tile)

    count = np.diff(first, append=len(order))
    suits = [(count >= least) | (count % at_once == 0) for at_once, least in _WIDE_FROM.items()]
    matrices = stage.matrices[matrix[order[first]]]
    start_in_halves = matrices[:, START:HEIGHT].copy().view(np.int32)
    chunks = np.column_stack([start_in_halves, matrices[:, HEIGHT:], first, count, np.select(suits, [*_WIDE_FROM], 1)])

    place = scratch + starts_of(cells.length)
    chunk_start = run_starts(tile[order[first]])
    scratch_start = place[run_starts(cells.tile)]
    tiles = np.column_stack([chunk_start[:-1], chunk_start[1:], scratch_start[:-1], scratch_start[1:]])

    in_scratch = cells.length > 0
    target = np.where(in_scratch, place[:-1], cells.target)[cells.of_product[order]]
    sums = tiled_sums(stage.name, cells.target[in_scratch], place[:-1][in_scratch], cells.length[in_scratch])
    return Tiled(tiles, chunks, stage.source[order], target, sums, int(place[-1]))


def panel_lists(stage: Panels) -> tuple[Array, Array]:
    """The table of panels, and the column of each place in their padded widths; or -1 in the padding."""
    shapes = stage.shapes
    place = stage.scratch_start
    widths = np.diff(place)
    first_entry = stage.value_start[1:] - shapes.height * widths
    table = np.column_stack([stage.value_start[:-1], first_entry, shapes.row, shapes.height, place[:-1], widths])
    if not stage.has_product:
        return table, np.full(1, -1, np.int32)
    column = np.full(place[-1], -1, np.int32)
    used_places, _ = expand(place[:-1], shapes.used_widths())
    column[used_places], _ = expand(shapes.column, shapes.length)
    return table, column
