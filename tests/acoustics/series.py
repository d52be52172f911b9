"""Exact fields of the unit sphere, as sums of Legendre polynomials about the z axis; and of the unit circle."""

import numpy as np
from scipy.special import eval_legendre, h1vp, hankel1, jv, jvp, spherical_jn, spherical_yn

N = np.arange(40)


def h(x, derivative=False):
    return spherical_jn(N, x, derivative) + 1j * spherical_yn(N, x, derivative)


def outgoing(coefficients, k, points):
    r = np.linalg.norm(points, axis=1)
    return (coefficients * h(k * r[:, None]) * eval_legendre(N, (points[:, 2] / r)[:, None])).sum(axis=1)


def regular(coefficients, k, points):
    r = np.linalg.norm(points, axis=1)
    return (coefficients * spherical_jn(N, k * r[:, None]) * eval_legendre(N, (points[:, 2] / r)[:, None])).sum(axis=1)


PLANE = (2 * N + 1) * 1j**N  # exp(ikz), for `regular`


def scattered(k, ratio):
    """Of that wave, where ∂p/∂r = ratio·p for each order. An infinite ratio is soft."""
    j, slope = spherical_jn(N, k), k * spherical_jn(N, k, True)
    if np.isinf(ratio).all():
        return -PLANE * j / h(k)
    return -PLANE * (slope - ratio * j) / (k * h(k, True) - ratio * h(k))


def fluid(k, inner, density):
    """The coefficients outside and inside, for the inner wave number and the ratio of the densities."""
    outside = scattered(k, inner * spherical_jn(N, inner, True) / spherical_jn(N, inner) / density)
    return outside, (PLANE * spherical_jn(N, k) + outside * h(k)) / spherical_jn(N, inner)


def cap(k, cosine):
    """Where ∂p/∂r is 1 above that cosine, and else 0."""
    return (eval_legendre(N - 1, cosine) - eval_legendre(N + 1, cosine)) / 2 / (k * h(k, True))


def far_field(coefficients, k, cosines):
    """Of `outgoing`, in the directions with these cosines to the z axis."""
    return (coefficients * (-1j) ** (N + 1) / k) @ eval_legendre(N[:, None], cosines)


def of_circle(k, angles, slope, value):
    """The far field of the unit circle under exp(ikx), where ∂p/∂r : p is slope(n) : value(n) for each order n."""
    n = np.arange(-25, 26)
    terms = -(k * jvp(n, k) * value(n) - slope(n) * jv(n, k)) / (k * h1vp(n, k) * value(n) - slope(n) * hankel1(n, k))
    return np.sqrt(2 / (np.pi * k)) * np.exp(-0.25j * np.pi) * np.exp(1j * np.outer(angles, n)) @ terms
