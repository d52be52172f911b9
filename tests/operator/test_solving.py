import numpy as np
import pytest

import dh2
from dh2._backend.cpu import CPU
from dh2._solving import gmres
from dh2._solving.mass import inverse_mass
from dh2._space.kinds import SPACES
from tests.support import exact, meshes

pytestmark = pytest.mark.quick

REQUEST = {"operator": {"identity": 0.5, "double_layer": 1, "single_layer": -20j}, "space": "p1"}


@pytest.fixture(scope="module")
def operator():
    return dh2.build(meshes.polygon(30), 20, tolerance=1e-8, **REQUEST)


@pytest.mark.parametrize("restart", [5, 100])
@pytest.mark.parametrize("basis_bytes", [1, 1 << 30])
def test_several_right_hand_sides_against_lapack(monkeypatch, operator, restart, basis_bytes):
    monkeypatch.setattr(gmres, "_BASIS_BYTES", basis_bytes)
    b = exact.random_vectors(240, 4) * [1, 1e-200, 0, 1e200]
    solution = operator.solve(b, restart=restart)
    assert solution.converged
    assert (solution.iterations[2], solution.x[:, 2].any()) == (0, False)
    expected = np.linalg.solve(exact.dense(operator.mesh, 20, 1e-9, **REQUEST), b)
    for k in (0, 1, 3):
        assert exact.relative(solution.x[:, k], expected[:, k]) < 1e-6
        assert solution.residual[k] == pytest.approx(exact.relative(operator @ solution.x[:, k], b[:, k]), rel=1e-3)


def test_it_says_when_it_did_not_converge(operator):
    b, seen = exact.random_vectors(240), []
    with pytest.warns(dh2.AccuracyWarning, match="did not converge.*max_iterations"):
        solution = operator.solve(b, max_iterations=3, callback=lambda *state: seen.append(state))
    assert (solution.converged, solution.iterations, [step for step, _ in seen]) == (False, 3, [1, 2, 3])
    assert solution.residual == pytest.approx(exact.relative(operator @ solution.x, b))
    assert solution.residual == pytest.approx(seen[-1][1])


def test_a_singular_operator_stagnates():
    with pytest.warns(dh2.AccuracyWarning, match="stagnated"):
        assert not dh2.build(meshes.plane(2), 1, operator="double_layer").solve(np.ones(8)).x.any()


def test_it_warns_of_a_residual_far_below_the_tolerance(operator):
    with pytest.warns(dh2.AccuracyWarning, match="far below"):
        assert operator.solve(np.ones(240), rtol=1e-11).converged


@pytest.mark.parametrize("space", ["p0", "p1"])
def test_the_preconditioner_inverts_the_mass_matrix_on_a_graded_mesh(space):
    mesh = meshes.graded_sphere(6)
    mass = exact.dense(mesh, 0, operator="identity", space=space)
    eigenvalues = np.linalg.eigvals(inverse_mass(CPU.sparse_maps, mesh, SPACES[space])(mass))
    assert np.abs(eigenvalues / eigenvalues.mean() - 1).max() < 2.2 / 3**6


@pytest.mark.parametrize("setting", [{"rtol": 0}, {"rtol": np.nan}, {"restart": 0}, {"max_iterations": 1.5}])
def test_bad_settings_are_named(operator, setting):
    with pytest.raises(dh2.InputError, match=next(iter(setting))):
        operator.solve(np.ones(240), **setting)


@pytest.mark.parametrize(
    ("mesh", "operator", "space"),
    [
        (meshes.bowl(24), "hypersingular", "p1_interior"),
        (meshes.graded_sphere(8), "single_layer", "p0"),
        (meshes.arc(500), "single_layer", "p1"),
    ],
)
def test_the_laplacian_preconditions_equations_of_the_first_kind(mesh, operator, space):
    matrix = dh2.build(mesh, 0.5, operator=operator, space=space)
    load = matrix @ exact.random_vectors(matrix.shape[1], 2)
    solution = matrix.solve(load, preconditioner="laplacian")
    assert exact.relative(matrix @ solution.x, load) < 1e-4
    assert solution.iterations.max() <= min(15, matrix.solve(load).iterations.max() / 1.5)
    with pytest.raises(dh2.InputError, match="mass or laplacian"):
        matrix.solve(load, preconditioner="ilu")


def test_stacks_of_vectors_as_scipy_hands_them():
    matrix, x = dh2.build(dh2.shapes.sphere(2), 1, operator="double_layer"), exact.random_vectors(32, 5)
    assert np.array_equal(matrix.matvec(x.T), (matrix @ x).T)
    assert np.array_equal(matrix.T.matmat(np.array([x, x]))[1], matrix.T @ x)
    assert np.array_equal(x.T @ (2 * matrix), 2 * (matrix.T @ x).T)
