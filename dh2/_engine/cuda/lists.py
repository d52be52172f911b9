"""A Plan's stages as the lists that the CUDA kernels read. Plain NumPy: no GPU is involved."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dh2._arrays import Array, expand, round_up, run_starts, starts_of
from dh2._errors import MemoryLimitError
from dh2._plan.packing import tiled_sums
from dh2._plan.stages import GRANULE, SUM_TILE, Clear, Exchange, Panels, Products, Stage, Sums, entries_of
from dh2_gpu import constant

_SCRATCH_SHARE, _LEAST_SCRATCH, _MOST_SCRATCH = 0.05, 1 << 16, 24 << 20
_CELL_WORK, _TILE_CELLS = 14_000, 64  # multiplications of one target within a tile; and the targets of a tile
_WIDE_FROM = {4: 16, 2: 6}  # a thread takes so many products at once, in a chunk of at least so many


class Tiled(NamedTuple):
    """A `Products` stage for products.cu, and the sums that bring its scratch home."""

    tiles: Array
    chunks: Array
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


def _cells(stage: Products, matrix: Array, room: int) -> _Cells:
    """Tiles of targets alone would leave most of a card idle, so the matrices are cut into groups as well. Targets
    that name the same matrices are put together, which makes long chunks."""
    work, rows = entries_of(*stage.matrices.T[1:]), stage.matrices[matrix, 1]
    targets, target = np.unique(stage.target, return_inverse=True)
    before = starts_of(work * np.diff(stage.matrix_start))
    count = int(max(1, min(before[-1] / len(targets) / _CELL_WORK, 1 + room // (len(targets) * rows.max()))))
    group = (before[:-1] / before[-1] * count).astype(np.int64)[matrix]
    keys, first, cell = np.unique(group * len(targets) + target, return_index=True, return_inverse=True)
    named = np.bincount(cell, 0.5 ** np.minimum(matrix - matrix[first][cell], 60))
    order, length = np.lexsort((named, matrix[first])), np.zeros(len(keys), np.int64)
    np.maximum.at(length, cell, rows * (group > 0))
    cost = np.clip(np.bincount(cell, work[matrix]), _CELL_WORK / 2, _CELL_WORK)[order]
    bounds = run_starts(group[first[order]], (cost.cumsum() - cost) // (_TILE_CELLS * _CELL_WORK))
    tile = np.repeat(np.arange(len(bounds) - 1), np.diff(bounds))
    return _Cells(np.argsort(order)[cell], tile, targets[keys[order] % len(targets)].astype(np.int64), length[order])


def tiled(stage: Products, scratch: int, room: int) -> Tiled:
    """The scratch begins at `scratch`, and has `room` entries."""
    matrix, between = stage.matrix_of_each(), constant("products", "BETWEEN")
    if stage.matrices[:, 3].max() > between:
        raise MemoryLimitError(f"The CUDA engine takes couplings up to rank {between}. Use the device cpu.")
    cells, alike = _cells(stage, matrix, room), run_starts(matrix, stage.target)
    tile, place = cells.tile[cells.of_product], scratch + starts_of(cells.length)
    turn = np.arange(len(matrix)) - np.repeat(alike[:-1], np.diff(alike))  # a chunk has no target twice
    key = (tile * len(stage.matrices) + matrix) * (turn.max() + 1) + turn
    order = np.argsort(key, kind="stable")
    runs = run_starts(key[order])
    rank = stage.matrices[matrix[order[runs[:-1]]], 3]
    most = np.where(rank > 0, between // np.maximum(rank, 1), len(matrix))
    most = np.where(most > 4, most // 4 * 4, most)
    piece, run = expand(np.zeros(len(most), np.int64), -(-np.diff(runs) // most))
    first = runs[run] + piece * most[run]
    count, facts = np.diff(first, append=len(order)), stage.matrices[matrix[order[first]]]
    wide = np.select([(count >= least) | (count % each == 0) for each, least in _WIDE_FROM.items()], [*_WIDE_FROM], 1)
    chunks = np.column_stack([facts[:, :1].copy().view(np.int32), facts[:, 1:], first, count, wide])
    of_chunks, cleared = run_starts(tile[order[first]]), place[run_starts(cells.tile)]
    tiles = np.column_stack([of_chunks[:-1], of_chunks[1:], cleared[:-1], cleared[1:]])
    target, kept = np.where(cells.length > 0, place[:-1], cells.target)[cells.of_product[order]], cells.length > 0
    sums = tiled_sums(stage.name, cells.target[kept], place[:-1][kept], cells.length[kept])
    return Tiled(tiles, chunks, stage.source[order], target, sums, int(place[-1]))


def panel_lists(stage: Panels) -> tuple[Array, Array]:
    """The table of panels, and the column of each place in their padded widths."""
    shapes, place = stage.shapes, stage.scratch_start
    first = stage.value_start[1:] - shapes.height * np.diff(place)
    table = np.column_stack([stage.value_start[:-1], first, shapes.row, shapes.height, place[:-1], np.diff(place)])
    column = np.full(place[-1] if stage.to_rows >= 0 else 1, -1, np.int32)
    if stage.to_rows >= 0:
        widths = np.diff(starts_of(shapes.length)[shapes.range_start])
        column[expand(place[:-1], widths)[0]] = expand(shapes.column, shapes.length)[0]
    return table, column


class Branch(NamedTuple):
    """A product's stages, with the near field's panels apart. Those write to places of their own from then on."""

    before: list[Stage]
    panels: list[Stage]
    beside: list[Stage]
    after: list[Stage]
    end: int  # of those places


def _span(start: Array, length: Array, shift: int = 0) -> tuple[int, int]:
    return (shift + int(start.min()), shift + int((start + length).max())) if len(start) else (0, 0)


def _written(stage: Stage) -> list[tuple[int, int]]:
    if isinstance(stage, Clear):
        return [(stage.start, stage.stop)]
    if isinstance(stage, Exchange):
        return [_span(GRANULE * stage.received.places.astype(np.int64), np.array(GRANULE))]
    if isinstance(stage, Sums):
        return [_span(stage.target, stage.length)]
    if isinstance(stage, Products):
        return [_span(stage.target, stage.matrices[stage.matrix_of_each(), 1])]
    rows, scratch = (
        _span(*stage.shapes[:2], stage.to_rows),
        (stage.to_scratch, stage.to_scratch + stage.scratch_start[-1]),
    )
    return [rows] * (stage.to_rows >= 0) + [scratch] * (stage.to_scratch >= 0)


def _read(stage: Panels) -> list[tuple[int, int]]:
    columns, rows = _span(*stage.shapes[3:], stage.from_columns), _span(*stage.shapes[:2], stage.from_rows)
    return [columns] * (stage.to_rows >= 0) + [rows] * (stage.to_scratch >= 0)


def branched(stages: tuple[Stage, ...], free: int) -> Branch:
    """The near field waits on memory and the far field on arithmetic, so they run side by side."""
    near = [number for number, stage in enumerate(stages) if isinstance(stage, Panels) and stage.name == "near field"]
    read = [
        span for stage in stages if isinstance(stage, Panels) and stage.name == "near field" for span in _read(stage)
    ]
    feeding = [
        number
        for number, stage in enumerate(stages[: near[-1]] if near else ())
        if any(low < last and first < high for low, high in _written(stage) for first, last in read)
    ]
    fork = max(feeding, default=-1) + 1
    exchanging = any(isinstance(stage, Exchange) for stage in stages)  # then it runs beside the network
    if exchanging or not near or not any(isinstance(stage, Products) for stage in stages[fork : near[0]]):
        return Branch(list(stages), [], [], [], free)
    panels, after, shift = list[Stage](), list[Stage](), 0
    for stage in stages[near[0] :]:
        if isinstance(stage, Panels) and stage.name == "near field":
            if stage.to_rows >= 0:
                free, rows = round_up(free, SUM_TILE), _span(*stage.shapes[:2])[1]
                panels.append(Clear(stage.name, free, free + rows))
                after.append(tiled_sums(stage.name, *np.array([[stage.to_rows], [free], [rows]])))
                stage, free = replace(stage, to_rows=free), round_up(free + rows, SUM_TILE)
            if stage.to_scratch >= 0:
                shift, stage = free - stage.to_scratch, replace(stage, to_scratch=free)
                free += int(stage.scratch_start[-1])
            panels.append(stage)
        elif isinstance(stage, Sums) and stage.name == "near field":
            after.append(replace(stage, source=stage.source + shift))
        else:
            after.append(stage)
    return Branch(list(stages[:fork]), panels, list(stages[fork : near[0]]), after, free)
