"""One suite for an operator in this process and for one on a server with small limits."""

import copy
import multiprocessing
import pickle

import numpy as np
import pytest

import dh2
from dh2_client import ServerError
from tests.support import curved, exact
from tests.support.servers import Server

RING = dh2.shapes.circle(120)
MESH = dh2.Mesh(RING.vertices, segments=RING.segments, tags=np.arange(120) // 50, parts={"<top>": np.arange(60)})
REQUEST = {"operator": {"identity": 0.5, "double_layer": 1, "single_layer": -3j}, "space": "p1", "tolerance": 1e-6}
X, FORKED = exact.random_vectors(120, 300), []


@pytest.fixture(scope="module", params=["local", "remote"])
def build(request, tmp_path_factory):
    if request.param == "local":
        yield dh2.build
        return
    with Server(tmp_path_factory.mktemp("small"), "--max-body", "100KiB") as server, server.client() as client:
        yield client.build


@pytest.fixture(scope="module")
def operator(build):
    build(RING, 3, **REQUEST)  # on a server the two share their build, but not their parts
    return build(MESH, 3, **REQUEST)


@pytest.fixture(scope="module")
def matrix():
    return exact.dense(MESH, 3, **REQUEST)


def test_all_the_attributes(operator, build):
    local = dh2.build(MESH, 3, **REQUEST)
    assert [name for name in dir(local) if name[0] != "_" and not hasattr(operator, name)] == []
    assert (operator.wavenumber, operator.space, operator.tolerance, operator.warnings) == (3, "p1", 1e-6, ())
    assert operator.mesh.parts == MESH.parts
    assert all(np.array_equal(getattr(operator.mesh, n), getattr(MESH, n)) for n in ("vertices", "segments", "tags"))
    done = []
    arc = dh2.Mesh(RING.vertices[:9], segments=RING.segments[:8])
    other = build(mesh=arc, wavenumber=1 + 1j, space=("p1_interior", "p0"), progress=done.append)
    assert (other.row_unknowns.tolist(), other.column_unknowns.tolist()) == (list(range(1, 8)), list(range(8)))
    assert (other.space, other.wavenumber, done[-1]) == (("p1_interior", "p0"), 1 + 1j, 1)


def test_products_and_solves_past_the_limits(operator, matrix):
    for found, expected in ((operator @ X, matrix @ X), (operator.H @ X, matrix.conj().T @ X)):
        assert exact.relative(found, expected) < 1e-6
    assert (operator @ X[:, :0]).shape == (120, 0)
    solution = operator.solve(matrix @ X)
    assert (solution.converged, solution.iterations.shape, solution.residual.shape) == (True, (300,), (300,))
    assert exact.relative(solution.x, X) < 1e-5


def test_loads_and_fields_past_the_limits(operator):
    """Green's identity: a plane wave's traces give it back inside, and nothing outside."""
    angles = np.linspace(0, 6, 300)
    directions, inside = np.column_stack([np.cos(angles), np.sin(angles)]), np.linspace([-0.5, 0], [0.5, 0.1], 4000)
    waves = np.exp(3j * MESH.vertices @ directions.T)
    layers = {"single_layer": 3j * (MESH.vertices @ directions.T) * waves, "double_layer": -waves}
    assert exact.relative(operator.plane_wave(directions), waves * 2 * np.pi / 120) < 5e-3
    assert exact.relative(operator.potential(inside[:3], **layers), np.exp(3j * inside[:3] @ directions.T)) < 5e-3
    first = {name: each[:, 0] for name, each in layers.items()}
    assert exact.relative(operator.potential(inside, **first), np.exp(3j * inside[:, 0])) < 5e-3
    assert np.abs(pattern := operator.far_field(directions[:2], **layers)).max() < 5e-3
    assert (pattern.shape, operator.far_field([1, 0], **first).shape) == ((2, 300), ())
    assert (operator.point_source(3 * directions).shape, operator.point_source([3, 0]).shape) == ((120, 300), (120,))


def test_a_curved_mesh_and_a_higher_degree(build):
    mesh, request = curved.ring(20), REQUEST | {"space": "p3"}
    operator, x = build(mesh, 3, **request), exact.random_vectors(60)
    assert exact.relative(operator @ x, exact.dense(mesh, 3, **request) @ x) < 1e-6
    assert np.array_equal(operator.mesh.nodes, mesh.nodes)
    assert exact.relative(build(mesh.flat(), 3, **request) @ x, operator @ x) > 1e-3  # the two share no build


def test_warnings_and_errors(operator):
    with pytest.warns(dh2.AccuracyWarning, match="lies on the surface"):
        operator.point_source(MESH.vertices[5])
    with pytest.warns(dh2.AccuracyWarning, match="did not converge"):
        assert not operator.solve(X[:, 0], max_iterations=1).converged
    for call, words in (
        (lambda: operator.plane_wave([0, 0]), "points nowhere"),
        (lambda: operator.potential([2, 2]), "Give a density"),
        (lambda: operator.potential([2, 2], single_layer=X[:, :2], double_layer=X[:, :3]), "as many of each"),
    ):
        with pytest.raises((dh2.InputError, ServerError), match=words):
            call()


@pytest.mark.parametrize("duplicate", [copy.copy, copy.deepcopy, lambda each: pickle.loads(pickle.dumps(each))])
def test_copies(operator, duplicate):
    for each in (operator, (2 * operator.T + operator).H):
        assert np.array_equal(duplicate(each) @ X[:, 0], each @ X[:, 0])
    assert duplicate(operator.mesh).parts == MESH.parts


def _products(column):
    return [FORKED[0] @ X[:, column] for _ in range(20)]


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_forked_workers_get_their_own_products(operator, matrix):
    FORKED[:], before = [operator], operator @ X[:, 0]
    with multiprocessing.get_context("fork").Pool(4) as pool:
        found = np.array(pool.map_async(_products, range(8)).get(200))
    assert np.abs(found - (matrix @ X[:, :8]).T[:, None]).max() < 1e-5 * np.abs(before).max()
    assert np.array_equal(operator @ X[:, 0], before)
