"""Elementary functions of vectors: of doubles to 13 digits or more, and of singles to 6."""

import math
from collections.abc import Callable

import numpy as np

from dh2._arrays import Array
from dh2._native import simd
from dh2._native.compiler import inline
from dh2._native.simd import Vector


def _fit(function: Callable[[Array], Array], low: float, high: float, degree: int) -> tuple[float, ...]:
    series = np.polynomial.Chebyshev.interpolate(function, degree, domain=[low, high])
    return tuple(map(float, series.convert(kind=np.polynomial.Polynomial).coef))


def _sine_over_argument(square: Array) -> Array:
    return np.pi * np.sinc(np.sqrt(square))


def _cosine(square: Array) -> Array:
    return np.asarray(np.cos(np.pi * np.sqrt(square)))


# Polynomials' coefficients. The short ones are for singles.
_SINE = _fit(_sine_over_argument, 0, 0.25, 6)
_SHORT_SINE = _fit(_sine_over_argument, 0, 0.25, 4)
_COSINE = _fit(_cosine, 0, 0.25, 7)
_SHORT_COSINE = _fit(_cosine, 0, 0.25, 4)
_EXP2 = _fit(np.exp2, -0.5, 0.5, 10)
_SHORT_EXP2 = _fit(np.exp2, -0.5, 0.5, 5)
_ATANH = tuple(1 / (2 * k + 1) for k in range(10))
_TAN_EIGHTH = math.tan(math.pi / 8)
_ATAN = _fit(lambda s: np.arctan(np.sqrt(s)) / np.sqrt(s), 0, _TAN_EIGHTH**2, 10)
_LN2 = math.log(2)


@inline
def inverse_root(x: Vector) -> Vector:
    """1/√x, for x within the range of single precision."""
    y = simd.rough_inverse_root(x)
    return y + (0.5 * y) * (1.0 - (x * y) * y)


@inline
def cos_sin_of_turns(turns: Vector) -> tuple[Vector, Vector]:
    """Of the angle 2π·turns, by doubling half of it."""
    t = turns - simd.nearest_integer(turns)
    square = t * t
    half_sine = t * simd.polynomial(square, simd.by_precision(t, _SINE, _SHORT_SINE))
    twice = half_sine + half_sine
    return 1.0 - twice * half_sine, twice * simd.polynomial(square, simd.by_precision(t, _COSINE, _SHORT_COSINE))


@inline
def exp(x: Vector) -> Vector:
    least = simd.by_precision(x, -600.0, -60.0)
    power = simd.if_less(x, least, least, x) * (1 / _LN2)
    whole = simd.nearest_integer(power)
    return simd.polynomial(power - whole, simd.by_precision(x, _EXP2, _SHORT_EXP2)) * simd.power_of_two(whole)


@inline
def log(x: Vector) -> Vector:
    whole = simd.exponent_of(x * math.sqrt(2.0))
    mantissa = x * simd.power_of_two(0.0 - whole)
    z = (mantissa - 1.0) / (mantissa + 1.0)
    return whole * _LN2 + 2.0 * z * simd.polynomial(z * z, _ATANH)


@inline
def angle(y: Vector, x: Vector) -> Vector:
    """atan2(y, x), from the nearest multiple of π/4 and one division."""
    a = simd.magnitude(y)
    b = simd.magnitude(x) + 1e-150
    low = simd.if_less(a, b, a, b)
    high = simd.larger(a, b)
    limit = high * _TAN_EIGHTH
    z = simd.if_less(low, limit, low, low - high) / simd.if_less(low, limit, high, low + high)
    found = z * simd.polynomial(z * z, _ATAN) + simd.if_less(low, limit, 0.0, math.pi / 4)
    found = simd.if_less(a, b, found, math.pi / 2 - found)
    found = simd.if_less(x, 0.0, math.pi - found, found)
    return simd.if_less(y, 0.0, 0.0 - found, found)


@inline
def in_all_lanes(number: complex, zero: Vector) -> tuple[Vector, Vector]:
    """A complex number's two parts, as vectors of the same type as `zero`."""
    return zero + number.real, zero + number.imag


@inline
def times(a_re: Vector, a_im: Vector, b_re: Vector, b_im: Vector) -> tuple[Vector, Vector]:
    """A complex product."""
    return a_re * b_re - a_im * b_im, a_re * b_im + a_im * b_re
