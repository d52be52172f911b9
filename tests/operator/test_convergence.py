"""Towards what is known exactly on the sphere and the circle. Flat elements err as h²."""

import numpy as np
import pytest
from scipy.special import eval_legendre

import dh2
from dh2.acoustics._scattering import mie
from tests.support import independent

pytestmark = pytest.mark.quick


@pytest.mark.parametrize(
    ("name", "space"),
    [
        ("single_layer", "p0"),
        ("double_layer", "p0"),
        ("single_layer", "p1"),
        ("adjoint_double_layer", "p1"),
        ("hypersingular", "p1"),
    ],
)
@pytest.mark.parametrize("dimension", [2, 3])
def test_eigenvalues(dimension, name, space):
    """The error is c·h² + O(h³), and Richardson's extrapolation takes the first term away."""
    wavenumber = 1.2
    degree = 2
    expected = independent.eigenvalues(dimension, wavenumber, degree)[name]
    coarse, fine = map(dh2.shapes.sphere, (5, 10)) if dimension == 3 else map(dh2.shapes.circle, (30, 60))

    def error_on(mesh):
        at = mesh.vertices if space == "p1" else mesh.vertices[mesh.elements].mean(axis=1)
        cosine = at[:, 0] / np.linalg.norm(at, axis=1)
        x = eval_legendre(degree, cosine) if dimension == 3 else np.cos(degree * np.arccos(cosine))
        operator, mass = (dh2.build(mesh, wavenumber, operator=each, space=space) for each in (name, "identity"))
        return x @ (operator @ x) / (x @ (mass @ x)) / expected - 1

    of_coarse = error_on(coarse)
    of_fine = error_on(fine)
    h = np.linalg.norm(np.diff(fine.vertices[fine.elements], axis=1), axis=2).mean()
    assert 3.2 < abs(of_coarse / of_fine) < 4.8
    assert abs(4 * of_fine - of_coarse) / 3 < h**3


@pytest.mark.parametrize("hard", [False, True])
def test_the_mie_series_obeys_the_optical_theorem_and_its_limits(hard):
    cosines, weights = np.polynomial.legendre.leggauss(100)
    assert 2 * np.pi * weights @ np.abs(mie.far_field(16, cosines, hard)) ** 2 == pytest.approx(
        4 * np.pi / 16 * mie.far_field(16, 1, hard).imag
    )
    assert mie.far_field(1e-3, -1, hard) == pytest.approx(-5e-6 / 6 if hard else -1, rel=2e-3)
