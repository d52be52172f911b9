"""Integrals of basis functions against plane waves times polynomials: the stuff of leaf bases."""

import math
from typing import NamedTuple

import numpy as np

from dh2._arrays import Array, in_3d, round_up
from dh2._assembly import targets
from dh2._assembly.leaf_tasks import Boxed, Series
from dh2._assembly.patches import Patches
from dh2._assembly.targets import NORMAL, POSITION, Targets
from dh2._helmholtz.form import Trace
from dh2._native import functions, simd, vector_table
from dh2._native.compiler import inline, inner, kernel, signed
from dh2._native.lists import PerThread, items_of
from dh2._native.triples import dot, triple
from dh2._native.vector_table import row, set_row, three_rows


class _Functions(NamedTuple):
    """exp(i wave·(x − centre)) times products of Chebyshev polynomials, and their normal derivatives."""

    wave: Array  # (1, 3)
    degrees: Array  # (products, 3)
    with_values: bool
    with_slopes: bool
    parts: int  # 1 if there is no wave, and so they are real; else 2


class _Work(NamedTuple):
    targets: Targets
    axes: Array  # (terms, 3, 2, lanes) each polynomial, and its share of the normal derivative
    sums: Array  # (values and slopes · parts · padded products, lanes)


@inline
def _axis_row(degree: int, axis: int) -> int:
    """The row of `_Work.axes` that has a polynomial. Its derivative follows it."""
    return 6 * degree + 2 * axis


@inline
def _put_polynomials(work: _Work, half: Array) -> None:
    """Chebyshev's recurrence along each axis, and its derivative. It begins with T₋₁ = t."""
    for axis in range(3):
        t = row(work.targets.geometry, POSITION + axis) * (1 / half[axis])
        t_slope = row(work.targets.geometry, NORMAL + axis) * (1 / half[axis])
        before = t
        slope_before = t_slope
        this = simd.zero(work.axes) + 1.0
        slope = simd.zero(work.axes)
        for degree in range(len(work.axes)):
            set_row(work.axes, _axis_row(degree, axis), this)
            set_row(work.axes, _axis_row(degree, axis) + 1, slope)
            slope_before, slope = slope, 2.0 * (t * slope + t_slope * this) - slope_before
            before, this = this, 2.0 * t * this - before


@inner
def _put_functions(wanted: _Functions, work: _Work) -> None:
    """Set `work.sums` to the functions at the targets."""
    axes = work.axes
    sums = work.sums
    wave = triple(wanted.wave, 0, 0)
    phase = dot(three_rows(work.targets.geometry, POSITION), wave)
    re, im = functions.cos_sin_of_turns(phase * (0.5 / math.pi))
    phase_slope = dot(three_rows(work.targets.geometry, NORMAL), wave)

    padded = len(sums) // (wanted.parts * (signed(wanted.with_values) + signed(wanted.with_slopes)))
    first_slope = wanted.parts * padded if wanted.with_values else 0
    for k in range(len(wanted.degrees)):
        x = _axis_row(wanted.degrees[k, 0], signed(0))
        y = _axis_row(wanted.degrees[k, 1], signed(1))
        z = _axis_row(wanted.degrees[k, 2], signed(2))
        in_plane = row(axes, y) * row(axes, z)
        value = row(axes, x) * in_plane
        if wanted.with_values:
            set_row(sums, k, value * re)
            if wanted.parts == 2:
                set_row(sums, padded + k, value * im)
        if wanted.with_slopes:
            along_x = row(axes, x + 1) * in_plane
            slope = along_x + row(axes, x) * (row(axes, y + 1) * row(axes, z) + row(axes, y) * row(axes, z + 1))
            slope_re, slope_im = functions.times(re, im, slope, value * phase_slope)
            set_row(sums, first_slope + k, slope_re)
            if wanted.parts == 2:
                set_row(sums, first_slope + padded + k, slope_im)


@kernel
def _integrate(patches: Patches, boxed: Boxed, wanted: _Functions, work: _Work, out: Array) -> None:
    """`out` is flat, with the patches' rows one after another."""
    next_row = 0
    for item, patch in enumerate(boxed.patch):
        for i in items_of(patches.rows, patch):
            work.targets.slot[i] = next_row
            next_row += 1
        last = patches.start[patch + 1]
        for first in range(patches.start[patch], last, simd.width(out)):
            terms = targets.take_points(work.targets, patches, first, last, triple(boxed.centre, item, 0))
            _put_polynomials(work, boxed.half[item])
            _put_functions(wanted, work)
            targets.deliver(work.targets, terms, work.sums, out)


class Moments:
    """Σ weight·φ·trace(exp(i wave·(x − centre))·p(x)) over a patch's points, for each of its rows φ."""

    def __init__(self, patches: Patches, traces: list[Trace], dtype: str) -> None:
        real = np.finfo(dtype).dtype.type
        self._patches = patches
        self._heights = patches.heights()
        self._traces = traces
        self._dtype = dtype
        self._real = real
        self._targets = PerThread(lambda: targets.scratch(patches, real))

    def __call__(self, boxed: Boxed, wave: Array, series: Series) -> list[Array]:
        """For each trace, (the patches' rows, polynomials)."""
        of_products = self._of_products(boxed, wave, series.degrees)
        rows, kinds, parts, padded = of_products.shape
        count, rank = series.coefficients.shape

        # The products' moments are real, so a real matrix product combines them.
        combined = of_products.reshape(-1, padded)[:, :count] @ series.coefficients.view(self._real)
        by_part = combined.view(self._dtype).reshape(rows, kinds, parts, rank)
        sums = by_part[:, :, 0] + 1j * by_part[:, :, 1] if parts == 2 else by_part[:, :, 0]
        return [_traced(trace, sums) for trace in self._traces]

    def _of_products(self, boxed: Boxed, wave: Array, degrees: Array) -> Array:
        """(rows, values and slopes, parts, padded products)."""
        with_values = any(trace.value for trace in self._traces)
        with_slopes = any(trace.slope for trace in self._traces)
        wanted = _Functions(in_3d(wave)[None], degrees, with_values, with_slopes, 2 if wave.any() else 1)

        real = self._real
        shape = with_values + with_slopes, wanted.parts, round_up(len(degrees), vector_table.lane_count(real))
        axes = vector_table.zeros(real, degrees.max() + 1, 3, 2)
        work = _Work(self._targets.value, axes, vector_table.zeros(real, math.prod(shape)))
        out = np.zeros((self._heights[boxed.patch].sum(), *shape), real)
        _integrate(self._patches, boxed.in_3d(), wanted, work, out.ravel())
        return out


def _traced(trace: Trace, sums: Array) -> Array:
    """`sums` has the values first and the slopes last."""
    if not trace.slope:
        return np.asarray(trace.value * sums[:, 0])
    if not trace.value:
        return np.asarray(trace.slope * sums[:, -1])
    return np.asarray(trace.value * sums[:, 0] + trace.slope * sums[:, -1])
