"""Operators on curved elements and between higher degrees."""

import numpy as np
import pytest
from scipy.special import eval_legendre

import dh2
from dh2._space.kinds import SPACES
from tests.acoustics import series
from tests.acoustics.bodies import AROUND, centroids
from tests.support import curved, exact, meshes

pytestmark = pytest.mark.filterwarnings("ignore:The mesh has")
HARD = {"identity": 0.5, "double_layer": -1, "hypersingular": 0.3j}
SOFT = {"identity": 0.5, "adjoint_double_layer": 1, "single_layer": -2j}
BALL = curved.ball(3)
BOWL = curved.transformed(BALL, chosen=centroids(BALL)[:, 2] > 0)
slow = pytest.mark.slow
CASES = {
    "constants": (BALL, 2, SOFT, "p0", 1e-4),
    "with a far field": (curved.transformed(curved.ball(6, 2), np.diag([2, 1, 1])), 6, HARD, "p2", 1e-3),
    "flat, with edges": (dh2.shapes.cube(2), 2 + 1j, SOFT, "p3", 1e-4),
    "rectangular": (BALL, 2, "double_layer", ("p0", "p2"), 1e-4),
    "open": (BOWL, 3, "hypersingular", "p3_interior", 1e-4),
    "a curve": (curved.ring(150), 60, HARD, "p3", 1e-6),
    "a thin curve": (curved.transformed(curved.ring(60), np.diag([1, 0.01])), 5, SOFT, "p2", 1e-4),
}
SLOW_CASES = {
    "tight": (curved.ball(2, 4), 2, HARD, "p3", 1e-6),
    "tight, with a far field": (curved.ball(4, 2), 5, HARD, "p3", 1e-6),
    "slivers": (meshes.sliver_cylinder(16).curved(), 0.3, SOFT, "p2", 1e-3),
    "a thin shell": (curved.together(curved.ball(2), curved.transformed(curved.ball(2), 0.97)), 2, HARD, "p2", 1e-3),
    "stretched": (curved.transformed(BALL, np.diag([7, 1, 0.5])), 0.5, HARD, "p2", 1e-3),
    "mixed in size": (curved.together(BALL, curved.transformed(BALL, 0.01, [0, 0, 1.03])), 1, SOFT, "p2", 1e-4),
    "graded": (meshes.graded_sphere(5).curved(), 1, HARD, "p2", 1e-4),
}


@pytest.mark.parametrize("case", [*CASES, *(pytest.param(each, marks=slow) for each in SLOW_CASES)])
def test_the_tolerance_is_kept(case):
    mesh, wavenumber, weights, space, tolerance = (CASES | SLOW_CASES)[case]
    operator = dh2.build(mesh, wavenumber, operator=weights, space=space, tolerance=tolerance)
    matrix = exact.dense(mesh, wavenumber, tolerance / 30, operator=weights, space=space)
    assert max(exact.errors(operator, matrix)) < tolerance
    y = exact.random_vectors(len(matrix))
    assert exact.relative(operator.T @ y, matrix.T @ y) < tolerance


@pytest.mark.parametrize("name", ["single_layer", "double_layer", "adjoint_double_layer", "hypersingular"])
def test_a_spherical_harmonic_is_an_eigenfunction(name):
    k, n, mesh = 1.5, 2, curved.ball(4, 4)
    regular, slope = (series.spherical_jn(n, k, each) for each in (False, True))
    outgoing, outgoing_slope = (series.h(k, each)[n] for each in (False, True))
    of_double = 0.5 + 1j * k**2 * regular * outgoing_slope
    eigenvalue = {
        "single_layer": 1j * k * regular * outgoing,
        "double_layer": of_double,
        "adjoint_double_layer": of_double,
        "hypersingular": -1j * k**3 * slope * outgoing_slope,
    }[name]
    harmonic = eval_legendre(n, SPACES["p3"].places(mesh)[:, 2])
    found, mass = (harmonic @ (dh2.build(mesh, k, operator=each, space="p3") @ harmonic) for each in (name, "identity"))
    assert found / mass == pytest.approx(eigenvalue, rel=1e-4)


