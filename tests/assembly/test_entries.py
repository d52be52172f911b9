import math

import numpy as np
import pytest
from scipy import special

import dh2
from dh2._element import rules
from dh2._helmholtz import green
from tests.support import exact, independent, meshes

pytestmark = pytest.mark.quick

FLAT = [[0, 0, 0], [1, 0, 0], [0.3, 0.9, 0]]
PARTNERS = {
    "an edge, flat": [[1, 0, 0], [0, 0, 0], [0.6, -0.8, 0]],
    "an edge, folded": [[1, 0, 0], [0, 0, 0], [0.4, 0.5, 0.5]],
    "a vertex": [[0, 0, 0], [-1, 0.2, 0.3], [-0.5, -0.8, 0]],
    "a sliver at an edge": [[1, 0, 0], [0, 0, 0], [0.9, -0.002, 0.001]],
    "a narrow gap": [[0.1, 0.1, 0.05], [1.1, 0.2, 0.06], [0.2, 1, 0.05]],
    "well apart": [[3, 0, 1], [4, 0, 1.5], [3, 1, 1]],
}


@pytest.mark.parametrize(("partner", "wavenumber"), list(zip(PARTNERS, [1, 0.7 + 0.4j, -1, 1, 2, 1], strict=True)))
def test_triangles_against_polar_integration(partner, wavenumber):
    corners = np.array([FLAT, PARTNERS[partner]], float)
    mesh = dh2.Mesh(corners.reshape(6, 3), [[0, 1, 2], [3, 4, 5]])
    across, itself = (independent.single_layer_entry(corners[row], corners[0], wavenumber) for row in (1, 0))
    for accuracy in (1e-4, 1e-7):
        np.testing.assert_allclose(
            exact.dense(mesh, wavenumber, accuracy).flat[:3], [itself, across, across], rtol=2 * accuracy
        )


@pytest.mark.parametrize("wavenumber", [1e-6, 0.9, 0.5 + 0.5j])
def test_segments_against_quadpack(wavenumber):
    mesh = meshes.curve(np.array([[0, 0], [1, 0], [0.4, 0.5], [0.5, 1.5]]), closed=False)
    ends = mesh.vertices[mesh.segments]
    expected = [[independent.segment_entry(row, column, wavenumber) for column in ends] for row in ends]
    np.testing.assert_allclose(exact.dense(mesh, wavenumber, 1e-9), expected, rtol=2e-8)


@pytest.mark.parametrize("wavenumber", [1e-9, 3, -3, 2 + 1j, 1j])
@pytest.mark.parametrize("dimension", [2, 3])
def test_the_greens_function(dimension, wavenumber):
    r = np.logspace(-7, 1.7, 500)
    found = green.between(
        green.green(dimension, complex(wavenumber)), np.zeros((1, dimension)), r[:, None] * np.eye(dimension)[0]
    )[0]
    expected = (
        np.exp(1j * wavenumber * r) / (4 * np.pi * r)
        if dimension == 3
        else 0.25j * special.hankel1(0, (wavenumber + 0j) * r)
    )
    np.testing.assert_allclose(found, expected, rtol=1e-10)


@pytest.mark.parametrize("degree", [1, 2, 3, 4, 5, 6, 7, 8, 11, 21])
def test_a_rule_is_exact_to_its_degree(degree):
    u, v, weight = rules.element_rule(3, degree).T
    for a in range(degree + 1):
        assert weight @ (u**a * v ** (degree - a)) == pytest.approx(
            2 * math.factorial(a) * math.factorial(degree - a) / math.factorial(degree + 2)
        )


@pytest.mark.parametrize("space", ["p0", "p1"])
def test_at_zero_frequency_constants_obey_gauss(space):
    """K·1 = −½ and W·1 = 0 on any closed polyhedron."""
    mesh = dh2.Mesh(dh2.shapes.cube(2).vertices * [1, 0.6, 0.1], dh2.shapes.cube(2).triangles)
    mass, double = (exact.dense(mesh, 0, operator=name, space=space) for name in ("identity", "double_layer"))
    assert mass.sum() == pytest.approx(8 * (0.6 + 0.1 + 0.06))
    np.testing.assert_allclose(double.sum(axis=1), -mass.sum(axis=1) / 2, rtol=1e-6)
    if space == "p1":
        hypersingular = exact.dense(mesh, 0, operator="hypersingular", space=space)
        assert np.abs(hypersingular.sum(axis=1)).max() < 1e-6 * np.abs(hypersingular).max()


@pytest.mark.parametrize("space", ["p0", "p1"])
def test_gauss_holds_on_slanted_segments(space):
    mass, double = (
        exact.dense(dh2.shapes.circle(70), 1e-8, 1e-9, operator=name, space=space)
        for name in ("identity", "double_layer")
    )
    np.testing.assert_allclose(double.sum(axis=1), -mass.sum(axis=1) / 2, rtol=1e-8)


def scattered_triangles(count):
    """Of many sizes and shapes, each in a layer of its own, so that many nearly touch and none cross."""
    random = np.random.default_rng(4)
    corners = random.standard_normal((count, 3, 3)) * random.uniform(0.1, 1, (count, 1, 3))
    corners[:, :, 2] = 0.04 * (np.arange(count)[:, None] + random.uniform(0, 0.5, (count, 3)))
    return dh2.Mesh(corners.reshape(-1, 3), np.arange(3 * count).reshape(-1, 3))


@pytest.mark.parametrize("operator", ["single_layer", "double_layer"])
def test_triangles_that_nearly_touch_keep_the_accuracy(operator):
    mesh = scattered_triangles(14)
    fine = exact.dense(mesh, 0.5, 1e-7, operator=operator)
    for accuracy in (3e-3, 3e-4, 3e-5):
        assert exact.relative(exact.dense(mesh, 0.5, accuracy, operator=operator), fine) < accuracy
