"""Share a stage's products among threads: a tile is a range of targets, and has one owner."""

import numpy as np

from dh2._arrays import Array, run_starts
from dh2._plan.stages import Products, entries_of

# Small tiles keep their targets and sources in the second-level cache, but each reads every matrix again.
# These were the fastest of a scan on the sphere of 131,072 triangles.
TILE_BYTES = 256 * 1024
FEWEST_USES = 60  # of a matrix in a tile, on average
TILES_A_THREAD = 6  # so that threads finish together


def tiles(stage: Products, threads: int, together: int = 1) -> tuple[Array, Array]:
    """Where each tile's groups begin, and the groups: (matrix, first product, last product + 1).

    Where vectors are multiplied `together`, each product counts as that many.
    """
    matrix, wanted = stage.matrix_of_each(), int(np.ptp(stage.target)) * stage.values.itemsize * together // TILE_BYTES
    uses = len(matrix) // np.count_nonzero(np.diff(stage.matrix_start))
    most = uses * together // FEWEST_USES if uses > 1 else len(matrix)  # what is used once is read once anyway
    count = threads * max(1, min(max(wanted // threads, TILES_A_THREAD), most // threads))
    targets, which = np.unique(stage.target, return_inverse=True)
    cost = np.bincount(which, entries_of(*stage.matrices.T[1:])[matrix], len(targets))
    tile = ((np.cumsum(cost) - cost / 2) * (count / cost.sum())).astype(np.int64)[which]
    bounds = run_starts(matrix, tile)
    order = np.argsort(tile[bounds[:-1]], kind="stable")
    first = bounds[:-1][order]
    return run_starts(tile[first]), np.column_stack([matrix[first], first, bounds[1:][order]])
