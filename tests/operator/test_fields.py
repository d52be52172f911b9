import numpy as np
import pytest
from scipy import special

import dh2
from dh2._fields import potentials
from tests.support import exact, independent, meshes

pytestmark = pytest.mark.quick

BODIES = {2: meshes.polygon(30), 3: dh2.shapes.cube(4)}


def fields_of(mesh, wavenumber, space="p0", tolerance=1e-6):
    return dh2.build(mesh, wavenumber, operator="identity", space=space, tolerance=tolerance)


def test_the_single_layer_close_to_the_surface():
    mesh, density = dh2.shapes.sphere(3), exact.random_vectors(72)
    feet = np.concatenate(
        [
            mesh.vertices[:5],
            mesh.vertices[mesh.triangles[:5]].mean(axis=1),
            mesh.vertices[mesh.triangles[:5, :2]].mean(axis=1),
        ]
    )
    points = np.concatenate([feet * (1 + gap) for gap in (1, 1e-2, -1e-4, 1e-7, 0)])
    expected = sum(
        value * independent.triangle_potential(corners, 1.1, points, 400)
        for value, corners in zip(density, mesh.vertices[mesh.triangles], strict=True)
    )
    assert exact.relative(fields_of(mesh, 1.1).potential(points, single_layer=density), expected) < 1e-6


@pytest.mark.parametrize("space", ["p0", "p1"])
@pytest.mark.parametrize("dimension", [2, 3])
def test_the_double_layer_of_one_jumps_across_the_surface(dimension, space):
    operator = fields_of(BODIES[dimension], 1e-8, space)
    on = np.array([1, 0.123, 0.3]) if dimension == 3 else np.array([2, 0.123])
    points = on + np.array([-0.3, -1e-6, 0, 1e-6, 5])[:, None] * np.eye(dimension)[0]
    np.testing.assert_allclose(
        operator.potential(points, double_layer=np.ones(operator.shape[0])), [-1, -1, -0.5, 0, 0], atol=3e-6
    )


@pytest.mark.parametrize(
    ("mesh", "space"),
    [(dh2.shapes.sphere(20), "p0"), (meshes.graded_sphere(16), "p1"), (meshes.polygon(200), "p1")],
    ids=["sphere", "graded", "polygon"],
)
def test_many_points_take_the_fast_way_to_the_same_values(monkeypatch, mesh, space):
    operator, random = fields_of(mesh, meshes.wavenumber_for(mesh), space, 1e-3), np.random.default_rng(0)
    points = np.concatenate(
        [
            random.uniform(-2, 2, (4000, mesh.dimension)) * [1, 1, 0.01][: mesh.dimension],
            np.full((1, mesh.dimension), 1e5),
        ]
    )
    single, double = exact.random_vectors(2, operator.shape[0])
    layers = {"single_layer": single if space == "p1" else 3j * double, "double_layer": double}
    expected = operator.potential(points[::20], **layers)
    monkeypatch.setattr(potentials, "_DIRECT_PAIRS", 0)
    assert 1e-6 < exact.relative(operator.potential(points, **layers)[::20], expected) < 1e-3


@pytest.mark.parametrize("space", ["p0", "p1"])
@pytest.mark.parametrize("dimension", [2, 3])
def test_the_far_field_is_the_potential_far_away(dimension, space):
    operator, r = fields_of(BODIES[dimension], 1.3, space), 1e7
    layers = dict(zip(("single_layer", "double_layer"), exact.random_vectors(2, operator.shape[0]), strict=True))
    directions = np.linalg.qr(np.random.default_rng(0).standard_normal((dimension, dimension)))[0]
    expected = operator.potential(r * directions, **layers) * r ** ((dimension - 1) / 2) * np.exp(-1.3j * r)
    assert exact.relative(operator.far_field(5 * directions, **layers), expected) < 1e-5


def test_a_strongly_damped_field_keeps_its_digits_far_away():
    mesh, k, point = meshes.one_triangle(), 0.3 + 0.8j, np.array([[3.0, 1, 130]])
    expected = independent.triangle_potential(mesh.vertices, k, point)
    assert abs(expected[0]) < 1e-40
    assert exact.relative(fields_of(mesh, k, tolerance=1e-3).potential(point, single_layer=[1]), expected) < 1e-3


@pytest.mark.parametrize("space", ["p0", "p1"])
def test_plane_wave_loads_on_a_cube(space):
    """The basis functions sum to 1, and the divergence theorem gives the derivative's integral."""
    operator, k = fields_of(BODIES[3], 1.2 + 0.1j, space), 1.2 + 0.1j
    assert operator.plane_wave([0, 0, 2]).sum() == pytest.approx(8 * np.cos(k) + 16 * np.sin(k) / k, rel=1e-7)
    loads = operator.plane_wave([[1, 0, 0], [0.6, 0.8, 0]], derivative=True)
    np.testing.assert_allclose(
        loads.sum(axis=0),
        -8 * k**2 * np.array([np.sinc(k / np.pi), np.sinc(0.6 * k / np.pi) * np.sinc(0.8 * k / np.pi)]),
        rtol=1e-7,
    )


@pytest.mark.parametrize("dimension", [2, 3])
def test_an_inner_point_source_is_recovered_from_its_boundary_values(dimension):
    mesh, source, outside = (
        (meshes.polygon(40), [0.5, 0.6], [3, 1]) if dimension == 2 else (dh2.shapes.sphere(8), [0.1, 0.2, 0], [3, 1, 0])
    )
    r = np.linalg.norm(np.subtract(outside, source))
    expected = 0.25j * special.hankel1(0, r) if dimension == 2 else np.exp(1j * r) / (4 * np.pi * r)
    soft, hard = dh2.build(mesh, 1), dh2.build(mesh, 1, operator="hypersingular", space="p1")
    assert soft.potential(outside, single_layer=soft.solve(soft.point_source(source)).x) == pytest.approx(
        expected, rel=1e-3
    )
    assert hard.potential(
        outside, double_layer=-hard.solve(hard.point_source(source, derivative=True)).x
    ) == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda g: g.plane_wave([0, 0, 0]), "zero"),
        (lambda g: g.plane_wave([1, 0]), "2 coordinates"),
        (lambda g: g.point_source([[0, 0, 0], [0, np.nan, 0]]), "Position 1"),
        (lambda g: g.point_source([[0, 0, 0], [0, 0]]), "differ in length"),
        (lambda g: g.potential([1, 2, 3]), "Give a density"),
        (lambda g: g.potential([1e40, 2, 3], single_layer=np.ones(8)), "far-field"),
        (lambda g: g.far_field([1, 2, 3], single_layer=np.ones(7)), "wrong length"),
    ],
)
def test_bad_input(call, words):
    with pytest.raises(dh2.InputError, match=words):
        call(fields_of(dh2.shapes.sphere(1), 0.5))


@pytest.mark.parametrize("count", [3, 9000], ids=["directly", "by the lattice"])
def test_several_densities_are_columns(count):
    operator = dh2.build(dh2.shapes.sphere(22), 5, operator="identity", space="p1")
    points, (a, b) = (
        1.2 + np.random.default_rng(2).random((count, 3)),
        np.split(exact.random_vectors(1938, 4), 2, axis=1),
    )
    for field, places in ((operator.potential, points), (operator.far_field, points[:50])):
        together = field(places, single_layer=a, double_layer=b)
        assert exact.relative(together[:, 1], field(places, single_layer=a[:, 1], double_layer=b[:, 1])) < 1e-5
        assert field(places[0], single_layer=a).shape == (2,)
