import numpy as np
import pytest
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import dh2
from tests.support import exact, meshes

pytestmark = pytest.mark.quick

BALL = dh2.shapes.sphere(2)  # its longest edge is 1
MIXED = dh2.Mesh(BALL.vertices, np.concatenate([BALL.triangles[:1, ::-1], BALL.triangles[1:]]))


@pytest.mark.parametrize(
    ("mesh", "keywords", "words"),
    [
        (BALL, {"tolerance": 0.1}, "from 1e-8 to 1e-2"),
        (BALL, {"tolerance": 1e-9}, "from 1e-8 to 1e-2"),
        (BALL, {"tolerance": 1e-3, "interpolation": {}}, "not both"),
        (BALL, {"interpolation": {"degree": 2.5}}, "whole number"),
        (BALL, {"interpolation": {"eta": 1}}, "no setting 'eta'"),
        (BALL, {"wavenumber": 1 - 0.1j}, r"grow.*exp\(iκr\)"),
        (BALL, {"wavenumber": np.nan}, "finite"),
        (BALL, {"wavenumber": "1"}, "must be a number"),
        (BALL, {"wavenumber": 7}, "largest wavenumber that it can carry is 6.283"),
        (BALL, {"operator": "triple_layer"}, "Choose from single_layer"),
        (BALL, {"operator": {"identity": 0}}, "not zero"),
        (BALL, {"space": "p4"}, "p0, p1, p2, p3"),
        (BALL, {"device": "tpu"}, "auto, cpu, cuda"),
        (BALL, {"operator": "hypersingular"}, "Use space p1"),
        (meshes.plane(2), {"operator": "hypersingular", "space": "p1"}, "closed surface"),
        (MIXED, {"operator": "double_layer"}, "consistently oriented.* 0 and"),
        (meshes.soup(MIXED), {"operator": "adjoint_double_layer"}, "consistently oriented"),
        (dh2.Mesh(np.vstack([BALL.vertices, [9, 9, 9]]), BALL.triangles), {"space": "p1"}, "Vertex 18 is unused"),
        (dh2.shapes.circle(8), {"wavenumber": 0}, "Hankel function.*diverges"),
        (BALL.vertices, {}, "must be a dh2.Mesh"),
    ],
)
def test_refusals_name_the_cause(mesh, keywords, words):
    with pytest.raises(dh2.InputError, match=words):
        dh2.build(mesh, **{"wavenumber": 1} | keywords)


def test_a_coarse_mesh_warns_about_units():
    with pytest.warns(dh2.AccuracyWarning, match="3.1 elements a wavelength.*units"):
        dh2.build(BALL, 2)


def test_the_single_layer_needs_no_orientation():
    x = exact.random_vectors(32)
    assert exact.relative(dh2.build(MIXED, 1) @ x, exact.dense(BALL, 1) @ x) < 1e-4


def test_it_is_a_linear_operator():
    done = []
    operator, matrix, x = (
        dh2.build(BALL, 1, operator="double_layer", progress=done.append),
        exact.dense(BALL, 1, operator="double_layer"),
        exact.random_vectors(32, 3),
    )
    assert isinstance(operator, LinearOperator)
    assert (done == sorted(done), done[-1]) == (True, 1)
    for use in (
        lambda a: a @ x,
        lambda a: a @ x[:, :1],
        lambda a: a @ x.real[::-1, 0].astype(np.float32),
        lambda a: a @ ([1] * 32),
        lambda a: x.T @ a,
        lambda a: a.T.H @ x,
        lambda a: a.H.H @ x,
        lambda a: a.rmatmat(x),
        lambda a: (2 * a + a @ a.T) @ x,
    ):
        found, expected = use(operator), use(aslinearoperator(matrix))
        assert found.shape == expected.shape
        assert exact.relative(found, expected) < 2e-4


@pytest.mark.parametrize(
    ("vector", "words"),
    [
        (np.ones(31), "wrong length"),
        (np.where(np.arange(32) == 5, np.nan, 1), "entry 5 is NaN"),
        (np.array(["a"] * 32), "numbers"),
    ],
)
def test_bad_vectors(vector, words):
    with pytest.raises(dh2.InputError, match=words):
        dh2.build(BALL, 1) @ vector
