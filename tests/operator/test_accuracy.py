"""The tolerance is kept, and not overpaid. `benchmarks.tolerance_sweep` is the larger part."""

from dataclasses import replace

import numpy as np
import pytest

import dh2
from dh2._build import draft, pipeline, problem
from dh2._build.request import OPERATORS
from dh2._schemes.lattice import tuning
from dh2._schemes.lattice.grid import Lattice
from dh2.shapes import circle, cube, sphere
from tests.support import exact, meshes
from tests.support.inside import arrangement_of

# The mesh, κ as a share of what it can carry, and the tolerance.
CASES = {
    "sphere, loose": (sphere(16), 1, 1e-2),
    "sphere, tight": (sphere(16), 1, 1e-6),
    "graded 100:1": (meshes.graded_sphere(16), 1, 1e-4),
    "plane": (meshes.plane(32), 1, 1e-3),
    "far apart": (meshes.far_apart(10), 1, 1e-3),
    "close plates": (meshes.plates(18), 1, 1e-2),
    "soup": (meshes.soup(sphere(12)), 1, 1e-3),
    "scaled by 1e-6": (meshes.moved(sphere(12), 1e-6), 1, 1e-3),
    "scaled by 1e6": (meshes.moved(sphere(12), 1e6), 1, 1e-3),
    "moved": (meshes.moved(sphere(12), shift=2e6), 1, 1e-3),
    "κ = 0": (sphere(14), 0, 1e-3),
    "tiny κ": (sphere(14), 1e-12, 1e-3),
    "negative κ": (sphere(14), -1, 1e-3),
    "weak damping": (sphere(14), 1 + 0.02j, 1e-3),
    "strong damping": (sphere(14), 0.7 + 0.7j, 1e-3),
    "spheroid 7:1": (meshes.spheroid(14), 1, 1e-4),
    "circle": (circle(1500), 1, 1e-4),
    "circle, tightest": (circle(1000), 0.5, 1e-8),
    "polygon": (meshes.polygon(150), 1 + 0.02j, 1e-6),
    "open arc": (meshes.arc(1200), -1, 1e-3),
}


def assert_kept(mesh, wavenumber, tolerance, **request):
    operator = dh2.build(mesh, wavenumber, tolerance=tolerance, **request)
    random, spectral = exact.errors(operator, exact.dense(mesh, wavenumber, tolerance / 30, **request))
    assert tolerance / 50 < max(random, spectral) <= tolerance
    assert 0.5 < operator.error_estimate / random < 2
    assert operator.nbytes == pytest.approx(dh2.estimate(mesh, wavenumber, tolerance=tolerance, **request), rel=0.3)
    return operator


@pytest.mark.parametrize("case", CASES)
def test_against_the_dense_matrix(case):
    mesh, share, tolerance = CASES[case]
    assert_kept(mesh, share * meshes.wavenumber_for(mesh), tolerance)


@pytest.mark.parametrize(
    ("mesh", "tolerance"), [(meshes.rod(800), 1e-3), (circle(4000), 1e-5)], ids=["rod 1000:1", "circle"]
)
def test_with_two_directional_levels(monkeypatch, mesh, tolerance):
    monkeypatch.setattr(tuning, "BLOCKS_A_DIRECTION", 0.1)  # so that a mesh this small has them
    wavenumber = meshes.wavenumber_for(mesh)
    layout = arrangement_of(mesh, wavenumber, tolerance=tolerance).layout
    assert (
        sum(len(far) > 0 and here.squares > 0 for far, here in zip(layout.blocks.far, layout.directions, strict=True))
        >= 2
    )
    assert_kept(mesh, wavenumber, tolerance)


@pytest.mark.parametrize(
    ("operator", "space", "tolerance"),
    [({"identity": 0.5, "double_layer": 1, "single_layer": -5.5j}, "p0", 1e-2), ("hypersingular", "p1", 1e-4)],
)
def test_derivatives_across_a_face_that_lies_in_a_cells_wall(monkeypatch, operator, space, tolerance):
    around = Lattice.around

    def with_a_wall_on_the_face(mesh, *others):
        lattice, face = around(mesh, *others), mesh.bounds()[1]
        return replace(lattice, corner=face - np.ceil((face - lattice.corner) / (2 * lattice.leaf)) * 2 * lattice.leaf)

    monkeypatch.setattr(Lattice, "around", with_a_wall_on_the_face)
    assert_kept(cube(16), 5.46, tolerance, operator=operator, space=space)


@pytest.mark.parametrize(
    ("operator", "space"),
    [
        ({"identity": 0.5, "double_layer": -1, "hypersingular": 0.03j}, "p1"),
        ("single_layer", "p0"),
        pytest.param("double_layer", "p0", marks=pytest.mark.slow),
        pytest.param("adjoint_double_layer", "p0", marks=pytest.mark.slow),
        pytest.param("hypersingular", "p1", marks=pytest.mark.slow),
    ],
)
def test_with_thousands_of_directional_blocks(operator, space):
    mesh, request = sphere(18), {"operator": operator, "space": space}
    wavenumber = 5 * meshes.wavenumber_for(mesh)
    layout = arrangement_of(mesh, wavenumber, tolerance=1e-3, **request).layout
    assert sum(len(far) for far, here in zip(layout.blocks.far, layout.directions, strict=True) if here.squares) > 5000
    with pytest.warns(dh2.AccuracyWarning, match="six or more"):
        assert_kept(mesh, wavenumber, 1e-3, **request)


