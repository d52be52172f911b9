"""Integrals of basis functions against plane waves times polynomials: the stuff of leaf bases."""

import math
from typing import NamedTuple

import numpy as np

from dh2._arrays import Array, round_up, starts_of
from dh2._assembly import rules
from dh2._assembly.form import Form, Trace
from dh2._assembly.quadrature import DEGREES, degree_limits
from dh2._assembly.space import Elements, Space, in_3d
from dh2._native import simd
from dh2._native.compiler import inner, kernel, unsigned
from dh2._native.simd import LANES


class _Rules(NamedTuple):
    reach: Array
    widest: Array
    start: Array
    points: Array


@inner
def chebyshev(t: float, stretch: float, values: Array, slopes: Array) -> None:
    before, this, slope_before, slope = t, 1.0, stretch, 0.0
    for k in range(len(values)):
        values[k], slopes[k] = this, slope
        slope_before, slope = slope, 2 * (t * slope + stretch * this) - slope_before
        before, this = this, 2 * t * this - before


@inner
def _add_point(dimension: int, axes: Array, plane: Array, value: complex, slope: complex, out: Array) -> None:
    """Add value·p + slope·∂p/∂n for each product p of the polynomials in `axes`."""
    terms, padded = axes.shape[2], plane.shape[1]
    last = terms if dimension == 3 else 1
    for j in range(unsigned(terms)):
        for k in range(unsigned(last)):
            at = unsigned(last) * j + k
            plane[0, at] = axes[0, 1, j] * axes[0, 2, k]
            plane[1, at] = axes[1, 1, j] * axes[0, 2, k] + axes[0, 1, j] * axes[1, 2, k]
    for i in range(terms):
        a, b = value * axes[0, 0, i] + slope * axes[1, 0, i], slope * axes[0, 0, i]
        for part in range(len(out)):
            first, second = (a.imag, b.imag) if part else (a.real, b.real)
            row = (part * terms + i) * padded
            for at in range(0, padded, simd.width(plane)):
                added = simd.load(plane, at) * first + simd.load(plane, padded + at) * second
                simd.store(out, row + at, simd.load(out, row + at) + added)


@kernel
def _integrate(
    dimension: int,
    linear: bool,
    elements: Elements,
    table: _Rules,
    unknowns: Array,
    amounts: Array,
    owner: Array,
    centre: Array,
    half: Array,
    distance: Array,
    wave: Array,
    trace: Trace,
    axes: Array,
    plane: Array,
    out: Array,
) -> None:
    """`out` is (owners, 1 or 2 for real and imaginary parts, terms, padded plane)."""
    for listed in range(len(unknowns)):
        unknown, item = unknowns[listed], owner[listed]
        for e in elements.support[elements.support_start[unknown] : elements.support_start[unknown + 1]]:
            radius, rule = elements.ball[e, 3], 0
            while rule < len(table.reach) - 1 and (
                radius * table.reach[rule] > distance[item] or radius > table.widest[rule]
            ):
                rule += 1
            for q in range(table.start[rule], table.start[rule + 1]):
                u, v, weight = table.points[q, 0], table.points[q, 1], table.points[q, 2] * elements.measure[e]
                if linear:
                    weight *= (
                        1 - u - v
                        if elements.unknown[e, 0] == unknown
                        else u
                        if elements.unknown[e, 1] == unknown
                        else v
                    )
                phase = normal_wave = 0.0
                for axis in range(3):
                    c = elements.corners[e]
                    x = c[0, axis] - centre[item, axis] + u * (c[1, axis] - c[0, axis]) + v * (c[2, axis] - c[0, axis])
                    inverse = 1 / half[item, axis]
                    chebyshev(x * inverse, elements.normal[e, axis] * inverse, axes[0, axis], axes[1, axis])
                    phase += wave[axis] * x
                    normal_wave += wave[axis] * elements.normal[e, axis]
                factor = complex(math.cos(phase), math.sin(phase)) * weight * amounts[listed]
                value = trace.value + trace.slope * complex(0, normal_wave)
                _add_point(dimension, axes, plane, factor * value, factor * trace.slope, out[item])


class Moments:
    """∫ φ · trace(exp(i wave·(x − centre)) · p(x)), for polynomials p given on each φ's box."""

    def __init__(self, form: Form, space: Space, trace: Trace, accuracy: float, dtype: str) -> None:
        listed = [rules.element_rule(space.dimension, degree) for degree in DEGREES[space.dimension]]
        start = starts_of(np.array([len(rule) for rule in listed]))
        limits = degree_limits(form._replace(linear=space.linear, double=trace.slope, adjoint=0j), accuracy)
        self._table = _Rules(*limits, start, np.concatenate(listed))
        self._space, self._trace, self._dtype = space, trace, np.dtype(dtype)

    def __call__(
        self,
        unknowns: Array,
        centre: Array,
        half: Array,
        distance: Array,
        wave: Array,
        polynomials: Array,
        combination: tuple[Array, Array] | None = None,
    ) -> Array:
        """`polynomials` is (terms, …, terms, k) Chebyshev coefficients on centre ± half, and they
        stand for fields whose sources are at least `distance` away. Returns (boxes, k).

        Each unknown has its own box, unless `combination` gives its amount and the box that it adds to.
        """
        space, trace = self._space, self._trace
        amounts, owner = combination or (np.ones(len(unknowns), complex), np.arange(len(unknowns)))
        terms, count = polynomials.shape[0], polynomials.shape[-1]
        size = terms ** (space.dimension - 1)
        part = np.finfo(self._dtype).dtype
        padded = round_up(size, 8 * LANES // part.itemsize)
        real = not (combination or wave.any() or trace.value.imag or trace.slope.imag)
        out = np.zeros((len(centre), 1 if real else 2, terms, padded), part)
        half = np.column_stack([half, np.ones((len(half), 3 - space.dimension))])
        scratch = np.zeros((2, 3, terms)), np.zeros((2, padded), part)
        _integrate(
            space.dimension,
            space.linear,
            space.elements,
            self._table,
            unknowns,
            amounts,
            owner,
            in_3d(centre),
            half,
            distance,
            in_3d(wave),
            trace,
            *scratch,
            out,
        )
        weights = np.zeros((terms, padded, count), self._dtype)
        weights[:, :size] = polynomials.reshape(terms, size, count)
        parts = out.reshape(-1, terms * padded) @ weights.reshape(-1, count).view(part)
        result: Array = parts.view(self._dtype)
        return result if real else result[0::2] + 1j * result[1::2]
