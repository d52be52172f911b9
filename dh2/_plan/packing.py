"""Turn lists of matrices, products and ranges into stages."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields, is_dataclass, replace
from typing import Any

import numpy as np

from dh2._arrays import Array, aligned_zeros, expand, put_runs, round_up, run_starts, starts_of
from dh2._native.lists import grouped
from dh2._plan.stages import GRANULE, SUM_TILE, Panels, Plan, Products, Shapes, Stage, Sums, entries_of

NEGLIGIBLE = 1e-24  # entries are near 1; these would breed subnormal numbers, which are slow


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
    def empty(rows: Array, columns: Array, rank: Array, dtype: str) -> "Pool":
        rows = round_up(rows, GRANULE)
        start = starts_of(entries_of(rows, columns, rank))
        return Pool(
            aligned_zeros(start[-1], dtype), np.column_stack([start[:-1], rows, columns, rank]).astype(np.int64)
        )

    def put(self, which: Array, left: Array, right: Array | None = None) -> None:
        """Store a stack of matrices of one shape, or of their two factors."""
        start, rows = self.matrices[which, 0], self.matrices[which[0], 1]
        padded = left if rows == left.shape[1] else np.pad(left, ((0, 0), (0, rows - left.shape[1]), (0, 0)))
        factors = [padded] if right is None else [right, padded]
        flat = np.concatenate(
            [f.transpose(0, 2, 1).astype(self.values.dtype, "C").reshape(len(which), -1) for f in factors], axis=1
        )
        put_runs(self.values, start, flushed(flat))


def products(name: str, pool: Pool, matrix: Array, target: Array, source: Array) -> list[Stage]:
    """The stage, or none if there is nothing to do. Products with an empty matrix are left out."""
    kept = (pool.matrices[:, 1] * pool.matrices[:, 2] > 0)[matrix]
    if not kept.any():
        return []
    keys = np.flatnonzero(kept)
    keys |= target[keys].astype(np.int64) << 32
    keys.sort()
    by_target = keys.astype(np.int32)
    del keys
    matrix_start, order = grouped(matrix[by_target], by_target, len(pool.matrices))
    target, source = (each[order].astype(np.int32, copy=False) for each in (target, source))
    return [Products(name, pool.values, pool.matrices, matrix_start, target, source)]


def _zeros(size: int, dtype: str, card: Any) -> Any:
    return card.lasting_zeros(size, dtype) if card else aligned_zeros(size, dtype)


@dataclass(frozen=True)
class PanelSet:
    """Panels with their entries, before it is said where in the workspace they act."""

    shapes: Shapes
    values: Array
    value_start: Array
    scratch_start: Array

    @staticmethod
    def empty(shapes: Shapes, dtype: str, card: Any = None) -> "PanelSet":
        start = starts_of(shapes.sizes(dtype))
        return PanelSet(shapes, _zeros(int(start[-1]), dtype, card), start, starts_of(shapes.widths()))

    def blank(self, card: Any = None) -> "PanelSet":
        """Other panels of the same shapes."""
        return replace(self, values=_zeros(len(self.values), self.values.dtype.name, card))

    def stages(
        self, name: str, forwards: tuple[int, int] | None, backwards: tuple[int, int] | None, scratch: int
    ) -> list[Stage]:
        """Each way is given as (where its input begins, where its output begins)."""
        shapes = self.shapes
        if len(shapes.row) == 0:
            return []
        ways = (*(forwards or (0, -1)), *((backwards[0], scratch) if backwards else (0, -1)))
        panels = Panels(name, self.values, self.value_start, self.scratch_start, shapes, *ways)
        if backwards is None:
            return [panels]
        before = starts_of(shapes.length)
        shift = np.repeat(self.scratch_start[:-1] - before[shapes.range_start[:-1]], np.diff(shapes.range_start))
        return [panels, tiled_sums(name, backwards[1] + shapes.column, scratch + before[:-1] + shift, shapes.length)]


def tiled_sums(name: str, target: Array, source: Array, length: Array) -> Sums:
    tile, owner = expand(target // SUM_TILE, (target + length - 1) // SUM_TILE - target // SUM_TILE + 1)
    order = np.argsort(tile, kind="stable")
    tile, owner = tile[order], owner[order]
    first = np.maximum(target[owner], tile * SUM_TILE)
    last = np.minimum((target + length)[owner], (tile + 1) * SUM_TILE)
    return Sums(name, run_starts(tile), first, first + (source - target)[owner], last - first)


def panel_shapes(row: Array, height: Array, owner: Array, column: Array, length: Array) -> Shapes:
    """Panels from ranges that each name their owner, in the order given.

    Ranges that follow on from one another are joined; empty ones, and empty panels, are left out.
    """
    order = np.argsort(owner, kind="stable")
    order = order[length[order] > 0]
    owner, column, length = owner[order], column[order], length[order]
    before = starts_of(length)
    joined = run_starts(owner, column - before[:-1])
    owner, column, length = owner[joined[:-1]], column[joined[:-1]], np.diff(before[joined])
    range_start = run_starts(owner)
    used = owner[range_start[:-1]]
    return Shapes(*(np.asarray(a, np.int64) for a in (row[used], height[used], range_start, column, length)))


def arrays_in(value: Any) -> Iterator[Array]:
    """Every array that a Plan, or any part of one, refers to."""
    if isinstance(value, np.ndarray):
        yield value
    elif is_dataclass(value):
        for field in fields(value):
            yield from arrays_in(getattr(value, field.name))
    elif isinstance(value, tuple | list):
        for item in value:
            yield from arrays_in(item)


def stored_bytes(value: Plan | Sequence[Any]) -> int:
    return sum({id(array): array.nbytes for array in arrays_in(value)}.values())


def multiplications(stage: Stage) -> int:
    """Complex multiply-adds for one vector; each is 8 flops."""
    return stage.multiplications() if isinstance(stage, Products | Panels) else 0