@pytest.mark.parametrize(
    "mesh", [meshes.spheroid(10, 10), meshes.sliver_cylinder(40, 1.5)], ids=["spheroid", "cylinder"]
)
def test_burton_miller_on_slivers_that_lie_side_by_side(monkeypatch, mesh):
    monkeypatch.setattr(pipeline, "_ATTEMPTS", 1)
    wavenumber = meshes.wavenumber_for(mesh)
    request = {"operator": {"identity": 0.5, "double_layer": -1, "hypersingular": 1j / wavenumber}, "space": "p1"}
    assert (
        max(exact.errors(dh2.build(mesh, wavenumber, **request), exact.dense(mesh, wavenumber, 1e-6, **request))) < 1e-4
    )


def test_the_hypersingular_operator_on_a_curve_at_the_tightest_tolerance():
    mesh = meshes.polygon(100)
    assert_kept(mesh, meshes.wavenumber_for(mesh), 1e-8, operator="hypersingular", space="p1")


def test_one_triangle_has_its_closed_form():
    """∫∫ 1/r over the equilateral triangle of side 1 is ¾·log 3."""
    mesh = dh2.Mesh([[0, 0, 0], [1, 0, 0], [0.5, 0.75**0.5, 0]], [[0, 1, 2]])
    assert dh2.build(mesh, 0, tolerance=1e-8) @ np.ones(1) == pytest.approx(0.75 * np.log(3) / (4 * np.pi), rel=1e-8)


def test_a_sum_of_all_five_in_every_mode():
    mesh, weights = meshes.polygon(120), dict(zip(OPERATORS, (90j, 1, -0.4 + 1j, 0.01, 0.5), strict=True))
    operator = assert_kept(mesh, 90, 1e-5, operator=weights, space="p1")
    matrix = sum(weight * exact.dense(mesh, 90, operator=name, space="p1") for name, weight in weights.items())
    x, y = exact.random_vectors(2, 960)
    assert exact.relative(operator.T @ x, matrix.T @ x) < 1e-5
    assert np.vdot(y, operator @ x) == pytest.approx(np.vdot(operator.H @ y, x), rel=1e-5)
    for size in (1e-60, 1e60):
        assert exact.relative(operator @ (size * x), size * (matrix @ x)) < 1e-5


def test_the_double_layer_of_a_plane_is_zero():
    assert not (dh2.build(meshes.plane(6), 1, operator="double_layer") @ np.ones(72)).any()


@pytest.mark.parametrize(
    ("module", "name", "value"), [(tuning, "COUPLING_ERROR", 20), (problem, "QUADRATURE_SHARE", 300)]
)
def test_a_miss_is_mended(monkeypatch, module, name, value):
    monkeypatch.setattr(module, name, value)
    monkeypatch.setattr(draft, "_EXACT_ROWS", 1e-4)
    operator, matrix = dh2.build(circle(600), 90), exact.dense(circle(600), 90)
    assert exact.errors(operator, matrix)[0] < 1e-4
    monkeypatch.setattr(pipeline, "_ATTEMPTS", 1)
    with pytest.warns(dh2.AccuracyWarning, match="was missed"):
        operator = dh2.build(circle(600), 90)
    assert operator.error_estimate == pytest.approx(exact.errors(operator, matrix)[0], rel=0.3)
    assert "was missed" in operator.warnings[0]


@pytest.mark.parametrize(("operator", "space"), [("double_layer", "p0"), ("adjoint_double_layer", "p1")])
def test_the_rows_of_a_small_body_beside_a_large_one(operator, space):
    small = sphere(6)
    mesh = meshes.joined(dh2.Mesh(1e-3 * small.vertices + [0, 0, 1.1], small.triangles), sphere(14))
    rows = slice(len(small.triangles if space == "p0" else small.vertices))
    matrix = exact.dense(mesh, 3, 1e-6, operator=operator, space=space)
    x = exact.random_vectors(8, matrix.shape[1]).T
    found = dh2.build(mesh, 3, operator=operator, space=space) @ x
    assert exact.relative(found[rows], matrix[rows] @ x) < 1e-4


def test_grading_costs_little_memory():
    graded, uniform = (
        dh2.estimate(mesh, meshes.wavenumber_for(mesh)) for mesh in (meshes.graded_sphere(48), sphere(48))
    )
    assert graded < 3 * uniform


@pytest.mark.slow
def test_a_derivative_in_the_corners_of_cells_keeps_a_tight_tolerance():
    mesh = dh2.shapes.sphere(20)
    wavenumber = meshes.wavenumber_for(mesh)
    request = {"operator": {"identity": 0.5, "double_layer": 1, "single_layer": -1j * wavenumber}}
    operator = dh2.build(mesh, wavenumber, tolerance=1e-7, **request)
    assert max(exact.errors(operator, exact.dense(mesh, wavenumber, 1e-8, **request), 8)) < 1e-7