@pytest.mark.parametrize("mesh", [dh2.shapes.cube(2), meshes.polygon(12)], ids=["3D", "2D"])
def test_linear_functions_have_the_closed_forms_in_a_higher_space(mesh):
    """The vertices' unknowns come first, and a linear function's others are its values at their places."""
    places = SPACES["p2"].places(mesh)
    assert np.allclose(places[: len(mesh.vertices)], mesh.vertices)
    linear = np.column_stack([places, np.ones(len(places))])
    at_vertices = linear[: len(mesh.vertices)]
    higher, lower = (exact.dense(mesh, 2, 1e-6, operator=HARD, space=each) for each in ("p2", "p1"))
    assert exact.relative(linear.T @ higher @ linear, at_vertices.T @ lower @ at_vertices) < 1e-5


@pytest.mark.parametrize(("mesh", "space"), [(curved.ball(4, 4), "p3"), (curved.ring(24, 4), "p3")], ids=["3D", "2D"])
def test_a_wave_comes_back_from_its_traces(mesh, space, monkeypatch):
    """Green's identity, at points up to the surface: the wave within, and nothing without."""
    k, random = 1.5, np.random.default_rng(0)
    operator = dh2.build(mesh, k, operator="identity", space=space)
    places = SPACES[space].places(mesh)
    wave = np.exp(1j * k * places[:, 0])
    layers = {"single_layer": 1j * k * places[:, 0] * wave, "double_layer": -wave}
    radii = np.resize([0.3, 0.9, 0.998, 1.002, 1.1, 3], 240)
    points = radii[:, None] * curved.onto_sphere(random.standard_normal((len(radii), mesh.dimension)))
    expected = np.exp(1j * k * points[:, 0]) * (radii < 1)

    assert np.abs(operator.potential(points, **layers) - expected).max() < 1e-3
    assert np.abs(operator.far_field(points[:9], **layers)).max() < 1e-4
    monkeypatch.setattr("dh2._fields.potentials._DIRECT_PAIRS", 0)
    assert np.abs(operator.potential(points, **layers) - expected).max() < 1e-3


@pytest.mark.parametrize("preconditioner", ["mass", "laplacian"])
def test_a_solve(preconditioner):
    k, mesh = 2.0, curved.ball(4, 4)
    operator = dh2.build(mesh, k, operator={"identity": 0.5, "double_layer": 1, "single_layer": -2j}, space="p2")
    solution = operator.solve(-operator.plane_wave([0, 0, 1]), preconditioner=preconditioner)
    found = operator.far_field([0, 0, -1], single_layer=-2j * solution.x, double_layer=solution.x)
    assert found == pytest.approx(series.far_field(series.scattered(k, np.inf), k, np.array([-1.0]))[0], rel=3e-4)


def test_a_torus_with_a_point_source_within_it():
    """The field outside is solved for from its values on the surface."""
    k, position = 2.0, np.array([0.6, 0.8, 0.05])
    points = np.vstack([AROUND, [0, 0, 0], [-1, 0, 0.45]])
    distances = np.linalg.norm(points - position, axis=1)
    mesh = curved.torus(16, 7).curved(4, project=curved.onto_torus)

    def error(space):
        operator = dh2.build(mesh, k, operator={"identity": 0.5, "double_layer": 1, "single_layer": -2j}, space=space)
        density = operator.solve(operator.point_source(position)).x
        found = operator.potential(points, single_layer=-2j * density, double_layer=density)
        return exact.relative(found, np.exp(1j * k * distances) / (4 * np.pi * distances))

    errors = [error(space) for space in ("p1", "p2", "p3")]
    assert errors[0] > 2 * errors[1] > 4 * errors[2]
    assert errors[2] < 3e-4


def test_it_is_saved_with_its_curvature(tmp_path):
    operator = dh2.build(curved.ring(30), 3, operator=HARD, space="p3")
    dh2.save(operator, tmp_path / "a.dh2")
    loaded, x = dh2.load(tmp_path / "a.dh2"), exact.random_vectors(90)
    assert (loaded.space, loaded.mesh.order) == ("p3", 3)
    assert np.array_equal(loaded.mesh.nodes, operator.mesh.nodes)
    assert np.array_equal(loaded @ x, operator @ x)
    assert np.array_equal(loaded.plane_wave([1, 0]), operator.plane_wave([1, 0]))
