"""Array types, and the few index manipulations that replace loops over clusters and blocks."""

import functools
import itertools
import math
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

Array = NDArray[Any]

CACHE_LINE = 64


def starts_of(lengths: Array) -> Array:
    """Where each run begins when they are laid end to end; the last entry is the total."""
    return np.concatenate([[0], np.cumsum(lengths, dtype=np.int64)])


def expand(first: Array, lengths: Array) -> tuple[Array, Array]:
    """Every index of the ranges `first[i] : first[i] + lengths[i]`, and the i that it came from."""
    owner = np.repeat(np.arange(len(lengths)), lengths)
    return np.arange(len(owner)) + (first - starts_of(lengths)[:-1])[owner], owner


def run_starts(*keys: Array) -> Array:
    """Where each run of equal keys begins; the last entry is their length."""
    begins = np.zeros(len(keys[0]) + 1, bool)
    begins[[0, -1]] = True
    for key in keys:
        begins[1:-1] |= key[1:] != key[:-1]
    return np.flatnonzero(begins)


def groups(labels: Array) -> list[tuple[int, Array]]:
    """Each distinct label, with the places where it stands."""
    order = np.argsort(labels, kind="stable")
    bounds = run_starts(labels[order])
    return [(int(labels[order[a]]), order[a:b]) for a, b in itertools.pairwise(bounds)]


def unique_rows(rows: Array) -> tuple[Array, Array]:
    """The distinct rows of an integer table, sorted, and each row's place among them."""
    if len(rows) == 0:
        return rows, np.zeros(0, np.int64)

    # Packed into one number, a row sorts many times faster.
    low = np.array([column.min() for column in rows.T])
    spans = [int(column.max()) - int(column.min()) + 1 for column in rows.T]
    if math.prod(spans) >= 2**62:
        distinct, place = np.unique(rows, axis=0, return_inverse=True)
        return distinct, place.ravel()
    keys, place = np.unique(np.ravel_multi_index(tuple((rows - low).T), spans), return_inverse=True)
    return np.stack(np.unravel_index(keys, spans), axis=1) + low, place


def distinct(values: Array) -> Array:
    """The distinct values, sorted; several times faster than `unique`, which hashes."""
    ordered = np.sort(values, axis=None)
    return np.asarray(ordered[run_starts(ordered)[:-1]])


def first_equal(rows: Array) -> Array:
    """For each row of 8-byte numbers, the first that equals it. Sorts by a hash, unless two rows share one."""
    columns = np.ascontiguousarray((rows + 0).T).view(np.uint64)  # adding 0 makes −0 equal to 0
    key = np.zeros(len(rows), np.uint64)
    for column in columns:
        key = (key ^ column) * np.uint64(0x9E3779B97F4A7C15)
        key ^= key >> np.uint64(31)
    order = np.argsort(key)
    starts = run_starts(*(column[order] for column in columns))
    has_collisions = len(starts) > len(run_starts(key[order]))
    if has_collisions:
        order = np.lexsort(columns)
        starts = run_starts(*columns[:, order])
    first = np.empty(len(rows), np.int64)
    first[order] = np.repeat(np.minimum.reduceat(order, starts[:-1]), np.diff(starts))
    return first


def inverse_permutation(order: Array) -> Array:
    """The place at which each number stands in `order`."""
    place = np.empty(len(order), np.int64)
    place[order] = np.arange(len(order))
    return place


def batches(cost: Array, limit: float) -> list[slice]:
    """Consecutive items in slices that cost about `limit` each."""
    bounds = run_starts(starts_of(cost)[:-1] // max(limit, 1))
    return [slice(a, b) for a, b in itertools.pairwise(bounds)]


def put_runs(array: Array, starts: Array, rows: Array) -> None:
    """array[starts[i]:] begins with rows[i], for each i."""
    np.lib.stride_tricks.sliding_window_view(array, rows.shape[1], writeable=True)[starts] = rows


def lengths_of(vectors: Array) -> Array:
    """The lengths along the last axis; several times faster than `norm` where that is short."""
    return np.asarray(np.sqrt(np.einsum("...i,...i->...", vectors, vectors)))


def unit(vectors: Array) -> Array:
    """Each over its length along the last axis, and 0 for 0."""
    return np.asarray(vectors / (lengths_of(vectors)[..., None] + 1e-300))


def phases_of(values: Array) -> Array:
    """Complex numbers over their moduli, and 1 for 0."""
    moduli = np.abs(values)
    return np.asarray(np.divide(values, moduli, out=np.ones_like(values), where=moduli > 1e-300))


def across(function: np.ufunc, array: Array) -> Array:
    """`function.reduce` along axis 1; several times faster where that is short."""
    return np.asarray(functools.reduce(function, array.swapaxes(0, 1)))


def in_3d(points: Array) -> Array:
    """With zeros for the coordinates that they lack."""
    return np.concatenate([points, np.zeros((*points.shape[:-1], 3 - points.shape[-1]))], axis=-1)


def to_host(values: Any) -> Array:
    """A NumPy array as it is, and a CuPy array copied."""
    host: Array = values.get() if hasattr(values, "get") else values
    return host


def round_up(value: Any, step: int) -> Any:
    """To a multiple of the step."""
    return -(-value // step) * step


def aligned_zeros(size: int, dtype: DTypeLike) -> Array:
    """Zeros that begin on a cache line, so that no vector load straddles two."""
    length = int(size) * np.dtype(dtype).itemsize
    raw = np.zeros(length + CACHE_LINE, np.uint8)
    skip = -raw.ctypes.data % CACHE_LINE
    return raw[skip : skip + length].view(dtype)


def some_of(count: int, most: int) -> Array:
    """At most so many evenly spread indices, from the first to the last."""
    return np.unique(np.linspace(0, count - 1, most).round().astype(int))
