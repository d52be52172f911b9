"""Turn lists of matrices, products and ranges into stages."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields, is_dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from dh2._arrays import Array, aligned_zeros, expand, put_runs, round_up, run_starts, starts_of
from dh2._native.lists import grouped
from dh2._plan.stages import (
    GRANULE,
    HEIGHT,
    NOWHERE,
    START,
    SUM_TILE,
    WIDTH,
    Panels,
    Plan,
    Products,
    Shapes,
    Stage,
    Sums,
    entries_of,
)
from dh2._plan.store import Store

# Entries are near 1. Smaller ones than these would breed subnormal numbers, which are slow.
NEGLIGIBLE = 1e-24
NEGLIGIBLE_DOUBLE = 1e-250


def flushed(values: Array) -> Array:
    """The same contiguous array, with negligible parts set to zero."""
    parts = values.view(values.real.dtype)
    parts[np.abs(parts) < NEGLIGIBLE] = 0
    return values


@dataclass(frozen=True)
class Pool:
    """Matrices laid out for a `Products` stage."""

    values: Array
    matrices: Array

    @staticmethod
    def empty(rows: Array, columns: Array, rank: Array | int, dtype: str) -> "Pool":
        """Of zeros. A matrix with the rank 0 is not factored."""
        rows = round_up(rows, GRANULE)
        rank = np.broadcast_to(rank, rows.shape)
        start = starts_of(entries_of(rows, columns, rank))
        matrices = np.column_stack([start[:-1], rows, columns, rank]).astype(np.int64)
        return Pool(aligned_zeros(start[-1], dtype), matrices)

    def put(self, which: Array, left: Array, right: Array | None = None) -> None:
        """Store a stack of matrices of one shape, or of their two factors."""
        padding = self.matrices[which[0], HEIGHT] - left.shape[1]
        if padding:
            left = np.pad(left, ((0, 0), (0, padding), (0, 0)))
        factors = [left] if right is None else [right, left]
        by_columns = [each.transpose(0, 2, 1).astype(self.values.dtype, "C") for each in factors]
        flat = np.concatenate([each.reshape(len(which), -1) for each in by_columns], axis=1)
        put_runs(self.values, self.matrices[which, START], flushed(flat))


def _by_target(chosen: Array, target: Array) -> Array:
    """Sort the chosen products' numbers, stably. Sorting packed keys in place takes least time and memory."""
    keys = np.flatnonzero(chosen)
    keys |= target[keys].astype(np.int64) << 32
    keys.sort()
    return keys.astype(np.int32)


def products(name: str, pool: Pool, matrix: Array, target: Array, source: Array) -> list[Stage]:
    """The stage that makes these products, or none if there is nothing to do. Empty matrices are left out."""
    has_entries = (pool.matrices[:, HEIGHT] * pool.matrices[:, WIDTH] > 0)[matrix]
    if not has_entries.any():
        return []
    by_target = _by_target(has_entries, target)
    matrix_start, order = grouped(matrix[by_target], by_target, len(pool.matrices))
    target = target[order].astype(np.int32, copy=False)
    source = source[order].astype(np.int32, copy=False)
    return [Products(name, pool.values, pool.matrices, matrix_start, target, source)]


class Between(NamedTuple):
    """Where a product's input begins in the workspace, and where its output does."""

    input: int
    output: int


@dataclass(frozen=True)
class PanelSet:
    """Panels with their entries, before it is said where in the workspace they act."""

    shapes: Shapes
    values: Array
    value_start: Array
    scratch_start: Array

    @staticmethod
    def empty(shapes: Shapes, dtype: str, store: Store) -> "PanelSet":
        start = starts_of(shapes.stored_sizes(dtype))
        return PanelSet(shapes, store.lasting_zeros(int(start[-1]), dtype), start, starts_of(shapes.widths()))

    @staticmethod
    def several(count: int, shapes: Shapes, dtype: str, store: Store) -> list["PanelSet"]:
        """Empty sets that share all but their values."""
        first = PanelSet.empty(shapes, dtype, store)
        others = [replace(first, values=store.lasting_zeros(len(first.values), dtype)) for _ in range(count - 1)]
        return [first, *others]

    @property
    def scratch_size(self) -> int:
        """The entries of workspace that a transposed product takes."""
        return int(self.scratch_start[-1])

    def values_of(self, batch: slice) -> Any:
        """A view of some panels' values."""
        return self.values[self.value_start[batch.start] : self.value_start[batch.stop]]

    def stages(
        self, name: str, scratch: int, product: Between | None = None, transposed: Between | None = None
    ) -> list[Stage]:
        """The stages that make a product, a transposed one, or both. The workspace is free from `scratch` on."""
        shapes = self.shapes
        if len(shapes.row) == 0:
            return []
        of_product = product or Between(0, NOWHERE)
        to_scratch = Between(transposed.input, scratch) if transposed else Between(0, NOWHERE)
        panels = Panels(name, self.values, self.value_start, self.scratch_start, shapes, *of_product, *to_scratch)
        if transposed is None:
            return [panels]

        columns_before = starts_of(shapes.length)
        padding_before = self.scratch_start[:-1] - columns_before[shapes.range_start[:-1]]
        in_scratch = scratch + columns_before[:-1] + np.repeat(padding_before, np.diff(shapes.range_start))
        return [panels, tiled_sums(name, transposed.output + shapes.column, in_scratch, shapes.length)]


def tiled_sums(name: str, target: Array, source: Array, length: Array) -> Sums:
    """The stage that adds these ranges, each cut where its targets pass from one tile to the next."""
    first_tile = target // SUM_TILE
    last_tile = (target + length - 1) // SUM_TILE
    tile, owner = expand(first_tile, last_tile - first_tile + 1)
    order = np.argsort(tile, kind="stable")
    tile = tile[order]
    owner = owner[order]

    start = np.maximum(target[owner], tile * SUM_TILE)
    stop = np.minimum((target + length)[owner], (tile + 1) * SUM_TILE)
    return Sums(name, run_starts(tile), start, start + (source - target)[owner], stop - start)


def panel_shapes(row: Array, height: Array, owner: Array, column: Array, length: Array) -> Shapes:
    """Make panels from ranges that each name their owner, in the order given.

    Ranges that follow on from one another are joined; empty ones, and empty panels, are left out.
    """
    order = np.argsort(owner, kind="stable")
    order = order[length[order] > 0]
    owner, column, length = owner[order], column[order], length[order]

    before = starts_of(length)
    joined = run_starts(owner, column - before[:-1])
    owner = owner[joined[:-1]]
    column = column[joined[:-1]]
    length = np.diff(before[joined])

    range_start = run_starts(owner)
    used = owner[range_start[:-1]]
    return Shapes(*(np.asarray(each, np.int64) for each in (row[used], height[used], range_start, column, length)))


def arrays_in(value: Any) -> Iterator[Array]:
    """Every array of the host that a Plan, or any part of one, refers to."""
    if isinstance(value, np.ndarray):
        yield value
    elif is_dataclass(value):
        for field in fields(value):
            yield from arrays_in(getattr(value, field.name))
    elif isinstance(value, tuple | list):
        for item in value:
            yield from arrays_in(item)


def stored_bytes(value: Plan | Sequence[Any]) -> int:
    """The size of those arrays, each counted once."""
    return sum({id(array): array.nbytes for array in arrays_in(value)}.values())


def multiplications(stage: Stage) -> int:
    """Complex multiply-adds for one vector; each is 8 flops."""
    return stage.multiplications() if isinstance(stage, Products | Panels) else 0
