"""Share a stage's products among threads: a tile is a range of targets, and has one owner."""

import numpy as np

from dh2._arrays import Array, run_starts
from dh2._plan.stages import Products

MATRIX, FIRST, AFTER_LAST = range(3)  # the columns of a group: a tile's products that have one matrix

# Small tiles keep their targets and sources in the second-level cache, but each reads every matrix again.
# These were the fastest of a scan on the sphere of 131,072 triangles.
TILE_BYTES = 256 * 1024
FEWEST_USES = 60  # of a matrix in a tile, on average
TILES_A_THREAD = 6  # so that threads finish together


def _tile_count(stage: Products, threads: int, together: int) -> int:
    for_cache = int(np.ptp(stage.target)) * stage.values.itemsize * together // TILE_BYTES
    uses = len(stage.target) // np.count_nonzero(np.diff(stage.matrix_start))
    most = uses * together // FEWEST_USES if uses > 1 else len(stage.target)  # what is used once is read once anyway
    return int(threads * max(1, min(max(for_cache // threads, TILES_A_THREAD), most // threads)))


def tiles(stage: Products, threads: int, together: int = 1) -> tuple[Array, Array]:
    """Cut a stage into tiles of equal work. Returns where each one's groups begin, and the groups.

    Where vectors are multiplied `together`, each product counts as that many.
    """
    matrix = stage.matrix_of_each()
    targets, target = np.unique(stage.target, return_inverse=True)
    cost = np.bincount(target, stage.matrix_sizes()[matrix], len(targets))
    tiles_a_cost = _tile_count(stage, threads, together) / cost.sum()
    tile = ((np.cumsum(cost) - cost / 2) * tiles_a_cost).astype(np.int64)[target]

    bounds = run_starts(matrix, tile)
    order = np.argsort(tile[bounds[:-1]], kind="stable")
    first = bounds[:-1][order]
    return run_starts(tile[first]), np.column_stack([matrix[first], first, bounds[1:][order]])
