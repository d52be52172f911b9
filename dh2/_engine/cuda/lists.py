"""A Plan's stages as the lists that the CUDA kernels read. Plain NumPy: no GPU is involved.

On the CPU a thread owns a tile of targets, which would leave most of a GPU idle. Here each product
writes a range of its own in scratch, and sums bring those home.
"""

from dataclasses import dataclass

import numpy as np

from dh2._arrays import Array, batches, expand, run_starts, starts_of
from dh2._plan.packing import tiled_sums
from dh2._plan.stages import Panels, Products, Sums

_SCRATCH_SHARE, _LEAST_SCRATCH, _MOST_SCRATCH = 0.1, 1 << 18, 32 << 20


@dataclass(frozen=True)
class Scattered:
    """Some of a `Products` stage: the first factors, then the rest, each as (chunks, sources, targets)."""

    rounds: list[tuple[Array, Array, Array]]
    sums: Sums
    end: int  # of the scratch


def _chunks(matrix: Array, start: Array, rows: Array, columns: Array, strip: int, sources: int) -> Array:
    """Each run of products with one matrix, cut both ways. The other arrays have an entry a product."""
    runs = run_starts(matrix)
    count = -(-np.diff(runs) // sources)
    piece, run = expand(np.zeros(len(count), np.int64), count)
    first = runs[run] + piece * sources
    length = np.minimum(sources, runs[run + 1] - first)
    top, of = expand(np.zeros(len(first), np.int64), -(-rows[first] // strip))
    first = first[of]
    return np.column_stack([start[first], rows[first], columns[first], top * strip, first, length[of]])


def scratch_entries(matrix_bytes: int, itemsize: int) -> int:
    """What the products of one round may write, for an operator of that size."""
    return int(np.clip(_SCRATCH_SHARE * matrix_bytes, _LEAST_SCRATCH, _MOST_SCRATCH)) // itemsize


def scattered(stage: Products, scratch: tuple[int, int], strip: int, sources: int) -> list[Scattered]:
    """In pieces that fit the scratch, which is given by its start and its length."""
    matrix = stage.matrix_of_each()
    written = stage.matrices[matrix, 1] + stage.matrices[matrix, 3]
    return [_piece(stage, matrix, part, scratch[0], (strip, sources)) for part in batches(written, scratch[1])]


def _piece(stage: Products, of_each: Array, part: slice, scratch: int, tile: tuple[int, int]) -> Scattered:
    (strip, sources), matrix = tile, of_each[part]
    source, target = stage.source[part].astype(np.int64), stage.target[part].astype(np.int64)
    start, rows, columns, rank = stage.matrices[matrix].T
    between = scratch + starts_of(rank)
    result = between[-1] + starts_of(rows)
    factored, rounds = rank > 0, []
    if factored.any():
        chunks = _chunks(matrix[factored], start[factored], rank[factored], columns[factored], strip, sources)
        rounds.append((chunks, source[factored], between[:-1][factored]))
    chunks = _chunks(matrix, start + rank * columns, rows, np.where(factored, rank, columns), strip, sources)
    rounds.append((chunks, np.where(factored, between[:-1], source), result[:-1]))
    return Scattered(rounds, tiled_sums(stage.name, target, result[:-1], rows), int(result[-1]))


def panel_lists(stage: Panels) -> tuple[Array, Array]:
    """The table of panels, and the column of each place in their padded widths."""
    shapes, place = stage.shapes, stage.scratch_start
    table = np.column_stack([stage.value_start[:-1], shapes.row, shapes.height, place[:-1], np.diff(place)])
    column = np.full(place[-1] if stage.to_rows >= 0 else 1, -1, np.int32)
    if stage.to_rows >= 0:
        column[expand(place[:-1], np.diff(starts_of(shapes.length)[shapes.range_start]))[0]] = expand(
            shapes.column, shapes.length
        )[0]
    return table, column
