"""Blocks between different elements, as parts of a mesh and mirror images have them."""

import numpy as np
import pytest
from scipy import special

import dh2
from dh2._backend.cpu import CPU
from dh2._element.flat.geometry import scaled_normals
from dh2._element.frame import Frame
from dh2._element.rules import element_rule
from dh2._helmholtz.form import Form
from dh2._helmholtz.green import green
from dh2._schemes import direct
from dh2._space.kinds import SPACES
from dh2._space.space import mesh_spaces
from tests.support import exact, meshes

pytestmark = pytest.mark.quick

KAPPA = 0.8 + 0.1j


def block(rows, columns, spaces, accuracy, **weights):
    frame = Frame(np.zeros(rows.dimension), 1.0)
    [x], [y] = mesh_spaces(rows, frame, SPACES[spaces[0]]), mesh_spaces(columns, frame, SPACES[spaces[1]])
    form = Form(green(rows.dimension, KAPPA), **{name: complex(weight) for name, weight in weights.items()})
    return direct.dense(form, x, y, direct.Method(accuracy, CPU))


def points_of(mesh, space):
    """Positions, normals and Φ, for one fine rule."""
    (u, v, weight), corners = element_rule(mesh.dimension, 11).T, mesh.vertices[mesh.elements]
    shapes, normals = np.column_stack([1 - u - v, u, v])[:, : mesh.dimension], scaled_normals(corners)
    measure = np.linalg.norm(normals, axis=1)
    values = shapes @ np.eye(len(mesh.vertices))[mesh.elements] if space == "p1" else np.eye(len(corners))[:, None]
    phi = (measure[:, None] * weight)[:, :, None] * values
    units = np.repeat(normals / measure[:, None], len(u), axis=0)
    return (shapes @ corners).reshape(len(units), -1), units, phi.reshape(len(units), -1)


def slopes_of(mesh):
    """As Φ of linear functions, but with the modulus of each one's gradient in place of its value."""
    corners = mesh.vertices[mesh.elements]
    if mesh.dimension == 2:
        integrals = np.ones(mesh.elements.shape)
    else:  # half the opposite side
        integrals = np.linalg.norm(np.roll(corners, 1, axis=1) - np.roll(corners, -1, axis=1), axis=2) / 2
    by_element = np.einsum("ec,ecv->ev", integrals, np.eye(len(mesh.vertices))[mesh.elements])
    return np.kron(by_element, element_rule(mesh.dimension, 11)[:, 2:])


@pytest.mark.parametrize("accuracy", [1e-4, 1e-8])
@pytest.mark.parametrize("spaces", [("p0", "p0"), ("p1", "p0"), ("p1", "p1")])
@pytest.mark.parametrize("body", [dh2.shapes.sphere(2), dh2.shapes.circle(14)], ids=["3D", "2D"])
def test_two_bodies_against_numpy_with_derivatives_by_differences(body, spaces, accuracy):
    other = meshes.moved(body, 0.7, 3.0)
    (x, m, left), (y, n, right) = points_of(body, spaces[0]), points_of(other, spaces[1])

    def g(along_x, along_y):
        r = np.linalg.norm((x + along_x * m)[:, None] - (y + along_y * n), axis=2)
        return (
            np.exp(1j * KAPPA * r) / (4 * np.pi * r) if body.dimension == 3 else 0.25j * special.hankel1(0, KAPPA * r)
        )

    # Central differences of the sixth order
    slope = list(zip(0.02 * np.array([-3, -2, -1, 1, 2, 3]), np.array([-1, 9, -45, 45, -9, 1]) / 1.2, strict=True))
    kernel = 2j * g(0, 0) + sum(w * (g(0, h) - 0.4 * g(h, 0)) for h, w in slope)
    weights = {"single": 2j, "double": 1, "adjoint": -0.4}

    # Each side's rule errs by the accuracy, relative to the moduli of the terms, however those cancel.
    modulus = np.abs(g(0, 0))
    steepest = (abs(KAPPA) + 1 / np.linalg.norm(x[:, None] - y, axis=2)) * modulus
    terms = 2 * left.T @ (2 * modulus + 1.4 * steepest) @ right
    if "p0" not in spaces:
        weights["hypersingular"] = 3
        kernel -= 3 * sum(v * w * g(a, b) for a, v in slope for b, w in slope)
        # By parts, W is ∫∫ g·(curl φ·curl ψ − κ² φ ψ m·n). The curls are constant, which leaves the rules a degree
        # to spare, so they count once.
        terms += 3 * (slopes_of(body).T @ modulus @ slopes_of(other) + 2 * abs(KAPPA) ** 2 * left.T @ modulus @ right)
    error = block(body, other, spaces, accuracy, **weights) - left.T @ kernel @ right
    assert np.linalg.norm(error) < accuracy * np.linalg.norm(terms)


def test_a_half_and_its_mirror_image_which_it_touches_make_the_whole():
    whole = dh2.shapes.sphere(4)
    upper = np.flatnonzero(whole.vertices[whole.triangles, 2].sum(axis=1) > 0)
    half = dh2.Mesh(whole.vertices, whole.triangles[upper])
    image = dh2.Mesh(half.vertices * [1, 1, -1], half.triangles[:, ::-1])
    expected = exact.dense(meshes.joined(half, image), KAPPA, operator={"single_layer": 1, "double_layer": 2})
    found = block(half, image, ("p0", "p0"), 1e-7, single=1, double=2)
    assert exact.relative(found, expected[: len(upper), len(upper) :]) < 1e-6


@pytest.mark.parametrize("mesh", [meshes.sliver_cylinder(24), meshes.spheroid(5, 30)], ids=["cylinder", "spheroid"])
def test_gauss_holds_on_slivers(mesh):
    """K·1 = −½ and W·1 = 0 at κ = 0, which the graded rules must add up to."""
    mass, double, hypersingular = (
        exact.dense(mesh, 0, operator=name, space="p1") for name in ("identity", "double_layer", "hypersingular")
    )
    np.testing.assert_allclose(double.sum(axis=1), -mass.sum(axis=1) / 2, rtol=2e-6)
    assert np.abs(hypersingular.sum(axis=1)).max() < 2e-6 * np.abs(hypersingular).max()


def test_a_build_has_the_same_bits_on_any_number_of_threads(monkeypatch):
    mesh, products = meshes.spheroid(14, 3), []
    for threads in ("1", "3"):
        monkeypatch.setenv("DH2_THREADS", threads)
        operator = dh2.build(mesh, 2, operator={"double_layer": 1, "hypersingular": 1j}, space="p1", tolerance=1e-3)
        products.append(operator @ exact.random_vectors(operator.shape[1]))
    assert np.array_equal(*products)
