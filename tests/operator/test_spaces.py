"""Rectangular operators, and P1 without the vertices on an open edge."""

import numpy as np
import pytest
from scipy import special

import dh2
from dh2._build import pipeline
from dh2.shapes import circle, sphere
from tests.support import exact, meshes

pytestmark = pytest.mark.quick

SUM = {"single_layer": 3j, "double_layer": 1, "adjoint_double_layer": -0.3, "identity": 0.5}


def shapes_to_elements(mesh):
    """On a soup, P0's functions are sums of P1's."""
    return np.repeat(np.eye(len(mesh.elements)), mesh.dimension, axis=0)


@pytest.mark.parametrize("mesh", [sphere(3), meshes.polygon(4)], ids=["sphere", "polygon"])
def test_mixed_entries_are_sums_of_linear_ones(mesh):
    of_soup, to_elements = exact.dense(meshes.soup(mesh), 1, 1e-8, operator=SUM, space="p1"), shapes_to_elements(mesh)
    to_vertices = np.eye(len(mesh.vertices))[mesh.elements.ravel()]
    for space, (left, right) in {
        ("p1", "p0"): (to_vertices, to_elements),
        ("p0", "p1"): (to_elements, to_vertices),
    }.items():
        operator = dh2.build(mesh, 1, operator=SUM, space=space, tolerance=1e-6)
        assert exact.relative(operator @ np.eye(operator.shape[1]), left.T @ of_soup @ right) < 1e-6


@pytest.mark.parametrize(
    ("mesh", "space"),
    [(sphere(16), ("p1", "p0")), (meshes.bowl(30), ("p0", "p1_interior")), (meshes.arc(900), ("p1_interior", "p1"))],
    ids=["sphere", "bowl", "arc"],
)
def test_a_rectangular_operator_keeps_the_tolerance_in_every_mode_and_in_a_file(mesh, space, tmp_path):
    wavenumber, request = meshes.wavenumber_for(mesh), {"operator": SUM, "space": space}
    operator, matrix = dh2.build(mesh, wavenumber, **request), exact.dense(mesh, wavenumber, 3e-6, **request)
    assert operator.shape == matrix.shape == (len(operator.row_unknowns), len(operator.column_unknowns))
    assert 1e-6 < max(exact.errors(operator, matrix)) < 1e-4
    assert operator.nbytes == pytest.approx(dh2.estimate(mesh, wavenumber, **request), rel=0.3)
    y = exact.random_vectors(len(matrix), 17)
    assert exact.relative(operator.T @ y, matrix.T @ y) < 1e-4
    dh2.save(operator, tmp_path / "saved")
    loaded = dh2.load(tmp_path / "saved")
    assert (loaded.space, loaded.H.shape) == (space, matrix.T.shape)
    assert np.array_equal(loaded.H @ y, operator.H @ y)
    with pytest.raises(dh2.InputError, match="square"):
        operator.solve(y)
    with pytest.raises(dh2.InputError, match="wrong length"):
        operator @ y


def test_the_double_layer_alone_between_two_spaces(monkeypatch):
    monkeypatch.setattr(pipeline, "_ATTEMPTS", 1)
    mesh, request = sphere(18), {"operator": "double_layer", "space": ("p1", "p0")}
    wavenumber = meshes.wavenumber_for(mesh)
    matrix = exact.dense(mesh, wavenumber, 3e-6, **request)
    assert max(exact.errors(dh2.build(mesh, wavenumber, **request), matrix)) < 1e-4


def test_loads_are_in_the_rows_space_and_densities_in_the_columns():
    mesh, place = meshes.bowl(4), [0.3, 0.2, 1]
    mixed, linear, constant = (
        dh2.build(mesh, 2, operator="identity", space=space) for space in (("p1_interior", "p0"), "p1", "p0")
    )
    inside, density = mixed.row_unknowns, exact.random_vectors(32)
    assert inside.tolist() == [6, 7, 8, 11, 12, 13, 16, 17, 18]
    for load in ("plane_wave", "point_source"):
        assert exact.relative(getattr(mixed, load)(place), getattr(linear, load)(place)[inside]) < 1e-6
    for field in ("potential", "far_field"):
        assert getattr(mixed, field)(place, double_layer=density) == getattr(constant, field)(
            place, double_layer=density
        )
    np.testing.assert_allclose(mixed @ np.ones(32), (linear @ np.ones(25))[inside], rtol=1e-6)
    np.testing.assert_allclose(mixed.T @ np.ones(9), constant @ np.isin(mesh.triangles, inside).mean(axis=1), rtol=1e-6)


def disc(rings):
    """Of radius 1, graded towards the rim."""
    half = sphere(rings)
    upper = half.triangles[half.vertices[half.triangles, 2].sum(axis=1) > 0]
    used, triangles = np.unique(upper, return_inverse=True)
    return dh2.Mesh(half.vertices[used] * [1, 1, 0], triangles.reshape(-1, 3))


def test_a_hard_disc_has_its_added_mass():
    """W·u = 1 at κ = 0 has the solution (4/π)·√(1 − r²), whose integral is 8/3."""
    errors = []
    for mesh in (disc(8), disc(16)):
        operator = dh2.build(mesh, 0, operator="hypersingular", space="p1_interior")
        load = operator.plane_wave([0, 0, 1])
        solution = operator.solve(load)
        errors.append(abs(load @ solution.x / (8 / 3) - 1))
        assert operator.far_field([0, 0, 1], single_layer=solution.x) == pytest.approx(load @ solution.x / (4 * np.pi))
    assert errors[1] < min(errors[0] / 3, 0.01)


def test_a_hard_strip_has_its_added_mass():
    """In 2D the solution is 2·√(1 − x²), whose integral is π."""
    mesh = meshes.curve(np.column_stack([np.cos(np.linspace(0, np.pi, 301)), np.zeros(301)]), closed=False)
    operator = dh2.build(mesh, 1e-4, operator="hypersingular", space="p1_interior", tolerance=1e-6)
    load = operator.plane_wave([0, 1])
    assert load @ operator.solve(load, restart=300).x == pytest.approx(np.pi, rel=2e-4)


def test_on_a_closed_mesh_every_vertex_is_interior():
    operator = dh2.build(circle(400), 3, operator="hypersingular", space=["p1_interior", "p1_interior"])
    eigenvalue = -0.5j * np.pi * 9 * special.jvp(0, 3) * special.h1vp(0, 3)
    assert (operator.space, operator.shape) == ("p1_interior", (400, 400))
    assert (operator @ np.ones(400)).sum() == pytest.approx(2 * np.pi * eigenvalue, rel=1e-3)


@pytest.mark.parametrize(
    ("mesh", "request_", "words"),
    [
        (sphere(2), {"space": ["p1"]}, "a pair"),
        (sphere(2), {"space": ("p1", "p4")}, "a pair"),
        (sphere(2), {"space": ("p1", "p0"), "operator": "hypersingular"}, "continuous"),
        (meshes.plane(3), {"space": ("p1_interior", "p1"), "operator": "hypersingular"}, "use space p1_interior"),
        (meshes.soup(sphere(2)), {"space": "p1_interior"}, "no unknowns"),
    ],
)
def test_refusals(mesh, request_, words):
    with pytest.raises(dh2.InputError, match=words):
        dh2.build(mesh, 0.5, **request_)
