"""Galerkin entries by another method than dh2's, in plain NumPy and SciPy."""

import numpy as np
from scipy import integrate, special


def _gauss(count):
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return (nodes + 1) / 2, weights / 2


def triangle_potential(corners, wavenumber, points, count=60):
    """∫ g over a triangle, in polar coordinates around each point's foot: the radial integral is exact."""
    normal = np.cross(corners[1] - corners[0], corners[2] - corners[0])
    normal /= np.linalg.norm(normal)
    height = np.abs((points - corners[0]) @ normal)[:, None]
    (t, w), total = _gauss(count), 0
    for a, b in zip(corners, np.roll(corners, -1, axis=0), strict=True):
        tangent = (b - a) / np.linalg.norm(b - a)
        inside = ((a - points) @ np.cross(tangent, normal))[:, None] + 1e-100
        first, last = (np.arcsinh(((end - points) @ tangent)[:, None] / np.abs(inside)) for end in (a, b))
        stretch = np.cosh(first + t * (last - first))
        r = np.hypot(inside * stretch, height)
        radial = np.exp(1j * wavenumber * height) * np.expm1(1j * wavenumber * (r - height)) / (1j * wavenumber)
        total = total + (np.sign(inside) * (last - first) * radial / stretch) @ w
    return total / (4 * np.pi)


def single_layer_entry(row, column, wavenumber, count=70):
    """The outer rule crowds its points towards the edges, where the potential is not smooth."""
    t, w = _gauss(count)
    t, w = t**3 * (10 - 15 * t + 6 * t**2), w * 30 * t**2 * (1 - t) ** 2
    u, v = np.meshgrid(t, t, indexing="ij")
    points = row[0] + u.reshape(-1, 1) * (row[1] - row[0]) + (u * v).reshape(-1, 1) * (row[2] - row[1])
    area = np.linalg.norm(np.cross(row[1] - row[0], row[2] - row[0]))
    return area * np.outer(w * t, w).ravel() @ triangle_potential(column, wavenumber, points)


def single_layer_rows(corners, wavenumber, rows, x):
    """These rows of the P0 matrix times x, on a regular mesh: by three points a triangle, but for the nearest."""
    centres, rule = corners.mean(axis=1), np.full((3, 3), 1 / 6) + np.eye(3) / 2
    areas = np.linalg.norm(np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]), axis=1) / 2
    sources, products = (rule @ corners).reshape(-1, 3), []
    squares = (sources**2).sum(axis=1)
    for row in rows:
        near = np.flatnonzero(((centres - centres[row]) ** 2).sum(axis=1) < 20 * areas[row])
        total = sum(single_layer_entry(corners[row], corners[j], wavenumber, 12) * x[j] for j in near)
        amounts, targets = (areas * x).astype(np.complex64), rule @ corners[row]
        amounts[near] = 0
        for first in range(0, len(x), 10_000):
            part = slice(3 * first, 3 * first + 30_000)
            r = squares[part] - 2 * targets @ sources[part].T + (targets**2).sum(axis=1)[:, None]
            r = np.sqrt(np.maximum(r, 1e-30).astype(np.float32))
            re, im = ((wave(np.float32(wavenumber) * r) / r).sum(axis=0) for wave in (np.cos, np.sin))
            total += areas[row] / (36 * np.pi) * ((re + 1j * im) @ amounts[first : first + 10_000].repeat(3))
        products.append(total)
    return np.array(products)


def segment_entry(row, column, wavenumber):
    """By QUADPACK; a segment with itself reduces to one integral."""
    lengths = [np.linalg.norm(each[1] - each[0]) for each in (row, column)]

    def quad(function):
        return integrate.quad(function, 0, 1, complex_func=True, epsabs=0, epsrel=1e-10)[0]

    def g(r):
        return 0.25j * special.hankel1(0, wavenumber * r)

    if np.array_equal(row, column):
        return lengths[0] ** 2 * quad(lambda s: 2 * (1 - s) * g(s * lengths[0]))
    (t, w), (a, b), (c, d) = _gauss(60), row, column
    t, w = t**3 * (10 - 15 * t + 6 * t**2), w * 30 * t**2 * (1 - t) ** 2
    return np.prod(lengths) * quad(lambda s: w @ g(np.linalg.norm(a + s * (b - a) - c - t[:, None] * (d - c), axis=1)))


def eigenvalues(dimension, wavenumber, n):
    """On the unit sphere's harmonics of degree n, or the unit circle's exp(inθ)."""
    k = wavenumber
    if dimension == 3:
        j, dj = (special.spherical_jn(n, k, slope) for slope in (False, True))
        h, dh = (special.spherical_jn(n, k, slope) + 1j * special.spherical_yn(n, k, slope) for slope in (False, True))
        factor = 1j * k
    else:
        j, dj, h, dh, factor = (
            special.jv(n, k),
            special.jvp(n, k),
            special.hankel1(n, k),
            special.h1vp(n, k),
            0.5j * np.pi,
        )
    double = factor * k * (dj * h + j * dh) / 2
    return {
        "single_layer": factor * j * h,
        "double_layer": double,
        "adjoint_double_layer": double,
        "hypersingular": -factor * k**2 * dj * dh,
    }
