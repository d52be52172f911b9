"""The pieces of work in which leaf bases are made, and the polynomials that they integrate."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dh2._arrays import Array, in_3d
from dh2._native.threads import thread_count


class Boxed(NamedTuple):
    """Patches, each with the box centre ± half on which its polynomials live."""

    patch: Array
    centre: Array  # (patches, dimension)
    half: Array

    def in_3d(self) -> "Boxed":
        """A box in the plane gets a thickness, by which kernels may divide."""
        thickness = np.ones((len(self.half), 3 - self.half.shape[1]))
        return Boxed(self.patch, in_3d(self.centre), np.column_stack([self.half, thickness]))


@dataclass(frozen=True)
class Task:
    """Patches of one level, with one direction."""

    level: int
    direction: int
    wave: Array  # the wave number's real part times the direction
    boxed: Boxed
    position: Array  # (patches,) of their coefficients
    rows: Array  # the patches', one after another
    owner: Array  # of each row, among these patches

    def coefficient_places(self, rank: int) -> Array:
        """(patches, rank)."""
        return np.asarray(self.position[:, None] + np.arange(rank))


class Series(NamedTuple):
    """Polynomials, by their coefficients for those products of Chebyshev polynomials that matter."""

    degrees: Array  # (products, 3)
    coefficients: Array  # (products, polynomials) in the result's type


class LeafPolynomials:
    """Each task's polynomials. `whole(level, direction)` gives their (terms, …, terms, rank) Chebyshev coefficients."""

    def __init__(self, whole: Callable[[int, int], Array], dtype: str) -> None:
        self.whole = whole
        self.dtype = dtype

        # Tasks of one direction follow each other, so a few suffice.
        @functools.lru_cache(maxsize=4 * thread_count())
        def pruned(level: int, direction: int) -> Series:
            coefficients = whole(level, direction)
            is_used = coefficients.any(axis=-1)
            degrees = in_3d(np.argwhere(is_used)).astype(np.int64, order="C")
            return Series(degrees, coefficients[is_used].astype(dtype, order="C"))

        self._pruned = pruned

    def series(self, task: Task) -> Series:
        return self._pruned(task.level, task.direction)
