"""Integrals of basis functions against plane waves times polynomials: the stuff of leaf bases."""

import math
from typing import NamedTuple

import numpy as np

from dh2._arrays import Array, round_up
from dh2._assembly import patches
from dh2._assembly.elements import in_3d
from dh2._assembly.form import Trace
from dh2._assembly.patches import DIRECTION, POSITION, Patches, Targets
from dh2._native import functions, simd, vector_table
from dh2._native.compiler import inline, inner, kernel, signed
from dh2._native.lists import PerThread, items_of
from dh2._native.triples import dot, triple
from dh2._native.vector_table import row, set_row, three_rows


class Boxed(NamedTuple):
    """Patches, each with the box centre ± half on which its polynomials live."""

    patch: Array
    centre: Array  # (patches, dimension)
    half: Array


class _Functions(NamedTuple):
    """exp(i wave·(x − centre)) times products of Chebyshev polynomials, and their normal derivatives."""

    wave: Array  # (1, 3)
    degrees: Array  # (products, 3)
    values: bool
    slopes: bool
    parts: int  # 1 if there is no wave, and so they are real


class _Work(NamedTuple):
    targets: Targets
    axes: Array  # (terms, 3, 2, lanes) each polynomial, and its share of the normal derivative
    sums: Array  # (values and slopes · parts · padded products, lanes)


@inline
def _put_polynomials(work: _Work, half: Array) -> None:
    geometry, axes = work.targets.geometry, work.axes
    for axis in range(3):
        t, stretch = (
            row(geometry, POSITION + axis) * (1 / half[axis]),
            row(geometry, DIRECTION + axis) * (1 / half[axis]),
        )
        before, this, slope_before, slope = t, simd.zero(axes) + 1.0, stretch, simd.zero(axes)
        for k in range(len(axes)):
            set_row(axes, 6 * k + 2 * axis, this)
            set_row(axes, 6 * k + 2 * axis + 1, slope)
            slope_before, slope = slope, 2.0 * (t * slope + stretch * this) - slope_before
            before, this = this, 2.0 * t * this - before


@inner
def _put_functions(wanted: _Functions, work: _Work) -> None:
    (geometry, axes, sums), wave = (work.targets.geometry, work.axes, work.sums), triple(wanted.wave, 0, 0)
    at = three_rows(geometry, POSITION)
    normal = three_rows(geometry, DIRECTION)
    (re, im), normal_wave = functions.cos_sin_of_turns(dot(at, wave) * (0.5 / math.pi)), dot(normal, wave)
    padded = len(sums) // (wanted.parts * (signed(wanted.values) + signed(wanted.slopes)))
    of_slopes = wanted.parts * padded * wanted.values
    for k in range(len(wanted.degrees)):
        i, j, m = 6 * wanted.degrees[k, 0], 6 * wanted.degrees[k, 1] + 2, 6 * wanted.degrees[k, 2] + 4
        plane = row(axes, j) * row(axes, m)
        value = row(axes, i) * plane
        if wanted.values:
            set_row(sums, k, value * re)
            if wanted.parts == 2:
                set_row(sums, padded + k, value * im)
        if wanted.slopes:
            slope = row(axes, i + 1) * plane + row(axes, i) * (
                row(axes, j + 1) * row(axes, m) + row(axes, j) * row(axes, m + 1)
            )
            a, b = functions.times(re, im, slope, value * normal_wave)
            set_row(sums, of_slopes + k, a)
            if wanted.parts == 2:
                set_row(sums, of_slopes + padded + k, b)


@kernel
def _integrate(given: Patches, boxed: Boxed, wanted: _Functions, work: _Work, out: Array) -> None:
    """`out` is flat, with the patches' rows one after another."""
    before = 0
    for item, patch in enumerate(boxed.patch):
        for i in items_of(given.rows, patch):
            work.targets.slot[i], before = before, before + 1
        last = given.start[patch + 1]
        for first in range(given.start[patch], last, simd.width(out)):
            terms = patches.take_points(work.targets, given, first, last, triple(boxed.centre, item, 0))
            _put_polynomials(work, boxed.half[item])
            _put_functions(wanted, work)
            patches.deliver(work.targets, terms, work.sums, out)


class Series(NamedTuple):
    """Polynomials, by their coefficients for those products of Chebyshev polynomials that matter."""

    degrees: Array  # (products, 3)
    coefficients: Array  # (products, polynomials) in the result's type


class Moments:
    """Σ weight·φ·trace(exp(i wave·(x − centre))·p(x)) over a patch's points, for each of its rows φ."""

    def __init__(self, given: Patches, traces: list[Trace], dtype: str) -> None:
        self._patches, self._heights, self._traces, self._dtype = given, given.heights(), traces, np.dtype(dtype)
        self._real = np.finfo(self._dtype).dtype.type
        self._targets = PerThread(lambda: patches.targets(len(given.order), self._real))

    def __call__(self, boxed: Boxed, wave: Array, series: Series) -> list[Array]:
        """For each trace, (the patches' rows, polynomials)."""
        values, slopes = (any(trace[which] for trace in self._traces) for which in range(2))
        wanted = _Functions(in_3d(wave)[None], series.degrees, values, slopes, 1 + bool(wave.any()))
        count, real = len(series.degrees), self._real
        shape = values + slopes, wanted.parts, round_up(count, vector_table.zeros(real).size)
        work = _Work(
            self._targets.value,
            vector_table.zeros(real, series.degrees.max() + 1, 3, 2),
            vector_table.zeros(real, math.prod(shape)),
        )
        out = np.zeros((self._heights[boxed.patch].sum(), *shape), real)
        half = np.column_stack([boxed.half, np.ones((len(boxed.half), 3 - len(wave)))])
        _integrate(self._patches, Boxed(boxed.patch, in_3d(boxed.centre), half), wanted, work, out.ravel())
        weights = series.coefficients.view(real)
        parts = (out.reshape(-1, shape[2])[:, :count] @ weights).view(self._dtype)
        parts = parts.reshape(len(out), *shape[:2], weights.shape[1] // 2)
        sums = parts[:, :, 0] + 1j * parts[:, :, 1] if wave.any() else parts[:, :, 0]
        return [_combined(trace, sums) for trace in self._traces]


def _combined(trace: Trace, sums: Array) -> Array:
    """`sums` has the values first and the slopes last."""
    terms = [weight * sums[:, which] for weight, which in zip(trace, (0, -1), strict=True) if weight]
    return np.asarray(sum(terms[1:], terms[0]))
